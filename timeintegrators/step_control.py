"""How the size of each step is chosen: constant, from the CFL number, or from the error."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.schemes.doubts.media import source_bands
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.clock import time_tolerance
from sbpfdec.timeintegrators.integrator import TimeIntegrator, Trial
from sbpfdec.timeintegrators.stability import InstabilityError

_STEPS_BETWEEN_LOOKS = 4  # at the size of a nonlinear equation's state
_STEPS_BETWEEN_ESTIMATES = 256  # of its spectral radius, at most
_FEW_STEPS = 20  # A stable step that crosses the span this fast says nothing about accuracy.
_LOOSE, _TIGHT = 1e-3, 1e-6  # the automatic step's local errors, relative to the state
_WITH_SOURCES = 1e-4  # likewise for a conservation law, whose shocks make errors at any step
_COLLAPSE = 1e-6  # of the first step: a stable step this short means that the solution blows up
# Steps in a source's period: too few to follow it, and how many are taken instead.
_TOO_COARSE, _RESOLVED = 4, 20
_NEGLIGIBLE = 1e-40  # an absolute error that is accepted while the state leaves rest


class Moment(NamedTuple):
    """A run between two steps."""

    semi: Semidiscretization
    method: TimeIntegrator
    u: Floats
    t: float
    steps: int

    def stable_step(self) -> float:
        """The method's automatic step at this state; infinite if nothing in it moves."""
        radius = self.method.spectral_radius(self.semi, self.u, self.t)
        return self.method.automatic_step(radius) if radius else math.inf


@dataclass
class StepControl:
    """Keeps the step as it is. A subclass's fields are numbers, which checkpoints hold.

    Every rank makes the same choices.
    """

    estimates_errors: ClassVar[bool] = False

    def choose(self, now: Moment, dt: float) -> float:
        """The next step, if the last one was `dt`."""
        return dt

    def most_steps(self, steps: int) -> int:
        """How many steps may follow before `choose` must be asked again."""
        return 2**62

    def accepts(self, semi: Semidiscretization, trial: Trial, t: float, dt: float) -> bool:
        """Whether a trial step stands, if `estimates_errors`. If not, the next one is shorter."""
        return True

    def checkpoint_state(self) -> dict[str, Any]:
        numbers = {name: np.array(value, np.float64) for name, value in asdict(self).items()}
        return {"kind": np.bytes_(type(self).__name__), **numbers}


@dataclass
class EveryStep(StepControl):
    """Computes each step from its initial state: by `cfl`, or with 0 by the stability limit."""

    cfl: float
    longest: float  # once nothing has moved, since a source may then outrun the slow first waves
    was_at_rest: float = 0.0

    def choose(self, now: Moment, dt: float) -> float:
        semi, _, u, t, steps = now
        step = semi.scheme.cfl_step(self.cfl, u, t) if self.cfl else now.stable_step()
        if not step > time_tolerance(0.0, t):
            raise InstabilityError(
                f"the stable step has shrunk to {step:.3g} at t = {t:.6g}, step {steps}, "
                "as the wave speeds have blown up"
            )
        self.was_at_rest = self.was_at_rest or float(math.isinf(step))
        return min(step, self.longest) if self.was_at_rest else step

    def most_steps(self, steps: int) -> int:
        return 1


@dataclass
class FollowStability(StepControl):
    """Shortens the step of a nonlinear equation whenever it would become unstable.

    An estimate of the spectral radius costs many right-hand sides. It is renewed at every step
    while the radius sets new records, and otherwise ever more seldom, or when the state has grown.
    """

    lowest: float = math.inf  # of the stable steps so far
    size: float = 0.0  # of the largest state at an estimate
    wait: float = 1.0
    next_estimate: float = 0.0
    first_step: float = 0.0

    def choose(self, now: Moment, dt: float) -> float:
        self.first_step = self.first_step or dt
        is_due = now.steps >= self.next_estimate
        if not is_due and now.steps % _STEPS_BETWEEN_LOOKS:
            return dt
        size = now.semi.scheme.largest(now.u)
        if not (is_due or size > 1.2 * self.size) or not math.isfinite(size):
            return dt
        stable = now.stable_step()
        if stable < _COLLAPSE * self.first_step:
            raise InstabilityError(
                f"the stable step has shrunk from {self.first_step:.3g} to {stable:.3g} at t = "
                f"{now.t:.6g}, where the state has reached {size:.3g}. Either the solution blows "
                "up, or the first steps were too long for a source; then give dt or rtol"
            )
        is_falling = stable < 0.98 * self.lowest and stable < 2 * dt
        self.wait = 1 if is_falling else min(2 * self.wait, _STEPS_BETWEEN_ESTIMATES)
        self.next_estimate, self.size = now.steps + self.wait, max(self.size, size)
        self.lowest = min(self.lowest, stable)
        return 0.8 * stable if dt > 1.03 * stable else dt

    def most_steps(self, steps: int) -> int:
        until_look = _STEPS_BETWEEN_LOOKS - steps % _STEPS_BETWEEN_LOOKS
        return max(1, min(until_look, int(self.next_estimate) - steps))


@dataclass
class ErrorControl(StepControl):
    """Keeps the local error of every entry of the state below atol + rtol · |entry|."""

    estimates_errors = True
    rtol: float
    atol: float
    proposal: float
    last_error: float = 1.0

    def choose(self, now: Moment, dt: float) -> float:
        if now.semi.scheme.is_linear:
            return min(self.proposal, now.stable_step())
        return self.proposal

    def most_steps(self, steps: int) -> int:
        return 1

    def accepts(self, semi: Semidiscretization, trial: Trial, t: float, dt: float) -> bool:
        with np.errstate(all="ignore"):
            scale = np.maximum(np.abs(trial.start), np.abs(trial.end))
            scale *= self.rtol
            scale += self.atol
            error = semi.scheme.world.max(float((np.abs(trial.error) / scale).max(initial=0.0)))
        problem = semi.scheme.find_invalid(trial.end)
        error = math.inf if problem or math.isnan(error) else error
        proposal = dt * _step_factor(error, self.last_error, trial.order)
        if error <= 1:
            # A step that was shortened to land on a time says little about longer ones.
            self.proposal = proposal if proposal < dt else max(proposal, self.proposal)
            self.last_error = error
            return True
        if proposal <= 16 * time_tolerance(0.0, t, 1e-200):
            cause = problem or "the solution blows up, or the tolerances are below round-off"
            raise InstabilityError(
                f"no step meets rtol = {self.rtol:g} and atol = {self.atol:g} at t = {t:.6g}: "
                f"{cause}"
            )
        self.proposal = proposal
        return False


@dataclass
class FollowStabilityAndError(FollowStability):
    """The automatic step of a nonlinear equation, for a method that estimates its error.

    The stable step is kept while the error is moderate, as it is for waves on a fine mesh. Once
    it is not, the error sets the step for the rest of the run. Errors are measured against the
    largest entry that the state has had, so that they need no units.
    """

    estimates_errors = True
    tolerance: float = _LOOSE
    proposal: float = math.inf
    shortest: float = 0.0
    longest: float = math.inf
    peak: float = 0.0
    last_error: float = 1.0

    def choose(self, now: Moment, dt: float) -> float:
        if self.tolerance == _LOOSE:
            return super().choose(now, dt)
        return min(self.proposal, self.longest)

    def most_steps(self, steps: int) -> int:
        return 1

    def accepts(self, semi: Semidiscretization, trial: Trial, t: float, dt: float) -> bool:
        largest = semi.scheme.largest
        peak, absolute = max(largest(trial.end), self.peak), largest(trial.error)
        error = absolute / (self.tolerance * peak + _NEGLIGIBLE)
        error = error if math.isfinite(error + peak) else math.inf
        if self.tolerance == _LOOSE and error > 1:
            self.tolerance, error = _TIGHT, error * _LOOSE / _TIGHT
        # At rest a step must not grow so fast that it leaps over a pulse.
        factor = _step_factor(error, self.last_error, trial.order) if peak else 1.2
        # A source that is switched on at rest makes a relative error at any step, however short.
        is_accepted = error <= 1 or dt <= self.shortest
        if not is_accepted or factor < 1 or dt * factor > self.proposal:
            self.proposal = max(dt * factor, self.shortest)
        if is_accepted:
            self.peak, self.last_error = peak, min(error, 1.0)
        return is_accepted


@dataclass
class EveryStepAndError(FollowStabilityAndError):
    """The automatic step of a conservation law with sources. The wave speeds know nothing of how
    stiff those are, or how fast they change, but the error does."""

    tolerance: float = _WITH_SOURCES

    def choose(self, now: Moment, dt: float) -> float:
        return min(self.proposal, self.longest, EveryStep(0.0, math.inf).choose(now, dt))


def _step_factor(error: float, last_error: float, order: int) -> float:
    """A proportional-integral controller, for an estimate that goes as dt to the power `order`."""
    if error > 1:
        return max(0.2, float(0.8 * error ** (-1 / order)))
    gain = max(error, 1e-10) ** (-0.7 / order) * max(last_error, 1e-4) ** (0.4 / order)
    return min(4.0, float(0.9 * gain))


def automatic_control(now: Moment, duration: float) -> tuple[StepControl, float]:
    """The control, and the first step, of a run that is given neither a step nor tolerances."""
    scheme, method, t = now.semi.scheme, now.method, now.t
    step, duration = _following_waveforms(now.semi, now.stable_step()), duration or 1.0
    shortest = max(1e-12 * duration, 64 * time_tolerance(0.0, t, t + duration))
    if scheme.step_follows_state and now.semi.sources and method.has_error_estimate:
        is_slow = step * _FEW_STEPS >= duration
        first, longest = (1e-4 * duration, duration / 100) if is_slow else (step, math.inf)
        return EveryStepAndError(proposal=first, shortest=shortest, longest=longest), first
    if scheme.step_follows_state:
        return EveryStep(0.0, duration / 100), min(step, duration)
    if scheme.is_linear:
        if not math.isfinite(step):
            raise ValueError(f"{scheme.title} has no time scale here, so solve needs dt or cfl")
        return StepControl(), step
    if step * _FEW_STEPS < duration:
        if method.has_error_estimate:
            return FollowStabilityAndError(shortest=shortest, longest=step), step
        return FollowStability(), step
    if not method.has_error_estimate:
        return FollowStability(), min(step, duration / 1000)
    first = min(step, max(1e-4 * duration, shortest))
    control = FollowStabilityAndError(
        tolerance=_TIGHT, proposal=first, shortest=shortest, longest=duration / 100
    )
    return control, first


def _following_waveforms(semi: Semidiscretization, step: float) -> float:
    """On a mesh that is coarse for its sources, a stable step can leap over their periods."""
    system = semi.scheme.system
    omega = max((high for _, high in source_bands(system.model, 1.0)), default=0) if system else 0
    period = 2 * math.pi / omega if omega else math.inf
    return period / _RESOLVED if step * _TOO_COARSE > period else step


def restored_control(saved: Mapping[str, Any]) -> StepControl:
    """The control that `checkpoint_state` described. Without one, the step was constant."""
    kinds = (EveryStep, FollowStability, ErrorControl, FollowStabilityAndError, EveryStepAndError)
    for kind in kinds:
        if saved and saved["kind"].item().decode() == kind.__name__:
            return kind(*(float(saved[field.name]) for field in fields(kind)))
    return StepControl()
