"""The exponential of a lossless system, as a Chebyshev series."""

import math
from collections.abc import Sequence

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.program import Program
from sbpfdec.operators.kernels.schedule import Schedule, Stage
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.integrator import (
    StepInterrupted,
    Stepper,
    StepSizeCache,
    TimeIntegrator,
    require_linear,
)
from sbpfdec.timeintegrators.structure import is_lossless

_LONGEST_SERIES = 4000.0  # spectral radius × step; the terms beyond that many add 4 %


class Chebyshev(TimeIntegrator):
    """The exact propagator of a linear, lossless, source-free problem, to a `tolerance`.

    A step of any length takes about one right-hand side per unit of spectral radius × time
    (Tal-Ezer and Kosloff, J. Chem. Phys. 81, 1984). Left to itself, `solve` steps from one
    timed callback to the next. The tolerance bounds each step's error relative to the state.
    """

    order = math.inf
    stability_limit = math.inf

    def __init__(self, tolerance: float = 1e-14) -> None:
        self.tolerance = checks.positive("tolerance", tolerance)
        if self.tolerance >= 1:
            raise ValueError(f"tolerance must be less than 1, got {tolerance!r}")

    def __repr__(self) -> str:
        return f"Chebyshev(tolerance={self.tolerance:g})"

    def spectral_radius(self, semi: Semidiscretization, u: Floats, t: float) -> float:
        return semi.scheme.require_system(repr(self)).spectral_bound

    def automatic_step(self, spectral_radius: float) -> float:
        return _LONGEST_SERIES / spectral_radius

    def make_stepper(self, semi: Semidiscretization, u: Floats) -> Stepper:
        require_linear(self, semi)
        system = semi.scheme.require_system(repr(self))
        if system.signals.count or not is_lossless(system):
            problem = "has sources" if system.signals.count else "does not keep its energy"
            raise ValueError(
                f"{self!r} needs a lossless, source-free problem, but this {semi.scheme.title} "
                f"{problem}; use CarpenterKennedy2N54()"
            )
        return _ChebyshevStepper(semi, u, self.tolerance)


def clenshaw(
    program: Program,
    radius: float,
    coefficients: Sequence[float],
    u: Floats,
    result: Floats,
    work: Sequence[Floats],
    sign: float = 1.0,
) -> list[Stage]:
    """Stages for result = Σ c_k φ_k, where φ_0 = u, φ_1 = A u / radius and φ_k+1 = sign φ_k−1
    + 2 A φ_k / radius: the Chebyshev polynomials of the imaginary axis, or with −1 of the real one.
    It takes three coefficients or more. Only the last stage writes `result`, which may be `u`."""
    *rest, highest = coefficients
    # b_k = c_k u + 2 A b_k+1 / radius + sign b_k+2. The first is a multiple of u, and not stored.
    stages, source, scale = [], u, highest
    for number, k in enumerate(range(len(rest) - 1, -1, -1)):
        target, weight = work[number % 2], rest[k] + (sign * highest if number == 1 else 0)
        gain = scale * (2 if k else 1) / radius
        earlier = target if number > 1 else None
        stages.append(
            Stage(program, source, target if k else result, gain, u, weight, earlier, sign)
        )
        source, scale = target, 1.0
    return stages


def exponential_series(angle: float, tolerance: float) -> list[float]:
    """J_0(angle), 2 J_1(angle), 2 J_2(angle), ..., as far as they matter.

    Miller's recurrence is used because importing SciPy would take longer than a small run.
    """
    bessel = [0.0, 1e-250]
    for k in range(int(angle + 20 * angle ** (1 / 3)) + 20, 0, -1):
        bessel.append(2 * k / angle * bessel[-1] - bessel[-2])
        if abs(bessel[-1]) > 1e100:
            bessel = [value * 1e-100 for value in bessel]
    series = np.array(bessel[:0:-1])
    series[1:] *= 2
    series /= series[::2].sum()
    tails = np.cumsum(np.abs(series[::-1]))[::-1]
    kept: list[float] = series[: max(3, int((tails > tolerance / 2).sum()))].tolist()
    kept[0] = 1 - math.fsum(kept[2::2])  # Static fields, and so the divergence, stay exactly.
    return kept


class _ChebyshevStepper(Stepper):
    def __init__(self, semi: Semidiscretization, u: Floats, tolerance: float) -> None:
        super().__init__(semi, u, cost=1)
        self._tolerance = tolerance
        self._work = [semi.scheme.storage.zeros(), semi.scheme.storage.zeros()]
        self._plans: StepSizeCache[Schedule] = StepSizeCache()

    def advance(self, times: Floats, dt: float) -> None:
        radius = self.system.spectral_bound
        if not radius:
            return
        pieces = math.ceil(radius * dt / _LONGEST_SERIES / (1 + 1e-9))
        schedule = self._plans.get(dt / pieces, self._plan)
        # An interrupted batch must leave the state at a time that the caller knows.
        start = self.u.copy() if pieces > 1 else None
        for number in range(len(times) * pieces):
            for first in range(0, len(schedule.table), self.stages_per_batch):
                if (first or number) and len(times) == 1 and self.interrupted():
                    if start is not None:
                        self.u[:] = start
                    raise StepInterrupted
                schedule.run_rows(first, first + self.stages_per_batch)
        self.evaluations += len(times) * pieces * len(schedule.table)

    def steps_per_batch(self, dt: float) -> int:
        return max(1, self.stages_per_batch // (int(self.system.spectral_bound * dt) + 20))

    def _plan(self, dt: float) -> Schedule:
        radius = self.system.spectral_bound
        series = exponential_series(radius * dt, self._tolerance)
        return Schedule(clenshaw(self.system.linear, radius, series, self.u, self.u, self._work))
