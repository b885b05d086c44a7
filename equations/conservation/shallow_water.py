"""The shallow water equations over a bottom."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates
from sbpfdec.equations.conservation.boundaries import FluxBoundary, Outflow, Slip
from sbpfdec.equations.conservation.law import ConservationLaw, TwoPointFlux, Value


def _entropy_conservative(left: Value, right: Value, normal: Value, law: Any) -> Value:
    """Keeps the total energy."""
    mass = (left.h_v @ normal + right.h_v @ normal) / 2
    product = left.h * right.h - (right.h - left.h) * (right.b - left.b) / 2
    pressure = law.gravity / 2 * (product - (left.b**2 + right.b**2) / 2)
    return {"h": mass, "h_v": mass / 2 * (left.v + right.v) + pressure * normal}


class ShallowWater(ConservationLaw):
    """The shallow water equations for a depth h over a bottom of height b.

        ∂t h + div(h v) = 0,   ∂t(h v) + div(h v⊗v) + g h ∇(h + b) = 0.

    The variables are h, h_vx, h_vy and b. The fields vx, vy and surface, which is h + b, are shown
    too, and may be given instead. The depth must stay positive: there are no dry shores. The
    further flux "entropy_conservative" keeps the total energy.

    Args:
        gravity: g.
        bottom: a function `b(x)`, for initial and boundary data that give no b. By default 0.
    """

    variables = ("h", "h_v", "b")
    vectors = ("h_v", "v")
    positive = ("h",)
    fixed = ("b",)
    boundaries: ClassVar[Mapping[str, FluxBoundary]] = {"outflow": Outflow(), "slip": Slip()}
    fluxes: ClassVar[Mapping[str, TwoPointFlux]] = {"entropy_conservative": _entropy_conservative}

    def __init__(
        self, gravity: float = 9.81, bottom: Callable[[Coordinates], ArrayLike] | None = None
    ) -> None:
        if bottom is not None:
            if not callable(bottom):
                raise TypeError(f"bottom must be a function b(x), got {bottom!r}")
            checks.takes("bottom", bottom, "x")
        self.gravity, self.bottom = checks.positive("gravity", gravity), bottom

    @property
    def dimensions(self) -> Sequence[int]:
        return (1, 2)

    def derived(self, u: Value) -> Mapping[str, Value]:
        return {"v": u.h_v * (1 / u.h), "surface": u.h + u.b}

    def flux(self, u: Value, normal: Value) -> Value:
        # With b² moved here from the other term, the flux of a lake at rest is linear in b, and so
        # passes through mortars unchanged.
        pressure = self.gravity / 2 * (u.h**2 - u.b**2)
        return {"h": u.h_v @ normal, "h_v": u.h_v * (u.v @ normal) + pressure * normal}

    def nonconservative_flux(self, left: Value, right: Value, normal: Value) -> Value:
        surface = (left.surface + right.surface) / 2
        return {"h_v": self.gravity * surface * (right.b - left.b) * normal}

    def jump(self, left: Value, right: Value) -> Value:
        return {"h": right.surface - left.surface, "h_v": right.h_v - left.h_v}

    def wave_speed(self, u: Value, normal: Value) -> Value:
        return abs(u.v @ normal) + np.sqrt(self.gravity * u.h)

    def signal_speeds(self, u: Value, normal: Value) -> tuple[Value, Value]:
        speed = np.sqrt(self.gravity * u.h)
        return u.v @ normal - speed, u.v @ normal + speed

    def energy(self, u: Value) -> Value:
        return u.h_v @ u.v / 2 + self.gravity * u.h * (u.h / 2 + u.b)

    def entropy(self, u: Value) -> Value:
        return self.energy(u)

    def smoothness_variable(self, u: Value) -> Value:
        return u.h**3

    def state_from(self, given: Mapping[str, Value], x: Coordinates) -> Mapping[str, Value]:
        if not given.keys() & {"h", "surface"}:
            raise ValueError(
                f"shallow water needs h or surface, got {', '.join(given) or 'nothing'}"
            )
        b = given["b"] if "b" in given else self.bottom(x) if self.bottom else 0.0
        h = given["h"] if "h" in given else given["surface"] - b
        h_v = given.get("h_v", h * given.get("v", np.zeros((len(x), *h.shape))))
        return {"h": h, "h_v": h_v, "b": b}
