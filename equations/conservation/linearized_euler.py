"""Sound in a uniform flow."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from sbpfdec.core import checks
from sbpfdec.equations.conservation.boundaries import FluxBoundary, Outflow, Slip, velocity_or_zero
from sbpfdec.equations.conservation.law import ConservationLaw, Value


class LinearizedEuler(ConservationLaw):
    """The Euler equations for small perturbations rho, vx, vy, vz and p of a uniform flow.

        Dρ + ρ₀ div v = 0,   Dv + ∇p/ρ₀ = 0,   Dp + ρ₀c² div v = 0,   with D = ∂t + v₀·∇.

    Args:
        velocity: v₀, with one entry per direction. By default the gas is at rest.
        density: ρ₀.
        sound_speed: c.
    """

    variables = ("rho", "v", "p")
    vectors = ("v",)
    boundaries: ClassVar[Mapping[str, FluxBoundary]] = {"outflow": Outflow(), "slip": Slip()}

    def __init__(
        self,
        velocity: Sequence[float] | None = None,
        density: float = 1.0,
        sound_speed: float = 1.0,
    ) -> None:
        self.velocity = velocity_or_zero("velocity", velocity)
        self.density = checks.positive("density", density)
        self.sound_speed = checks.positive("sound_speed", sound_speed)

    @property
    def dimensions(self) -> Sequence[int]:
        return (1, 2, 3) if self.velocity is None else (len(self.velocity),)

    def flux(self, u: Value, normal: Value) -> Value:
        drift, mass = self._drift(normal), self.density * (u.v @ normal)
        return (
            drift * u.rho + mass,
            drift * u.v + u.p / self.density * normal,
            drift * u.p + self.sound_speed**2 * mass,
        )

    def wave_speed(self, u: Value, normal: Value) -> Value:
        return abs(self._drift(normal)) + self.sound_speed

    def signal_speeds(self, u: Value, normal: Value) -> tuple[Value, Value]:
        return self._drift(normal) - self.sound_speed, self._drift(normal) + self.sound_speed

    def energy(self, u: Value) -> Value:
        return (self.density * (u.v @ u.v) + u.p**2 / (self.density * self.sound_speed**2)) / 2

    def entropy(self, u: Value) -> Value:
        return self.energy(u)

    def smoothness_variable(self, u: Value) -> Value:
        return u.p

    def _drift(self, normal: Value) -> Value:
        return 0 if self.velocity is None else self.velocity @ normal
