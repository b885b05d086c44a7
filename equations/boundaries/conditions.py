"""Boundary conditions that need more than a name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates
from sbpfdec.equations.materials.material import _function_name


@dataclass(frozen=True)
class PML:
    """A perfectly matched layer, which takes up the last `thickness` of the domain at its side.

    Args:
        reflection: the amplitude that returns from the wall behind the layer at normal
            incidence, apart from the error of the discretization. It sets the damping.
        alpha: the angular frequency below which the layer stretches space instead of damping.
        wall: the condition behind the layer. By default the one that constrains no field.
    """

    thickness: float
    reflection: float = 1e-6
    alpha: float = 0.0
    wall: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            thickness=checks.positive("PML thickness", self.thickness),
            reflection=checks.positive("PML reflection", self.reflection),
            alpha=checks.non_negative("PML alpha", self.alpha),
        )
        if self.reflection >= 1:
            raise ValueError(f"PML reflection must be below 1, got {self.reflection!r}")


@dataclass(frozen=True, repr=False)
class Prescribed:
    """A side on which one field is given.

    Args:
        field: "E" or "H" for the tangential part of that field; in acoustics "p" for the
            pressure, or "v" for the normal velocity.
        data: `f(x, t)` as for an initial condition, or the name of one of the equation's
            solutions. H may be given as Hx, Hy, Hz, or as Bx, By, Bz.
    """

    field: str
    data: Callable[[Coordinates, float], Mapping[str, ArrayLike]] | str
    _wall = ""  # the named condition that it reduces to, once the equation is known

    def __post_init__(self) -> None:
        if not (callable(self.data) or isinstance(self.data, str)):
            raise TypeError(
                f"Prescribed data must be a function f(x, t) or a solution's name, "
                f"got {self.data!r}"
            )

    def __repr__(self) -> str:
        data = repr(self.data) if isinstance(self.data, str) else _function_name(self.data)
        return f"Prescribed({self.field!r}, {data})"


Condition: TypeAlias = str | PML | Prescribed


def plain_name(condition: Condition) -> str:
    """The named condition that decides which fields are constrained on the side."""
    if isinstance(condition, str):
        return condition
    return str(condition.wall) if isinstance(condition, PML) else condition._wall
