"""The choice of the time step, and the watch for a run that blows up."""

import math

from sbpfdec import _checks, _spectrum
from sbpfdec._arrays import Floats
from sbpfdec._semidiscretization import Semidiscretization
from sbpfdec.operators._program import Operation
from sbpfdec.timeintegrators._integrator import TimeIntegrator

_STEPS_BETWEEN_CHECKS = 8  # while the step is beyond the limit


class InstabilityError(RuntimeError):
    """The solution blew up."""


def cfl_step(semi: Semidiscretization, cfl: float) -> float:
    """The paper's step: `cfl` times the smallest 1D quadrature weight of any element."""
    widths = semi.mesh.element_widths.min(axis=0)
    smallest = min(h * one.weights.min() for h, one in zip(widths, semi.operators, strict=True))
    return _checks.positive("cfl", cfl) * float(smallest)


def spectral_radius(semi: Semidiscretization, u: Floats, t: float) -> float:
    if semi._system.is_linear:
        return semi._spectral_bound
    return max(semi._spectral_bound, _spectrum.jacobian_estimate(semi._system, u, t))


class Watch:
    """Raises InstabilityError once the state is not finite, or modes that the step cannot hold
    have taken it over. Growth alone proves nothing: a source or the equation may cause it."""

    def __init__(
        self, semi: Semidiscretization, integrator: TimeIntegrator, dt: float, u: Floats
    ) -> None:
        self._semi, self._integrator, self._dt, self._u = semi, integrator, dt, u
        self._limit = integrator.stability_limit or math.inf
        self._is_risky = math.isfinite(self._limit) and dt * semi._spectral_bound > self._limit
        self.steps_between_checks = _STEPS_BETWEEN_CHECKS if self._is_risky else 2**62
        self._reference = semi._diagnostics.squared_norm(u) if self._is_risky else 0.0

    def check(self, t: float, steps: int) -> None:
        diagnostics = self._semi._diagnostics
        size = (diagnostics.squared_norm if self._is_risky else diagnostics.largest)(self._u)
        if not math.isfinite(size):
            raise InstabilityError(self._message("is no longer finite", t, steps))
        if self._is_risky and size > 2 * self._reference:
            self._reference = size
            if self._dt * self._frequency(size) > self._limit:
                raise InstabilityError(self._message("is blowing up", t, steps))

    def _frequency(self, squared_norm: float) -> float:
        """A lower bound on the spectral radius, from the modes that fill the state."""
        system = self._semi._system
        once, twice, rate = system.storage.zeros(), system.storage.zeros(), Operation(system.linear)
        rate(once, self._u)
        rate(twice, once)
        return float((self._semi._diagnostics.squared_norm(twice) / squared_norm) ** 0.25)

    def _message(self, what: str, t: float, steps: int) -> str:
        text = f"the solution {what} at t = {t:.6g}, step {steps}, with dt = {self._dt:.6g}"
        bound = self._semi._spectral_bound
        if not (math.isfinite(self._limit) and bound):
            return text
        exact = self._limit / bound
        digits = 3 - math.floor(math.log10(exact))
        stable = math.floor(exact * 10.0**digits) / 10.0**digits  # never rounded up
        cfl = math.floor(100 * stable / cfl_step(self._semi, 1.0)) / 100
        advice = f"{self._integrator!r} is stable here up to dt = {stable:.4g} (cfl = {cfl:g})"
        if self._is_risky:
            return f"{text}; {advice}. Leave out dt and cfl to let solve choose the step"
        return f"{text}. For the linear terms {advice}, so look to the other terms and the data"
