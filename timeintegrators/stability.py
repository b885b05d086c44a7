"""Detection of a run that blows up."""

import math

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.timeintegrators.integrator import Stepper, TimeIntegrator

_STEPS_BETWEEN_CHECKS = 8  # while the step is beyond the limit
_STEPS_WORTH_A_CHECK = 64  # otherwise: a check reads the whole state, as a cheap step does
_FILTER_PASSES = 2
_ROUND_OFF = 1e-16  # a share of the squared norm that rounding errors may reach on their own


class InstabilityError(RuntimeError):
    """The solution blew up."""


class BlowUpCheck:
    """Raises InstabilityError once the state is not finite, or modes beyond the step's stability
    limit have grown. Other growth is allowed, since a source or the equation may cause it."""

    def __init__(
        self, stepper: Stepper, integrator: TimeIntegrator, dt: float, is_controlled: bool
    ) -> None:
        """`is_controlled` says that the step is not `dt` throughout, but is kept stable."""
        semi = stepper.semi
        self._semi, self._integrator, self._dt, self._u = semi, integrator, dt, stepper.u
        self._limit = integrator.stability_limit or math.inf
        system = semi.scheme.system
        self._terms = stepper.explicit_terms if system and math.isfinite(self._limit) else None
        self._bound = self._terms.bound if self._terms else 0.0
        if self._terms and dt * self._bound > self._limit:
            self._bound = self._terms.radius  # It takes longer to find.
        self._exceeds_limit = dt * self._bound > self._limit and not is_controlled
        self.most_steps = _STEPS_BETWEEN_CHECKS if self._exceeds_limit else 2**62
        if semi.scheme.step_follows_state:
            self.most_steps = 1  # An invalid state turns into NaN, and spreads, with the next step.
        self._longest, self._unchecked, self._reference = 0.0, 0, 0.0
        if system and self._terms and self._exceeds_limit:
            self._squared_norm = system.diagnostics.squared_norm
            self._rate = Operation(self._terms.program)
            self._work = system.storage.zeros()
            # Without sources or nonlinear terms only an instability feeds the fastest modes, so a
            # high-pass filter shows it long before it spoils the solution.
            self._passes = _FILTER_PASSES if system.is_linear and not system.signals.count else 0
            self._reference = self._squared_norm(self._fast_part())

    def is_due(self, steps: int, size: float) -> bool:
        """Count steps of `size`, which may be less than `dt`. Should a check follow them?"""
        self._longest, self._unchecked = max(self._longest, size), self._unchecked + steps
        return self._unchecked >= min(self.most_steps, _STEPS_WORTH_A_CHECK)

    def check_validity(self, t: float, steps: int) -> None:
        """The scheme's own check, such as for a negative density."""
        if problem := self._semi.scheme.find_invalid(self._u):
            raise InstabilityError(f"{problem} at t = {t:.6g}, step {steps}")

    def check(self, t: float, steps: int, dt: float) -> None:
        self._unchecked, self._dt = 0, dt
        self.check_validity(t, steps)
        if self._semi.scheme.step_follows_state and self._semi.scheme.system is None:
            self._check_growth(t, steps)  # Its own check has found any value that is not finite.
            return
        whole = (self._squared_norm if self._exceeds_limit else self._semi.scheme.largest)(self._u)
        if not math.isfinite(whole):
            raise InstabilityError(self._message("is no longer finite", t, steps))
        if not self._exceeds_limit:
            return
        part = self._fast_part()
        norm = self._squared_norm(part)
        if norm > max(2 * self._reference, _ROUND_OFF * whole):
            self._reference = norm
            # This ratio gives the frequency of the growing modes, from below.
            ratio = self._squared_norm(self._filtered(part)) / norm
            if self._longest * self._bound * ratio**0.25 > self._limit:
                raise InstabilityError(self._message("is blowing up", t, steps))

    def _check_growth(self, t: float, steps: int) -> None:
        """For a scheme without a linear part: a state that has doubled must not change faster than
        the step can hold, unless sources drive it."""
        scheme = self._semi.scheme

        def norm(vector: Floats) -> float:
            with np.errstate(over="ignore"):
                return math.sqrt(scheme.world.sum(float(np.einsum("i,i", vector, vector))))

        if (size := norm(self._u)) <= 2 * self._reference:
            return
        is_first, self._reference = not self._reference, size
        rate, rest = (scheme.storage.zeros() for _ in range(2))
        if is_first or scheme.find_invalid(rest):  # A gas that blows up soon has negative pressure.
            return
        scheme.rhs(rate, rest, t)
        driven = norm(rate)
        scheme.rhs(rate, self._u, t)
        if norm(rate) > max(10 * driven, 0.9 * self._limit * size / self._dt):
            message = self._message("is blowing up", t, steps)
            raise InstabilityError(f"{message}. Leave out dt and cfl to let solve choose the step")

    def _fast_part(self) -> Floats:
        part = self._u
        for _ in range(self._passes):
            part = self._filtered(part)
        return part

    def _filtered(self, state: Floats) -> Floats:
        """Each mode times the square of its frequency, relative to the highest."""
        self._rate(self._work, state)
        self._rate(self._work, self._work)
        self._work /= self._bound**2
        return self._work

    def _message(self, what: str, t: float, steps: int) -> str:
        text = f"the solution {what} at t = {t:.6g}, step {steps}, with dt = {self._dt:.6g}"
        bound = self._terms.radius if self._terms else 0.0
        if not bound:
            return text
        exact = self._limit / bound
        digits = 3 - math.floor(math.log10(exact))
        stable = math.floor(exact * 10.0**digits) / 10.0**digits  # never rounded up
        cfl = math.floor(100 * stable / self._semi.scheme.cfl_step(1.0, self._u, t)) / 100
        advice = f"{self._integrator!r} is stable here up to dt = {stable:.4g} (cfl = {cfl:g})"
        if self._exceeds_limit:
            return f"{text}; {advice}. Leave out dt and cfl to let solve choose the step"
        return f"{text}. For the linear terms {advice}, so look to the other terms and the data"
