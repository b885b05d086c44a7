"""The interface of time integrators."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.schemes.fdec.linearization import LinearTerms
from sbpfdec.schemes.fdec.repeater import Repeater, Sampler
from sbpfdec.schemes.fdec.system import System
from sbpfdec.schemes.semidiscretization import Semidiscretization

_WORK_PER_BATCH = 4e7  # entries times stages: some hundredths of a second
_WORDS_PER_TABLE = 2**18
_BATCHES_PER_SIGNAL_CHECK = 4  # within one long step

Plan = TypeVar("Plan")


class TimeIntegrator:
    """A one-step method. A subclass defines `step`, and sets the attributes that are known.

    Attributes:
        order: the order of accuracy.
        stability_limit: the largest stable product of the step and the spectral radius; `solve`
            chooses its step from it. Infinite if every step is stable, and None if unknown.
    """

    order: float | None = None
    stability_limit: float | None = None

    # To land on a given time, True shortens all steps equally and False only the last one.
    needs_even_steps = False
    work_states = 2  # how many arrays of the state's size a run needs besides the state
    has_error_estimate = False  # whether `make_trial_stepper` is defined

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def step(self, semi: Semidiscretization, u: Floats, t: float, dt: float) -> Floats | None:
        """Advance the state `u` from `t` to `t + dt`: in place, or by returning the new state."""
        if type(self).make_stepper is TimeIntegrator.make_stepper:
            raise TypeError(f"{type(self).__name__} must define step(self, semi, u, t, dt)")
        state = semi.scheme.storage.zeros()
        state[:] = semi.scheme.checked_state(u)
        self.make_stepper(semi, state).advance(np.array([t]), dt)
        u[:] = state
        return None

    def spectral_radius(self, semi: Semidiscretization, u: Floats, t: float) -> float:
        """That of the terms which limit this method's step."""
        return semi.scheme.spectral_radius(u, t)

    def automatic_step(self, spectral_radius: float) -> float:
        """The step to take if the user names none."""
        if self.stability_limit is None:
            raise ValueError(f"{self!r} states no stability_limit, so solve needs dt or cfl")
        # A method that is always stable still has to resolve the waves.
        limit = self.stability_limit if math.isfinite(self.stability_limit) else 2.0
        return 0.9 * limit / spectral_radius

    def make_stepper(self, semi: Semidiscretization, u: Floats) -> "Stepper":
        return _PythonStepper(self, semi, u)

    def make_trial_stepper(self, semi: Semidiscretization, u: Floats) -> "Stepper":
        """A stepper that defines `try_step`."""
        raise TypeError(f"{self!r} has no error estimate")


class Trial(NamedTuple):
    """A step that may still be rejected. Its `error` goes as the step to the power `order`."""

    start: Floats
    end: Floats
    error: Floats
    order: int


class StepInterrupted(Exception):
    """A long step was interrupted, and has left the state as it was."""


class Stepper:
    """An integrator bound to one semidiscretization and state `u`, which it advances in place.

    Attributes:
        cost: about how many right-hand sides a step takes.
        evaluations: how many it has taken so far.
        interrupted: tells whether a signal has arrived. A long step calls it on all ranks.
        samplers: run after every step, if the stepper `takes_samplers`. They must be set before
            the first step.
    """

    takes_samplers = False
    samplers: Sequence[Sampler] = ()

    def __init__(self, semi: Semidiscretization, u: Floats, cost: int) -> None:
        self.semi, self.u, self.cost = semi, u, cost
        self.evaluations = 0
        self.interrupted: Callable[[], bool] = lambda: False

    @property
    def system(self) -> System:
        """The right-hand side as expressions, for the methods that need its parts."""
        return self.semi.scheme.require_system("this integrator")

    def advance(self, times: Floats, dt: float) -> None:
        """Take a step of `dt` from each of `times`."""
        raise TypeError(f"{type(self).__name__} must define advance")

    def try_step(self, t: float, dt: float) -> Trial:
        """Compute one step, and leave the state as it is."""
        raise TypeError(f"{type(self).__name__} must define try_step")

    def prepare_state(self, dt: float) -> None:
        """Called before the first step from a state that no step has led to."""

    @property
    def explicit_terms(self) -> LinearTerms:
        """The linear terms that limit the step."""
        return LinearTerms(self.system)

    def advance_staggered(self, times: Floats, dt: float) -> None:
        """Like `advance`, but may leave the fields at different times until `synchronize`."""
        self.advance(times, dt)

    @property
    def lagging_rates(self) -> Mapping[int, Node]:
        """The rates of the components that `advance_staggered` leaves behind."""
        return {}

    def synchronize(self) -> None:
        """Bring all fields to the same time after `advance_staggered`."""

    def repeat_interruptibly(self, repeater: Repeater, times: Floats) -> None:
        """Like `repeater(times)`, but a long step may be interrupted. No stage may be chained."""
        schedule, rows = repeater.schedule, _BATCHES_PER_SIGNAL_CHECK * self.stages_per_batch
        if len(times) > 1 or len(schedule.table) <= rows:
            repeater(times)
            return
        start = self.u.copy()
        schedule.table[:] = repeater.table(times)
        for first in range(0, len(schedule.table), rows):
            if first and self.interrupted():
                self.u[:] = start
                raise StepInterrupted
            schedule.run_rows(first, first + rows)

    def steps_per_batch(self, dt: float) -> int:
        """How many steps to ask for at once, so that Ctrl-C is noticed soon."""
        return max(1, self.stages_per_batch // self.cost)

    @functools.cached_property
    def stages_per_batch(self) -> int:
        """How many stages one call of the kernel may run. It is the same on every rank."""
        scheme, layout = self.semi.scheme, self.semi.scheme.layout
        elements = -(-layout.mesh.n_elements // layout.world.size)
        work = elements * layout.size(layout.nodal) * len(scheme.components)
        work *= 1 if scheme.is_linear else 8
        words = at.AMPLITUDES + layout.world.max(
            scheme.system.signals.count if scheme.system else 0
        )
        return int(min(_WORK_PER_BATCH / work, _WORDS_PER_TABLE / words)) + 1


class StepSizeCache(Generic[Plan]):
    """Keeps what was prepared for the last two step sizes: the usual one and a shortened one."""

    def __init__(self) -> None:
        self._plans: dict[float, Plan] = {}

    def get(self, dt: float, prepare: Callable[[float], Plan]) -> Plan:
        if dt not in self._plans and len(self._plans) == 2:
            del self._plans[next(iter(self._plans))]
        self._plans[dt] = self._plans.pop(dt) if dt in self._plans else prepare(dt)
        return self._plans[dt]


class _PythonStepper(Stepper):
    def __init__(self, integrator: TimeIntegrator, semi: Semidiscretization, u: Floats) -> None:
        super().__init__(semi, u, cost=20)
        self._integrator, self._has_moved = integrator, False

    def advance(self, times: Floats, dt: float) -> None:
        scheme = self.semi.scheme
        for t in times.tolist():
            before, start = scheme.evaluations, None if self._has_moved else self.u.copy()
            result = self._integrator.step(self.semi, self.u, t, dt)
            self.evaluations += scheme.evaluations - before
            if isinstance(result, np.ndarray) and result is not self.u:
                name = f"the state that {type(self._integrator).__name__}.step returns"
                self.u[:] = scheme.checked_state(result, name)
            if start is not None and scheme.evaluations > before:
                self._require_motion(start, t, dt)
            scheme.limit(self.u)

    def _require_motion(self, start: Floats, t: float, dt: float) -> None:
        """`u = u + ...` in `step` changes nothing, and must not pass for a solution."""
        scheme = self.semi.scheme
        self._has_moved = scheme.world.any(not np.array_equal(start, self.u))
        if self._has_moved:
            return
        # A step may read the sources at any time within it, so they must be on at both ends.
        rate, sizes = scheme.storage.zeros(), []
        for time in (t, t + dt):
            scheme.rhs(rate, start, time)
            sizes.append(dt * scheme.largest(rate))
        if min(sizes) > 1e-12 * scheme.largest(start) + 1e-300:
            raise TypeError(
                f"{type(self._integrator).__name__}.step has left the state as it was; it must "
                "change u in place, as `u += dt * rate` does, or return the new state"
            )


def require_linear(integrator: TimeIntegrator, semi: Semidiscretization) -> None:
    semi.scheme.require_system(repr(integrator))
    if not semi.scheme.is_linear:
        raise ValueError(
            f"{integrator!r} needs a linear equation with constant coefficients in time, but "
            f"{semi.scheme.title} is not one; use an explicit method such as "
            "CarpenterKennedy2N54()"
        )
