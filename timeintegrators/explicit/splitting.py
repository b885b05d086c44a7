"""Symplectic methods, which advance the two groups of fields of a wave equation in turn.

As in mechanics, an update of the strong group is a drift, and one of the weak group a kick.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.program import Program
from sbpfdec.operators.kernels.schedule import Operation, Stage
from sbpfdec.schemes.fdec.linearization import LinearTerms, jacobian_estimate
from sbpfdec.schemes.fdec.repeater import Repeater
from sbpfdec.schemes.fdec.system import System
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.explicit.groups import (
    Group,
    Groups,
    explicit_rates,
    explicit_terms,
    fastest_damping,
    find_groups,
    inexact_damping,
)
from sbpfdec.timeintegrators.explicit.local_solve import driven_program, implicit_stages, relaxation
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
_MOST_DAMPING = 1.5  # times the step of Leapfrog(4)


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
    """The leapfrog (Störmer–Verlet) method, with all fields at one time level.

    Layers, conductivity, lossy poles and absorbing sides are stepped implicitly, node by node.
    They keep the order, and at order 2 they do not shorten the step.

    Args:
        order: 2, or 4 for Suzuki's composition of five leapfrog steps. The middle one goes
            backward in time, so its step must resolve any damping.
    """

    order = 2
    stability_limit: float = 2.0
    _drifts: Sequence[float] = (0.5, 0.5)
    _kicks: Sequence[float] = (1.0,)

    def __init__(self, order: int = 2) -> None:
        self.order = checks.integer("order", order)
        if self.order not in (2, 4):
            raise ValueError(f"order must be 2 or 4, got {order!r}")
        if self.order == 4:
            # The lengths add up to 1 and their cubes to 0, which cancels the leading error.
            forward = 1 / (4 - 4 ** (1 / 3))
            self._kicks = (forward, forward, 1 - 4 * forward, forward, forward)
            self._drifts = [(a + b) / 2 for a, b in itertools.pairwise([0, *self._kicks, 0])]
            self.stability_limit = 2.72

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.order == 2 else self.order})"

    def spectral_radius(self, semi: Semidiscretization, u: Floats, t: float) -> float:
        system = semi.scheme.require_system(repr(self))
        if halves(system):
            return super().spectral_radius(semi, u, t)
        groups = self._groups(system)
        if self.order == 4:
            damping = fastest_damping(system) * self.stability_limit / _MOST_DAMPING
            return max(super().spectral_radius(semi, u, t), damping)
        radius = max(explicit_terms(system, groups).radius, inexact_damping(system, groups))
        if system.is_linear:
            return radius
        rate = Operation(system.program(explicit_rates(system, groups), forced=False))
        return max(radius, jacobian_estimate(system, rate, u, t))

    def make_stepper(self, semi: Semidiscretization, u: Floats) -> Stepper:
        system = semi.scheme.require_system(repr(self))
        if halves(system):
            return super().make_stepper(semi, u)
        return _DampedStepper(semi, u, self._groups(system), self._drifts, self._kicks)

    def _groups(self, system: System) -> Groups:
        if groups := find_groups(system):
            return groups
        raise ValueError(
            f"{self!r} needs two sets of fields that drive each other, with only linear terms "
            f"without derivatives within each set, but this {system.title} has none (diffusion, "
            "advection and rotation tie a field to itself); use CarpenterKennedy2N54()"
        )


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


class _Plan(NamedTuple):
    """The first step after the fields were at one time, a later one, and the last half drift,
    which the later steps include. Without `closing`, every step is whole."""

    first: Repeater
    later: Repeater
    closing: Repeater | None


class _SplittingStepper(Stepper):
    """Works in place, and does a block's kick right after its drift, while it is in the cache."""

    takes_samplers = True

    def __init__(
        self,
        semi: Semidiscretization,
        u: Floats,
        split: Halves,
        drifts: Sequence[float],
        kicks: Sequence[float],
    ) -> None:
        super().__init__(semi, u, cost=len(kicks))
        self._split, self._drifts, self._kicks = split, drifts, kicks
        system, self._strong = self.system, {i: self.system.rates[i] for i in split.strong}
        # One step's last drift and the next one's first have the same rate. Adding it twice
        # rounds as two stages would, so it does not matter where callbacks cut the run.
        self._merges = not self._strong.keys() & {
            *system.joined,
            *ex.unknowns(self._strong.values()),
        } and ex.is_linear(self._strong.values())
        self._plans: StepSizeCache[_Plan] = StepSizeCache()
        self._pending: Repeater | None = None  # the last drift of the last step

    def advance(self, times: Floats, dt: float) -> None:
        self.advance_staggered(times, dt)
        self.synchronize()

    def advance_staggered(self, times: Floats, dt: float) -> None:
        self.evaluations += len(times) * self.cost
        first, later, closing = self._plans.get(dt, self._plan)
        if self._pending is not closing:
            self.synchronize()
            first(times[:1])
            times = times[1:]
        later(times)
        self._pending = closing

    @property
    def lagging_rates(self) -> Mapping[int, Node]:
        return self._strong if self._merges else {}

    def synchronize(self) -> None:
        if self._pending:
            self._pending(np.zeros(1))  # A drift that merges does not depend on time.
        self._pending = None

    @functools.cached_property
    def _drift(self) -> Program:
        return self.system.program(self._strong)

    @functools.cached_property
    def _kick(self) -> Program:
        return self.system.program({index: self.system.rates[index] for index in self._split.weak})

    @functools.cached_property
    def _drift_and_sources(self) -> tuple[Program, Program]:
        sources = Program(self.system.layout, forcing=self.system.signals.forcing(self._strong))
        return self.system.program(self._strong, forced=False), sources

    def _stage(self, program: Program, gain: float, time: float) -> Stage:
        return Stage(program, self.u, self.u, gain, self.u, time=time)

    def _inner_stages(self, dt: float) -> list[Stage]:
        """Those between the first and the last drift. Each group's rate is taken at the time that
        the other group has reached."""
        drift_times, kick_times = np.cumsum([0, *self._kicks]) * dt, np.cumsum(self._drifts) * dt
        stages = []
        for i, kick in enumerate(self._kicks):
            stages.append(self._stage(self._drift, self._drifts[i] * dt, drift_times[i]))
            stages.append(self._stage(self._kick, kick * dt, kick_times[i]))
        return stages[1:]

    def _outer_stages(self, dt: float) -> tuple[list[Stage], list[Stage]]:
        """The first and the last drift, if they do not merge."""
        gain = self._drifts[0] * dt
        return [self._stage(self._drift, gain, 0.0)], [self._stage(self._drift, gain, dt)]

    def _plan(self, dt: float) -> _Plan:
        inner, gain = self._inner_stages(dt), self._drifts[0] * dt
        if not self._merges:
            opening, closing = self._outer_stages(dt)
            whole = self._repeater([*opening, *inner, *closing], 0.0)
            return _Plan(whole, whole, None)
        drift, sources = self._drift_and_sources
        if sources.forcing:
            inner = [self._stage(sources, gain, 0.0), *inner, self._stage(sources, gain, dt)]
        outer = self._stage(drift, gain, 0.0)
        first, later = [outer, *inner], [outer._replace(early_gain=gain), *inner]
        return _Plan(
            self._repeater(first, gain), self._repeater(later, gain), Repeater(self.system, [outer])
        )

    def _repeater(self, stages: Sequence[Stage], lag: float) -> Repeater:
        """Chains the stages that join nothing."""
        chained = [one._replace(chained=not one.program.joinings) for one in stages[:-1]]
        return Repeater(self.system, [*chained, stages[-1]], self.samplers, lag)


class _DampedStepper(_SplittingStepper):
    """Leapfrog steps of the relative lengths `kicks`, with the trapezoidal rule for the terms
    within each group. On the staggered times that is the usual scheme for lossy media, which is
    stable at the step of the lossless one."""

    def __init__(
        self,
        semi: Semidiscretization,
        u: Floats,
        groups: Groups,
        drifts: Sequence[float],
        kicks: Sequence[float],
    ) -> None:
        split = Halves(groups.drifting.members, groups.kicked.members)
        super().__init__(semi, u, split, drifts, kicks)
        self._groups, rates = groups, self.system.model.rates.values()
        self._rates = dict(enumerate(node for rate in rates for node in rate.nodes))

    @functools.cached_property
    def explicit_terms(self) -> LinearTerms:
        return explicit_terms(self.system, self._groups)

    def prepare_state(self, dt: float) -> None:
        for group in self._groups if self.semi.scheme.largest(self.u) else ():
            if stages := relaxation(self.system, group, self.u, dt):
                Repeater(self.system, stages)(np.zeros(1))

    def _inner_stages(self, dt: float) -> list[Stage]:
        self._check_damping(dt)
        lengths, start, stages = [kick * dt for kick in self._kicks], 0.0, []
        kicks = {h: self._implicit(self._groups.kicked, h / 2, h) for h in dict.fromkeys(lengths)}
        for k, length in enumerate(lengths):
            if k and self._merges:
                stages.append(self._stage(self._drift, self._drifts[k] * dt, start))
            elif k:
                stages += self._backward(lengths[k - 1] / 2, start) + self._forward(
                    length / 2, start
                )
            stages += [stage._replace(time=start + length / 2) for stage in kicks[length]]
            start += length
        return stages

    def _outer_stages(self, dt: float) -> tuple[list[Stage], list[Stage]]:
        """Forward and then backward Euler, which between two steps make the trapezoidal rule."""
        return self._forward(self._drifts[0] * dt, 0.0), self._backward(self._drifts[0] * dt, dt)

    def _forward(self, length: float, time: float) -> list[Stage]:
        rates = {index: self._rates[index] for index in self._groups.drifting.members}
        return [self._stage(driven_program(self.system, rates), length, time)]

    def _backward(self, length: float, time: float) -> list[Stage]:
        stages = self._implicit(self._groups.drifting, length, length)
        return [stage._replace(time=time) for stage in stages]

    def _implicit(self, group: Group, tau: float, length: float) -> list[Stage]:
        return implicit_stages(self.system, group, self._rates, self.u, tau, length)

    def _check_damping(self, dt: float) -> None:
        if len(self._kicks) > 1 and dt * (rate := fastest_damping(self.system)) > _MOST_DAMPING:
            raise ValueError(
                f"dt must be at most {_MOST_DAMPING / rate:.3g} for Leapfrog(4) here, got "
                f"{dt:.6g}: its backward substep must resolve the damping, unlike Leapfrog()'s step"
            )
        if dt * (rate := inexact_damping(self.system, self._groups)) > 2:
            raise ValueError(
                f"dt must be at most {2 / rate:.3g} for Leapfrog() here, got {dt:.6g}: a "
                "conductor that fills its elements meets an Absorber or an interface in them"
            )
