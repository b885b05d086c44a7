"""The implicit methods that keep the energy: Crank–Nicolson and Gauss–Legendre."""

import math

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.implicit.gmres import NotConverged
from sbpfdec.timeintegrators.implicit.krylov import Factorised, Krylov
from sbpfdec.timeintegrators.implicit.reduced import ReducedOnBox, ReducedSeries
from sbpfdec.timeintegrators.implicit.series import Series
from sbpfdec.timeintegrators.implicit.stage_solver import SWEEP_COST, StageSolver, gauss_tableau
from sbpfdec.timeintegrators.integrator import (
    Stepper,
    StepSizeCache,
    TimeIntegrator,
    require_linear,
)
from sbpfdec.timeintegrators.structure import halves, is_lossless


class _Gauss(TimeIntegrator):
    order: int
    stability_limit = math.inf
    work_states = 3  # at the least

    def make_stepper(self, semi: Semidiscretization, u: Floats) -> Stepper:
        require_linear(self, semi)
        return _GaussStepper(self, semi, u)


class CrankNicolson(_Gauss):
    """The implicit midpoint rule, for linear equations: sources are read at the middle of a step.

    It is stable at every step size, and keeps the energy of a lossless problem to round-off.
    """

    order = 2


class GaussLegendre(_Gauss):
    """The implicit Runge–Kutta methods of `order` 4 or 6 on the Gauss points, for linear equations.

    They are stable at every step size, and keep the energy of a lossless problem to round-off.
    """

    def __init__(self, order: int = 4) -> None:
        self.order = checks.integer("order", order)
        if self.order not in (4, 6):
            raise ValueError(f"order must be 4 or 6 (CrankNicolson has order 2), got {order!r}")

    def __repr__(self) -> str:
        return f"GaussLegendre({self.order})"


class _GaussStepper(Stepper):
    """Takes each step by the cheapest solver that applies. The choice depends on the problem and
    the step alone, and no solver keeps an earlier solution, so a restart is exact."""

    def __init__(self, method: _Gauss, semi: Semidiscretization, u: Floats) -> None:
        super().__init__(semi, u, cost=1)
        self._method, tableau = method, gauss_tableau(method.order // 2)
        self.solvers: list[StageSolver] = [Krylov(self, tableau), Factorised(self, tableau)]
        if is_lossless(self.system):
            self.solvers.append(Series(self, tableau))
            split = (
                halves(self.system) if method.order == 2 and self.system.spectral_bound else None
            )
            if split and not set(split.strong).intersection(self.system.joined):
                self.solvers += [one(self, tableau, split) for one in (ReducedSeries, ReducedOnBox)]
        self._choices: StepSizeCache[tuple[StageSolver, int]] = StepSizeCache()

    def advance(self, times: Floats, dt: float) -> None:
        try:
            self._choices.get(dt, self._choose)[0].advance(times, dt)
        except NotConverged as error:
            raise ValueError(
                f"{self._method!r} cannot solve the equations of a step of dt = {dt:.6g} for this "
                f"{self.system.title} ({error}); use a smaller step, or CarpenterKennedy2N54()"
            ) from None

    def steps_per_batch(self, dt: float) -> int:
        return self._choices.get(dt, self._choose)[1]

    def _choose(self, dt: float) -> tuple[StageSolver, int]:
        solver = min(self.solvers, key=lambda one: one.cost(dt))
        sweeps = solver.cost(dt) / (solver.entries * SWEEP_COST)
        return solver, max(1, int(self.stages_per_batch / sweeps))
