"""Boundary conditions of conservation laws, which act through the flux."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbpfdec.core import arguments, checks
from sbpfdec.core.arrays import Coordinates
from sbpfdec.equations.equation import FieldFunction


@dataclass(frozen=True)
class BoundaryPoint:
    """What a condition sees at one point of a side.

    Attributes:
        normal, x, t: the outward unit normal, the position and the time.
        law: the conservation law.
        surface_flux: the scheme's numerical flux, as a function of two states.
        data: the state that the condition's `data` gives here, if it has any.
    """

    normal: Any
    x: Any
    t: Any
    law: Any
    surface_flux: Callable[[Any, Any], Any]
    data: Any = None


class FluxBoundary:
    """A side of a conservation law. A subclass overrides `outer_state`, or `flux` itself.

    The methods are compiled as the law's are. `u` is the state inside, and `at` has the outward
    unit `normal`, `x`, `t`, the `law`, and `surface_flux(inner, outer)`.
    """

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in vars(self).items())})"

    def outer_state(self, u: Any, at: BoundaryPoint) -> Any:
        """The state beyond the side."""
        return u

    def flux(self, u: Any, at: BoundaryPoint) -> Any:
        """The flux out of the domain."""
        return at.surface_flux(u, self.outer_state(u, at))

    def gradient_values(self, u: Any, at: BoundaryPoint) -> Any:
        """With a viscous flux: the values that the gradient variables take on the side."""
        return at.law.gradient_variables(self.outer_state(u, at))

    def viscous_flux(self, inner: Any, at: BoundaryPoint) -> Any:
        """The viscous flux along the normal, given its value `inner` inside."""
        return inner

    def check(self, law: Any, dimension: int) -> None:
        """Refuse a law or a dimension that the condition does not suit."""


class Outflow(FluxBoundary):
    """The state inside goes on unchanged, and nothing diffuses through the side."""

    def flux(self, u: Any, at: BoundaryPoint) -> Any:
        return at.law.flux(u, at.normal)

    def viscous_flux(self, inner: Any, at: BoundaryPoint) -> Any:
        return 0 * inner


class OuterState(FluxBoundary):
    """A user's function `f(u, normal, x, t)`, which gives the state beyond the side."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def outer_state(self, u: Any, at: BoundaryPoint) -> Any:
        return self.function(u, at.normal, at.x, at.t)


class Slip(FluxBoundary):
    """A wall without friction: beyond it lies the state's mirror image."""

    def outer_state(self, u: Any, at: BoundaryPoint) -> Any:
        return {
            name: u[name] - 2 * (u[name] @ at.normal) * at.normal
            if name in at.law.vectors
            else u[name]
            for name in at.law.variables
        }

    def gradient_values(self, u: Any, at: BoundaryPoint) -> Any:
        return (at.law.gradient_variables(u) + super().gradient_values(u, at)) / 2

    def viscous_flux(self, inner: Any, at: BoundaryPoint) -> Any:
        vectors = (name for name in at.law.variables if name in at.law.vectors)
        return {name: (inner[name] @ at.normal) * at.normal for name in vectors}


@dataclass(frozen=True, repr=False)
class Dirichlet(FluxBoundary):
    """A side beyond which the state is given. The numerical flux lets in only what flows in.

    Args:
        data: `f(x, t)` as for an initial condition, the name of one of the law's solutions, or a
            mapping from field to number.
    """

    data: FieldFunction | str | Mapping[str, float | Sequence[float]]

    def __post_init__(self) -> None:
        if callable(self.data):
            checks.takes("Dirichlet data", self.data, "x", "t")
        elif not isinstance(self.data, str | Mapping):
            raise TypeError(
                "Dirichlet data must be a function f(x, t), a solution's name or a mapping from "
                f"field to number, got {self.data!r}"
            )

    def __repr__(self) -> str:
        return f"Dirichlet({getattr(self.data, '__name__', None) or repr(self.data)})"

    @property
    def is_constant(self) -> bool:
        return isinstance(self.data, Mapping)

    def fields(self, law: Any, x: Coordinates, t: float) -> object:
        if isinstance(self.data, str):
            return law.solutions[checks.choice("solution", self.data, law.solutions)](x, t)
        return self.data if isinstance(self.data, Mapping) else self.data(x, t)

    def outer_state(self, u: Any, at: BoundaryPoint) -> Any:
        return at.data

    def check(self, law: Any, dimension: int) -> None:
        if isinstance(self.data, str):
            checks.choice("solution", self.data, law.solutions)


def velocity_or_zero(name: str, given: object) -> tuple[float, ...] | None:
    """A checked velocity, or None for a medium at rest in any dimension."""
    return None if given is None or np.array_equal(given, 0) else arguments.point(name, given)  # type: ignore[arg-type]
