"""Symplectic methods, which advance the two groups of fields of a wave equation in turn.

As in mechanics, an update of the strong group is a drift, and one of the weak group a kick.
"""

import functools
from collections.abc import Sequence

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.program import Stage
from sbpfdec.schemes.fdec.repeater import Repeater
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.integrator import Stepper, StepSizeCache, TimeIntegrator
from sbpfdec.timeintegrators.structure import Halves, halves

# The methods S6 and S10 of Blanes and Moan, J. Comput. Appl. Math. 142 (2002): the leading
# drifts and kicks. Symmetry and consistency give the rest.
_BLANES_MOAN = {
    4: (
        (0.0792036964311957, 0.353172906049774, -0.0420650803577195),
        (0.209515106613362, -0.143851773179818),
    ),
    6: (
        (
            0.0502627644003922,
            0.413514300428344,
            0.0450798897943977,
            -0.188054853819569,
            0.541960678450780,
        ),
        (0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175),
    ),
}


class _Splitting(TimeIntegrator):
    needs_even_steps = True
    work_states = 0
    _drifts: Sequence[float]  # of the strong fields; there is one more than there are kicks
    _kicks: Sequence[float]

    def make_stepper(self, semi: Semidiscretization, u: Floats) -> Stepper:
        split = halves(semi.scheme.require_system(repr(self)))
        if split is None:
            raise ValueError(
                f"{self!r} needs two sets of fields whose rates each depend on the other set "
                f"alone, but this {semi.scheme.title} has none (damping, absorbing boundaries and "
                "rotation tie a field to itself); use CarpenterKennedy2N54()"
            )
        return _SplittingStepper(semi, u, split, self._drifts, self._kicks)


class Leapfrog(_Splitting):
    """The second-order leapfrog (Störmer–Verlet) method, with all fields at one time level."""

    order = 2
    stability_limit = 2.0
    _drifts, _kicks = (0.5, 0.5), (1.0,)


class Symplectic(_Splitting):
    """The partitioned Runge–Kutta methods of Blanes and Moan (2002), of `order` 4 or 6.

    They take 6 and 10 right-hand sides a step, and the energy does not drift.
    """

    stability_limit = 3.13

    def __init__(self, order: int = 4) -> None:
        self.order = checks.integer("order", order)
        if self.order not in _BLANES_MOAN:
            raise ValueError(f"order must be 4 or 6 (Leapfrog has order 2), got {order!r}")
        drifts, kicks = _BLANES_MOAN[self.order]
        self._drifts = (*drifts, 1 - 2 * sum(drifts), *drifts[::-1])
        self._kicks = (*kicks, *[0.5 - sum(kicks)] * 2, *kicks[::-1])

    def __repr__(self) -> str:
        return f"Symplectic({self.order})"


class _SplittingStepper(Stepper):
    """Works in place, and does a block's kick right after its drift, while it is in the cache."""

    def __init__(
        self,
        semi: Semidiscretization,
        u: Floats,
        split: Halves,
        drifts: Sequence[float],
        kicks: Sequence[float],
    ) -> None:
        super().__init__(semi, u, cost=len(kicks))
        system, self._drifts, self._kicks = self.system, drifts, kicks
        self._drift, self._kick = (
            system.program({index: system.rates[index] for index in half}) for half in split
        )
        # One step's last drift and the next one's first have the same rate. Adding it twice
        # rounds as two stages would, so it does not matter where callbacks cut the run.
        self._merges = (
            not self._drift.joinings
            and not system.signals.driven.intersection(split.strong)
            and ex.is_linear(system.rates[index] for index in split.strong)
        )
        self._plans: StepSizeCache[Sequence[Repeater]] = StepSizeCache()
        self._pending: Repeater | None = None  # the last drift of the last step

    def advance(self, times: Floats, dt: float) -> None:
        self.advance_staggered(times, dt)
        self.synchronize()

    def advance_staggered(self, times: Floats, dt: float) -> None:
        self.evaluations += len(times) * self.cost
        if not self._merges:
            self._plans.get(dt, self._plan)[0](times)
            return
        first, later, closing = self._plans.get(dt, self._plan)
        if self._pending is not closing:
            self.synchronize()
            first(times[:1])
            times = times[1:]
        later(times)
        self._pending = closing

    def synchronize(self) -> None:
        if self._pending:
            self._pending(np.zeros(1))  # A drift that merges does not depend on time.
        self._pending = None

    def _plan(self, dt: float) -> list[Repeater]:
        """A whole step; or, if drifts merge, the first step, a later one and the last drift."""
        stage = functools.partial(Stage, source=self.u, target=self.u, base=self.u)
        # Each half's rate is taken at the time that the other half has reached.
        drift_times, kick_times = np.cumsum([0, *self._kicks]) * dt, np.cumsum(self._drifts) * dt
        chained, body = not self._drift.joinings, []
        for i, kick in enumerate(self._kicks):
            body += [
                stage(self._drift, gain=self._drifts[i] * dt, time=drift_times[i], chained=chained),
                stage(self._kick, gain=kick * dt, time=kick_times[i]),
            ]
        closing = stage(self._drift, gain=self._drifts[-1] * dt, time=dt)
        merged = [body[0]._replace(early_gain=closing.gain), *body[1:]]
        parts = [body, merged, [closing]] if self._merges else [[*body, closing]]
        return [Repeater(self.system, stages) for stages in parts]
