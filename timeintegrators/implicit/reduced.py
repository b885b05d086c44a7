"""Crank–Nicolson for a lossless wave equation, with the strong fields eliminated.

With P' = f Q and Q' = g P, what is left to invert is 1 − (dt/2)² g f, on the weak fields Q.
P moves by f alone, so it keeps its divergence whatever the error of the inverse.

A small step is a leapfrog step whose kick is multiplied by that inverse. That is a change of Q's
mass matrix, and an error in the inverse only changes the mass a little more, so the energy does
not drift. But round-off grows with the square of the step. A large step therefore solves for the
state at the midpoint, and refines it.
"""

import abc
import functools
import math
from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.program import Program
from sbpfdec.operators.kernels.schedule import Stage
from sbpfdec.schemes.fdec.repeater import Repeater
from sbpfdec.timeintegrators.explicit.chebyshev import clenshaw
from sbpfdec.timeintegrators.implicit.diagonalisation import Box, Diagonalisation, separated
from sbpfdec.timeintegrators.implicit.series import LONGEST_SERIES
from sbpfdec.timeintegrators.implicit.stage_solver import (
    CALL_COST,
    SWEEP_COST,
    StageSolver,
    Tableau,
)
from sbpfdec.timeintegrators.integrator import Stepper, StepSizeCache
from sbpfdec.timeintegrators.structure import Halves

_TOLERANCE = 1e-15  # bounds the relative change of the mass, and so of the energy
_MIDPOINT_TOLERANCE = 1e-17  # An error here adds up from step to step.
_LARGE_STEP = 16.0  # times the spectral radius


class _Reduced(StageSolver):
    """The strong half must need no join, so that g f can be evaluated element by element."""

    def __init__(self, stepper: Stepper, tableau: Tableau, split: Halves) -> None:
        super().__init__(stepper, tableau)
        self.split = split

    @abc.abstractmethod
    def passes(self, dt: float) -> int:
        """How often a step applies the inverse: once if it is small."""

    @functools.cached_property
    def second_order(self) -> dict[int, Node]:
        """g f, for each weak component."""
        layout, rates = self.system.layout, self.system.rates

        def rate(node: Node) -> Node | None:
            return rates[node.index] if isinstance(node, ex.Unknown) else None

        return {index: ex.substituted(layout, rates[index], rate) for index in self.split.weak}

    @functools.cached_property
    def kick(self) -> Floats:
        return self.system.storage.zeros()

    def pieces(self, dt: float) -> list[list[Stage]]:
        """The stages of a step. Between two pieces, the inverse is applied to `kick` in place."""
        pieces = self._leapfrog(dt) if self.passes(dt) == 1 else self._through_midpoint(dt)
        if self.system.signals.count:
            # The midpoint rule is the same as half of the source before the step, and half after.
            source = Stage(self.sources, self.u, self.u, dt / 2, self.u, time=dt / 2)
            pieces[0].insert(0, source)
            pieces[-1].append(source)
        return pieces

    def _leapfrog(self, dt: float) -> list[list[Stage]]:
        u, kick, (f, g, copy) = self.u, self.kick, self._programs
        drift = Stage(f, u, u, dt / 2, u)
        return [[drift, Stage(g, u, kick)], [Stage(copy, kick, u, dt, u), drift]]

    def _through_midpoint(self, dt: float) -> list[list[Stage]]:
        u, kick, middle, (f, g, copy) = self.u, self.kick, self._middle, self._programs
        residual = Stage(g, middle, kick, dt / 2, u, 1.0, middle, -1.0)
        guess = [Stage(copy, kick, middle), Stage(f, kick, middle, dt / 2, u)]
        correction = [
            Stage(copy, kick, middle, 1.0, middle),
            Stage(f, kick, middle, dt / 2, middle),
        ]
        return [
            [Stage(g, u, kick, dt / 2, u)],
            [*guess, residual],
            *([*correction, residual] for _ in range(self.passes(dt) - 2)),
            [*correction, Stage(self.identity, middle, u, 2.0, u, -1.0)],
        ]

    @functools.cached_property
    def _middle(self) -> Floats:
        return self.system.storage.zeros()

    @functools.cached_property
    def _programs(self) -> tuple[Program, Program, Program]:
        """f, g, and one that copies Q."""
        system = self.system
        f, g = (system.program({i: system.rates[i] for i in h}, forced=False) for h in self.split)
        return f, g, self.copier(self.split.weak)


class ReducedSeries(_Reduced):
    """The inverse as a polynomial in X = 1 + 2 g f / radius², which lies in [−1, 1]."""

    def __init__(self, stepper: Stepper, tableau: Tableau, split: Halves) -> None:
        super().__init__(stepper, tableau, split)
        self._plans: StepSizeCache[Repeater] = StepSizeCache()

    def passes(self, dt: float) -> int:
        return 1 if dt * self.radius < _LARGE_STEP else 2

    def cost(self, dt: float) -> float:
        terms = self.passes(dt) * self._terms(dt)
        if terms > LONGEST_SERIES:
            return math.inf
        return (0.7 * terms + 2) * self.entries * SWEEP_COST

    def advance(self, times: Floats, dt: float) -> None:
        self.stepper.repeat_interruptibly(self._plans.get(dt, self._plan), times)
        self.stepper.evaluations += len(times) * self.passes(dt) * self._terms(dt)

    def _decay(self, dt: float) -> float:
        """The error of n terms is 2 exp(−n decay)."""
        return 2 * math.asinh(2 / dt / self.radius)

    def _terms(self, dt: float) -> int:
        tolerance = _TOLERANCE if self.passes(dt) == 1 else _MIDPOINT_TOLERANCE**0.5
        return max(3, math.ceil(math.log(4 / tolerance) / self._decay(dt)))

    @functools.cached_property
    def _work(self) -> list[Floats]:
        return [self.system.storage.zeros() for _ in range(2)]

    @functools.cached_property
    def _x(self) -> Program:
        unknowns, scale = self.system.storage.unknowns, 2 / self.radius**2
        outputs = {
            index: ex.total(node.kinds, (unknowns[index], ex.scaled(node, scale)))
            for index, node in self.second_order.items()
        }
        return self.system.program(outputs, forced=False)

    def _plan(self, dt: float) -> Repeater:
        # Chebyshev iteration's polynomial, which has the least relative error.
        decay, orders = math.exp(-self._decay(dt)), np.arange(self._terms(dt))
        series = decay**orders - decay ** (2 * len(orders) - orders)
        series[0] /= 2
        series /= math.fsum(series)  # The slow modes, at X = 1, get no error.
        inverse = clenshaw(self._x, 1.0, series.tolist(), self.kick, self.kick, self._work, -1.0)
        stages, *rest = self.pieces(dt)
        for piece in rest:
            stages += inverse + piece
        return Repeater(self.system, stages)


class ReducedOnBox(_Reduced):
    """The inverse by fast diagonalisation, at a cost that hardly depends on the step."""

    def __init__(self, stepper: Stepper, tableau: Tableau, split: Halves) -> None:
        super().__init__(stepper, tableau, split)
        self._plans: StepSizeCache[tuple[Sequence[Repeater], Floats]] = StepSizeCache()

    def passes(self, dt: float) -> int:
        if dt * self.radius < _LARGE_STEP:
            return 1
        return math.ceil(math.log(_MIDPOINT_TOLERANCE) / math.log(self._error(dt)))

    def cost(self, dt: float) -> float:
        if self._box is None or self._error(dt) > 1e-3:
            return math.inf
        return self.passes(dt) * (30 * CALL_COST + self.nodes * (8 + sum(self._box.shape) / 40))

    def advance(self, times: Floats, dt: float) -> None:
        (first, *rest), gains = self._plans.get(dt, self._plan)
        values = self.system.storage.part(self.kick, self.split.weak[0])
        for step in times[:, None]:
            first(step)
            for piece in rest:
                self._modes.multiply(values, gains)
                piece(step)
        self.stepper.evaluations += (len(rest) + 1) * len(times)

    def _error(self, dt: float) -> float:
        """The error of the inverse: each eigenvalue has the round-off of the largest."""
        return 1e-16 * min(dt * self.radius, 1e100) ** 2

    @functools.cached_property
    def _box(self) -> Box | None:
        if len(self.second_order) != 1:
            return None
        ((index, node),) = self.second_order.items()
        return separated(self.system.layout, self.system.storage.components[index], node)

    @functools.cached_property
    def _modes(self) -> Diagonalisation:
        assert self._box is not None
        return Diagonalisation(self._box)

    def _plan(self, dt: float) -> tuple[Sequence[Repeater], Floats]:
        pieces = [Repeater(self.system, stages) for stages in self.pieces(dt)]
        return pieces, 1 / (1 + (dt / 2) ** 2 * self._modes.squared_frequencies)
