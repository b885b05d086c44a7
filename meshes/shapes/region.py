"""`Region`, and which shape shows in each element of a mesh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.shapes.primitives import Shape

# A surface within this share of an element's width from its face lies on that face. The margin
# allows for mesh files whose geometry is of low order.
_ON_FACE = 0.01
# So does one within this share of its length: where curves touch, a fitted mesh bends them.
_BENT = 3e-3


@dataclass(frozen=True)
class Region(Shape):
    """The elements that a mesh file gives this name. It stands wherever a shape does."""

    name: str

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"Region name must be a string, got {self.name!r}")

    def elements(self, mesh: Mesh) -> Ints:
        """The region's elements in `mesh`."""
        if not mesh.regions:
            raise ValueError(
                f"{self!r} needs a mesh with named regions, as read_mesh makes, but this "
                f"{type(mesh).__name__} has none"
            )
        return mesh.regions[checks.choice("region", self.name, mesh.regions)]

    @property
    def wraps(self) -> bool:
        return False

    def _dimensions(self) -> tuple[int, ...]:
        return (1, 2, 3)

    def bounds(self, dimension: int) -> tuple[Floats, Floats]:
        return np.full((dimension, 1), -math.inf), np.full((dimension, 1), math.inf)

    def translated(self, shift: Sequence[float]) -> NoReturn:
        self._refuse()

    def nearest(self, points: Floats) -> NoReturn:
        self._refuse()

    def clip(self, lower: Floats, upper: Floats) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise TypeError(f"{self!r} is a set of elements, and has no geometry without its mesh")


@dataclass(frozen=True, repr=False)
class PlacedRegion(Region):
    """A region that knows its mesh, and so which points it holds."""

    mesh: Mesh = field(compare=False)

    def __repr__(self) -> str:
        return f"Region(name={self.name!r})"

    def contains(self, x: Sequence[ArrayLike]) -> Bools:
        points = np.stack(np.broadcast_arrays(*x), axis=-1)
        index, elements, _ = self.mesh.locate(points.reshape(-1, len(x)), strict=False)
        inside = np.zeros(points.shape[:-1], dtype=bool)
        inside.flat[index[np.isin(elements, self.elements(self.mesh))]] = True
        return inside


def layers_at(shapes: Sequence[Shape], mesh: Mesh, elements: Ints, x: Sequence[Floats]) -> Ints:
    """The topmost shape, counted from 1, at the points `x` of `elements`; 0 where there is none."""
    top = np.zeros(np.broadcast(elements, *x).shape, np.int64)
    for k, shape in enumerate(shapes, start=1):
        if isinstance(shape, Region):
            np.copyto(top, k, where=np.isin(elements, shape.elements(mesh)))
        else:
            np.copyto(top, k, where=shape.contains(x))
    return top


def element_layers(
    shapes: Sequence[Shape], mesh: Mesh, values: Sequence[object] | None = None
) -> tuple[Ints, Bools]:
    """For each element, `layers_at` its centre, and whether a surface that shows cuts it.

    With the `values` of the background and the shapes, no surface shows between equal ones.
    """
    kinds = np.arange(len(shapes) + 1) if values is None else distinct_layers(values)
    everything = np.arange(mesh.n_elements)
    centres = mesh.map_points(everything, [np.array(0.5)] * mesh.dimension)
    cut = np.zeros(mesh.n_elements, dtype=bool)
    for shape in shapes:
        if not isinstance(shape, Region) and shape not in getattr(mesh, "follows", ()):
            points, normals = _surface_points(shape, mesh, np.array(centres))
            index, element, xi = mesh.locate(points.T, strict=False)
            inner = _is_deep(mesh, element, xi)
            index, element = index[inner], element[inner]
            step = 1e-6 * mesh.element_widths[element].min(axis=1) * normals[:, index]
            sides = [list(points[:, index] + sign * step) for sign in (-1, 1)]
            below, above = (kinds[layers_at(shapes, mesh, element, x)] for x in sides)
            cut[element[below != above]] = True
    return layers_at(shapes, mesh, everything, centres), cut


def _is_deep(mesh: Mesh, elements: Ints, xi: Floats) -> Bools:
    """Whether each position [point, axis] lies clearly inside its element."""
    shares = 0.5 - np.abs(xi - 0.5)
    gradients = np.linalg.inv(mesh.map_jacobians(elements, list(xi.T)))
    least = _BENT * mesh.element_widths[elements].max(axis=1) * ~mesh.is_box[elements]
    is_far = shares >= least[:, None] * np.linalg.norm(gradients, axis=-1)
    return np.asarray((is_far & (shares > _ON_FACE)).all(axis=1))


def _surface_points(shape: Shape, mesh: Mesh, centres: Floats) -> tuple[Floats, Floats]:
    """The surface's nearest points to samples of the elements around it, and its normals."""
    d = mesh.dimension
    reach = np.linalg.norm(mesh.element_upper - mesh.element_lower, axis=1)
    near = np.flatnonzero(np.abs(shape.nearest(centres)[0]) < reach)
    xi = np.meshgrid(*[np.array([0.05, 0.5, 0.95])] * d, indexing="ij", sparse=True)
    x = np.reshape(np.broadcast_arrays(*mesh.map_points(near.reshape(-1, *[1] * d), xi)), (d, -1))
    distance, normal = shape.nearest(x)
    return x - distance * normal, normal


def distinct_layers(values: Sequence[object]) -> Ints:
    """For each value, the number of the first that is the same function or an equal array."""
    first: dict[object, int] = {}
    keys = [(v.shape, v.tobytes()) if isinstance(v, np.ndarray) else id(v) for v in values]
    return np.array([first.setdefault(key, k) for k, key in enumerate(keys)], np.int64)
