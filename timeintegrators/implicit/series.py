"""Gauss–Legendre steps of a lossless system, with the inverse as a Chebyshev series."""

import functools
import math

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.schedule import Stage
from sbpfdec.schemes.fdec.repeater import Repeater
from sbpfdec.timeintegrators.explicit.chebyshev import clenshaw
from sbpfdec.timeintegrators.implicit.stage_solver import (
    SWEEP_COST,
    Complexes,
    StageSolver,
    Tableau,
)
from sbpfdec.timeintegrators.integrator import Stepper, StepSizeCache

LONGEST_SERIES = 100_000  # terms
_TOLERANCE = 1e-17
_SMALL_STEP = 4.0  # times the radius; beyond it a series' sums are less accurate than its terms


def decay_rates(shifts: Complexes) -> Complexes:
    """The q of 1 / (1 − w y) = (1 + 2 Σ qᵏ φ_k(y)) / √(1 + w²), with the φ_k of `clenshaw`."""
    return np.asarray(shifts / (1 + np.sqrt(1 + shifts**2)))


def terms_needed(decay: float, tolerance: float) -> float:
    """How many terms of a geometric series leave a tail below the tolerance."""
    if not decay < 1:
        return math.inf
    return math.ceil(math.log(tolerance * (1 - decay)) / math.log(decay)) if decay else 0


class Series(StageSolver):
    """The weighted mean of the stage values is Σ_j g_j(dt A) (u + dt Σ_k a_jk source(t_k)), with
    rational functions g_j. Without sources that is a single series."""

    def __init__(self, stepper: Stepper, tableau: Tableau) -> None:
        super().__init__(stepper, tableau)
        self.radius = self.radius or 1.0
        # Each row adds up the stages that share a series.
        stages = len(tableau.b)
        self._groups = np.eye(stages) if self.system.signals.count else np.ones((1, stages))
        self._plans: StepSizeCache[Repeater] = StepSizeCache()

    def cost(self, dt: float) -> float:
        terms = self._terms(dt)
        if terms > LONGEST_SERIES:
            return math.inf
        return len(self._groups) * (terms + 2) * self.entries * SWEEP_COST

    def advance(self, times: Floats, dt: float) -> None:
        self.stepper.repeat_interruptibly(self._plans.get(dt, self._plan), times)
        self.stepper.evaluations += len(times) * len(self._groups) * int(self._terms(dt))

    def _terms(self, dt: float) -> float:
        decay = np.abs(decay_rates(dt * self.radius * self.tableau.poles)).max()
        return max(3, terms_needed(float(decay), _TOLERANCE))

    @functools.cached_property
    def _work(self) -> list[Floats]:
        return [self.system.storage.zeros() for _ in range(3)]

    @functools.cached_property
    def _part(self) -> Floats:
        return self.system.storage.zeros()

    def _coefficients(self, dt: float) -> Floats:
        """[group, term]: the series of g_j(z) = bᵀ (1 − z a)⁻¹ e_j, by partial fractions."""
        b, (poles, vectors) = self.tableau.b, np.linalg.eig(self.tableau.a)
        shifts = np.asarray(dt * self.radius * poles, np.complex128)
        powers = decay_rates(shifts)[:, None] ** np.arange(int(self._terms(dt)))
        residues = self._groups @ np.linalg.inv(vectors).T * (b @ vectors)
        series: Floats = (2 * residues / np.sqrt(1 + shifts**2) @ powers).real
        series[:, 0] /= 2
        if dt * self.radius < _SMALL_STEP:
            # Errors in g(0) and g'(0) would make the energy of the slow modes drift.
            orders, slopes = np.arange(series.shape[1]), self._groups @ (b @ self.tableau.a)
            for row, value, slope in zip(series, self._groups @ b, slopes, strict=True):
                row[0] = value - math.fsum(row[2::2])
                row[1] = dt * self.radius * slope - math.fsum((orders * row)[3::2])
        return series

    def _plan(self, dt: float) -> Repeater:
        system, u, (mean, *work) = self.system, self.u, self._work
        inverse = functools.partial(clenshaw, system.linear, self.radius, work=work)
        coefficients = self._coefficients(dt).tolist()
        if not system.signals.count:
            stages = [*inverse(coefficients[0], u, mean), Stage(system.whole, mean, u, dt, u)]
            return Repeater(self.system, stages)
        stages, times = [], self.tableau.c * dt
        for row, series in zip(self.tableau.a * dt, coefficients, strict=True):
            part = self._part if stages else mean
            for k, time in enumerate(times):
                stages.append(Stage(self.sources, u, part, row[k], part if k else u, time=time))
            stages += inverse(series, part, part)
            if part is not mean:
                stages.append(Stage(self.identity, part, mean, base=mean))
        for weight, time in zip(self.tableau.b * dt, times, strict=True):
            stages.append(Stage(system.whole, mean, u, weight, u, time=time))
        return Repeater(self.system, stages)
