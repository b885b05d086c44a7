"""Laws for one scalar, u."""

from collections.abc import Mapping, Sequence

import numpy as np

from sbpfdec.core import arguments, checks
from sbpfdec.core.arrays import Coordinates
from sbpfdec.equations.conservation.law import ConservationLaw, Value
from sbpfdec.equations.equation import FieldFunction


class Advection(ConservationLaw):
    """Linear advection, ∂t u + div(a u) = 0.

    Args:
        velocity: a, with one entry per direction of the mesh.

    Its solution "sine_wave" is 1 + ½ sin(π Σ (xₖ − aₖ t)).
    """

    def __init__(self, velocity: float | Sequence[float]) -> None:
        self.velocity = arguments.point("velocity", velocity)

    @property
    def dimensions(self) -> Sequence[int]:
        return (len(self.velocity),)

    @property
    def solutions(self) -> Mapping[str, FieldFunction]:
        return {"sine_wave": self.sine_wave}

    def flux(self, u: Value, normal: Value) -> Value:
        return (self.velocity @ normal) * u

    def wave_speed(self, u: Value, normal: Value) -> Value:
        return abs(self.velocity @ normal)

    def signal_speeds(self, u: Value, normal: Value) -> tuple[Value, Value]:
        return self.velocity @ normal, self.velocity @ normal

    def entropy(self, u: Value) -> Value:
        return u**2 / 2

    def sine_wave(self, x: Coordinates, t: float) -> Mapping[str, Value]:
        return {"u": 1 + np.sin(np.pi * (sum(x) - sum(self.velocity) * t)) / 2}


class AdvectionDiffusion(Advection):
    """Advection with diffusion, ∂t u + div(a u) = ν Δu.

    Args:
        velocity: a, with one entry per direction of the mesh.
        diffusivity: ν.

    Its solution "sine_wave" is that of `Advection`, decaying as exp(−d ν π² t) in d dimensions.
    """

    def __init__(self, velocity: float | Sequence[float], diffusivity: float) -> None:
        super().__init__(velocity)
        self.diffusivity = checks.non_negative("diffusivity", diffusivity)

    def viscous_flux(self, u: Value, gradient: Value, normal: Value) -> Value:
        return self.diffusivity * (gradient @ normal)

    def largest_diffusivity(self, u: Value) -> Value:
        return self.diffusivity

    def sine_wave(self, x: Coordinates, t: float) -> Mapping[str, Value]:
        decay = np.exp(-len(x) * self.diffusivity * np.pi**2 * t)
        return {"u": 1 + decay * (super().sine_wave(x, t)["u"] - 1)}


def _entropy_conservative(left: Value, right: Value, normal: Value, law: Value) -> Value:
    return (left**2 + left * right + right**2) / 6 * normal.sum()


class Burgers(ConservationLaw):
    """The inviscid Burgers equation, ∂t u + Σ ∂ₖ(u²/2) = 0.

    It has the further flux "entropy_conservative", which keeps ∫ u².
    """

    fluxes = {"entropy_conservative": _entropy_conservative}  # noqa: RUF012

    def flux(self, u: Value, normal: Value) -> Value:
        return u**2 / 2 * normal.sum()

    def wave_speed(self, u: Value, normal: Value) -> Value:
        return abs(u * normal.sum())

    def signal_speeds(self, u: Value, normal: Value) -> tuple[Value, Value]:
        return u * normal.sum(), u * normal.sum()

    def entropy(self, u: Value) -> Value:
        return u**2 / 2
