"""What absorbing layers share: their place in the domain, and the grading of their damping."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.boundaries.condition import BoundaryCondition, Condition
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.wave_pair import declared_wave
from sbpfdec.meshes.mesh import SIDES, Mesh
from sbpfdec.operators.derham.coefficients import Coefficient
from sbpfdec.operators.kernels.memory.geometry import on_grid
from sbpfdec.operators.sbp.sbp_operator import SBPOperator

_GRADING = 2  # σ grows as this power of the depth
_SNAP = 1e-9  # relative to the domain: an edge this close to an element face lies on it
_STEPPED_FROM_DEGREE = 4


class Layer(BoundaryCondition):
    """A dataclass for the last `thickness` of the domain at a side, with a `wall` behind it."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    thickness: float
    reflection: float
    wall: str | None

    def __post_init__(self) -> None:
        kind = type(self).__name__
        vars(self).update(
            thickness=checks.positive(f"{kind} thickness", self.thickness),
            reflection=checks.positive(f"{kind} reflection", self.reflection),
        )
        if self.reflection >= 1:
            raise ValueError(f"{kind} reflection must be below 1, got {self.reflection!r}")

    def checked(self, side: str, mesh: Mesh, equation: Equation) -> Self:
        kind = type(self).__name__
        declared_wave(equation, kind)
        if not _is_outer(mesh, side):
            raise ValueError(
                f"the {kind} must lie on an outer side of the domain, got {self!r} for {side!r}; "
                "give boundary_conditions as a mapping over the sides. An outer side is flat, "
                "bounds the mesh, and is called x_neg, x_pos, y_neg and so on"
            )
        walls = [name for name in equation.boundaries if name != "absorbing"]
        natural = super().plain_name(equation)
        if self.wall in (None, natural):
            return dataclasses.replace(self, wall=natural)
        return dataclasses.replace(self, wall=checks.choice(f"{kind} wall", self.wall, walls))

    def plain_name(self, equation: Equation) -> str:
        return self.wall or super().plain_name(equation)


def _is_outer(mesh: Mesh, side: str) -> bool:
    """Whether a side is named after one of the bounding box, and lies in it."""
    for axis, end in np.ndindex(mesh.dimension, 2):
        if side == SIDES[axis][end]:
            element, normal, face = np.nonzero(mesh.on_sides([side]))
            middles = np.where(np.eye(mesh.dimension, dtype=bool)[normal], face[:, None], 0.5)
            gaps = (
                mesh.map_points(element, list(middles.T))[axis]
                - (mesh.lower, mesh.upper)[end][axis]
            )
            return bool((np.abs(gaps) <= _SNAP * (mesh.upper[axis] - mesh.lower[axis])).all())
    return False


def interior(
    mesh: Mesh, conditions: Mapping[str, Condition]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The corners of the box that the layers leave free."""
    corners = [list(mesh.lower), list(mesh.upper)]
    for axis in range(mesh.dimension):
        for end, layer in layers_along(conditions, axis).items():
            corners[end][axis] += -layer.thickness if end else layer.thickness
    return tuple(corners[0]), tuple(corners[1])


def layers_along(conditions: Mapping[str, Condition], axis: int) -> dict[int, Layer]:
    """The layers at the lower (0) and upper (1) end of a direction."""
    found = (conditions.get(side) for side in SIDES[axis])
    return {end: one for end, one in enumerate(found) if isinstance(one, Layer)}


def is_aligned(mesh: Mesh, axis: int, end: int, layer: Layer) -> bool:
    """Whether each of a layer's elements is a box, or a curved one extruded along its normal."""
    gaps = mesh.upper[axis] - mesh.element_upper if end else mesh.element_lower - mesh.lower[axis]
    slack = _SNAP * (mesh.upper[axis] - mesh.lower[axis])
    curved = np.flatnonzero(~mesh.is_box & (gaps[:, axis] < layer.thickness - slack))
    samples = on_grid(curved, [np.array([0.1, 0.4, 1.0])] * mesh.dimension)
    jacobians = mesh.map_jacobians(*samples)
    expected = mesh.element_widths[samples[0], axis, None] * np.eye(mesh.dimension)[axis]
    parts = (jacobians[..., axis, :], jacobians[..., axis])
    return all((np.abs(part - expected) <= _SNAP * expected.max(initial=0)).all() for part in parts)


def damping(grid: Grid, axis: int, layers: Mapping[int, Layer], speed: Coefficient) -> Coefficient:
    """σ, scaled so that the fastest wave in each layer comes back as weak as was asked for."""
    layout, total = grid.layout, Coefficient(0.0)
    for end, layer in layers.items():
        profile = _profile(layout.mesh, axis, end, layer, layout.operators[axis])
        shape = grid.coefficient(functools.partial(_along, axis, profile))
        fastest = layout.world.max(float(((shape > 0) * speed).array.max()))
        total += shape * (fastest * math.log(1 / layer.reflection) / (2 * layer.thickness))
    return total


def _along(axis: int, profile: Callable[[Floats], Floats], x: Coordinates) -> Floats:
    return profile(x[axis])


def _profile(
    mesh: Mesh, axis: int, end: int, layer: Layer, operator: SBPOperator
) -> Callable[[Floats], Floats]:
    """A function of the coordinate with mean 1 in the layer. A PML on spectral elements, if
    its edge cuts none, is constant between element faces, which is cheaper and reflects less. The
    closures of finite differences reflect less from a smooth profile."""
    wall, inward = (mesh.upper[axis], -1) if end else (mesh.lower[axis], 1)

    def depth(x: Floats) -> Floats:
        return 1 - inward * (x - wall) / layer.thickness

    slack = _SNAP * (mesh.upper[axis] - mesh.lower[axis])
    lower, upper = np.sort(mesh.element_lower[:, axis]), np.sort(mesh.element_upper[:, axis])
    faces = np.union1d(lower, upper)
    is_clear = np.searchsorted(lower, faces - slack) == np.searchsorted(upper, faces + slack)
    planes = np.sort(depth(faces[is_clear]))
    is_spectral = layer.stretches and operator.degree == operator.points - 1 >= _STEPPED_FROM_DEGREE
    is_spectral &= is_aligned(mesh, axis, end, layer)
    if not is_spectral or np.abs(planes).min() * layer.thickness > slack:
        return lambda x: (_GRADING + 1) * np.where(depth(x) > _SNAP, depth(x), 0) ** _GRADING
    planes = planes[np.abs(planes).argmin() :]
    means = np.append(0.0, np.diff(planes ** (_GRADING + 1)) / np.diff(planes))
    return lambda x: means[np.searchsorted(planes[:-1], depth(x))]
