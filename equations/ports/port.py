"""`Port`: a plane across a waveguide."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arguments import point
from sbpfdec.core.arrays import Floats
from sbpfdec.equations.boundaries.condition import Condition
from sbpfdec.equations.boundaries.layer import interior
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.sampling.samples import box_corners

_DIRECTIONS = [sign + axis for axis in "xyz" for sign in "+-"]


@dataclass(frozen=True)
class Port:
    """A flat box across a straight waveguide: a line in 2D and a rectangle in 3D.

    Args:
        lower, upper: its corners, which agree along `direction`. An infinite coordinate stands
            for the domain's side. It must reach to where the modes have died down, or to walls.
        direction: "+x", "-x", "+y", ..., pointing into the device.
        modes: how many modes count, from the highest effective index down.
    """

    lower: Sequence[float]
    upper: Sequence[float]
    direction: str
    modes: int = 1

    def __post_init__(self) -> None:
        lower = point("Port lower", self.lower, allow_infinite=True)
        upper = point("Port upper", self.upper, allow_infinite=True)
        if len(lower) != len(upper) or len(lower) < 2:
            raise ValueError(
                f"Port lower and upper must both have 2 or 3 coordinates, got {lower} and {upper}"
            )
        vars(self).update(
            lower=lower,
            upper=upper,
            direction=checks.choice(
                "Port direction", self.direction, _DIRECTIONS[: 2 * len(lower)]
            ),
            modes=checks.integer("Port modes", self.modes, 1),
        )
        is_flat = np.isfinite(self.position) and np.isclose(
            self.position, upper[self.axis], 1e-12, 0
        )
        if not is_flat or any(lower[k] >= upper[k] for k in self.across):
            raise ValueError(
                f"a Port with the direction {self.direction} must have lower equal to upper in "
                f"{self.direction[1]}, and below it otherwise, got {lower} and {upper}"
            )

    @property
    def axis(self) -> int:
        return "xyz".index(self.direction[1])

    @property
    def sign(self) -> int:
        return int(self.direction[0] + "1")

    @property
    def position(self) -> float:
        """The plane's coordinate along `axis`."""
        return self.lower[self.axis]

    @property
    def across(self) -> list[int]:
        """The directions in the plane."""
        return [k for k in range(len(self.lower)) if k != self.axis]

    def corners(self, mesh: Mesh, conditions: Mapping[str, Condition]) -> tuple[Floats, Floats]:
        """Its corners in a mesh, if it lies in the part that absorbing layers leave free."""
        lower, upper = box_corners(mesh, "Port", self.lower, self.upper)
        first, last = np.array(interior(mesh, conditions))
        overlap = np.minimum(upper, last) - np.maximum(lower, first)
        slack = 1e-9 * (last - first)
        if overlap[self.axis] < -slack[self.axis] or (overlap <= slack)[self.across].any():
            raise ValueError(
                f"{self!r} lies in an absorbing layer; move it into the free box from "
                f"({', '.join(f'{x:g}' for x in first)}) to ({', '.join(f'{x:g}' for x in last)})"
            )
        return lower, upper


def checked_port(name: str, given: object) -> Port:
    if not isinstance(given, Port):
        raise TypeError(f"{name} must be a Port(lower, upper, direction), got {given!r}")
    return given
