"""What an equation may know about the mesh that it is being discretized on."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Protocol

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.fields import Field
from sbpfdec.equations.materials.material import Material
from sbpfdec.equations.materials.means import Mean
from sbpfdec.equations.materials.sampling import gather, sample_material
from sbpfdec.operators.derham.coefficients import Coefficient, Tensor, diagonal
from sbpfdec.operators.derham.forms import POINTS, SPACES, Form
from sbpfdec.operators.derham.products import as_matrix
from sbpfdec.operators.derham.projection import sampled
from sbpfdec.operators.kernels.expression import Pointwise
from sbpfdec.operators.kernels.memory.geometry import pushforward
from sbpfdec.operators.kernels.memory.layout import Layout, along


class SourceFields(Protocol):
    """A run's sources, as the fields that equations and terms ask for."""

    @property
    def flat_axes(self) -> Collection[tuple[int, ...]]:
        """The distinct sets of directions in which sources have no extent."""

    def form(self, space: str, names: tuple[str, ...]) -> Form:
        """The sum of the sources with these components."""

    def part(self, form: Form, flat_axes: tuple[int, ...]) -> Form:
        """What the sources with just these `flat_axes` add to `form`."""


class Grid:
    """Positions, time, coefficients and boundaries, for use in an equation's methods.

    Attributes:
        dimension: that of the mesh.
        boundaries: the name of the boundary condition on each open side.
        fields: the declarations of the equation's fields and then its terms', once they are made.
    """

    def __init__(
        self, layout: Layout, boundaries: Mapping[str, str], sources: SourceFields
    ) -> None:
        self.layout, self.sources = layout, sources
        self.dimension: int = layout.dimension
        self.boundaries: Mapping[str, str] = dict(boundaries)
        self.fields: dict[str, Field] = {}
        self._sampled: dict[object, Coefficient | Tensor] = {}
        self._surface_axes: dict[tuple[str, ...], set[int]] = {}

    @functools.cached_property
    def x(self) -> tuple[Coefficient, ...]:
        """The coordinates."""
        return tuple(gather(self.layout, self.layout.coordinates))

    @functools.cached_property
    def t(self) -> Form:
        """The time. A term that depends on it and not on the fields is a source."""
        return Form(self.layout, POINTS, [Pointwise(self.layout.nodal, "time", ())])

    def coefficient(
        self, value: float | Callable[[Coordinates], object], name: str = "coefficient"
    ) -> Coefficient:
        """A number, or a function of `x` read at the nodes from inside each element."""
        if not callable(value):
            return Coefficient(checks.finite(name, value))

        def sample(slots: slice) -> list[Floats]:
            x = self.layout.coordinates(slots)
            return [sampled(name, value(x), x)]

        return gather(self.layout, sample)[0]

    def material(
        self,
        material: Material,
        mean: Mean = "arithmetic",
        axes: Sequence[int] | None = None,
        inverse: bool = False,
        space: str | None = None,
    ) -> Coefficient | Tensor:
        """A material at the nodes, or its inverse, with the `mean` taken where a shape's surface
        passes a node. Of a tensor, the block of `axes`: by default the mesh's directions.

        If it will multiply a field in "Hcurl" or "Hdiv", name that `space`. Elements that a
        surface cuts are then corrected, which keeps second order there.
        """
        block = tuple(range(self.dimension) if axes is None else axes)
        key = (material, mean, block, inverse, space)
        if key not in self._sampled:
            value = material.constant
            if value is None:
                self._sampled[key] = sample_material(
                    self.layout, material.on_mesh(self.layout.mesh), *key[1:]
                )
            else:
                self._sampled[key] = Coefficient(1 / value if inverse else value)
        return self._sampled[key]

    def surface(self, sides: str | Collection[str], axis: int | None = None) -> Coefficient:
        """The delta function of `sides`. A field times this is a boundary integral, as weak
        boundary conditions need. An `axis` picks the faces that are normal to it: it multiplies
        by the square of the normal's component along it."""
        names = [sides] if isinstance(sides, str) else sides
        names = [checks.choice("side", name, self.boundaries) for name in names]
        normals = self.surface_normals(names)
        if axis is None:
            return sum((normals[k, k] for k in range(self.dimension)), Coefficient(0.0))
        if checks.integer("axis", axis) not in range(self.dimension):
            raise ValueError(f"axis must be from 0 to {self.dimension - 1}, got {axis!r}")
        self._surface_axes.setdefault(tuple(names), set()).add(axis)
        return normals[axis, axis]

    def surface_normals(self, sides: Collection[str]) -> Tensor:
        """The delta function of `sides` times n nᵀ, for their unit normal n."""
        layout, faces = self.layout, self.layout.mesh.on_sides(sides)
        deltas = [Coefficient(0.0)] * self.dimension
        for axis in np.flatnonzero(faces.any(axis=(0, 2))).tolist():
            weights = layout.operators[axis].weights
            values = np.zeros((layout.count, len(weights)))
            for end in (0, 1):
                values[faces[layout.elements, axis, end], -end] = 1 / weights[-end]
            deltas[axis] = Coefficient(along(axis, self.dimension, values) / layout.widths[axis])
        if layout.geometry is None or not faces[~layout.mesh.is_box].any():
            return diagonal(deltas)
        on_boxes = as_matrix(diagonal(deltas), self.dimension)
        # Column k is normal to the faces of axis k, and its length is their area over the volume.
        gradients = pushforward("Hcurl", layout.geometry.frame)
        scaled = gradients / np.linalg.norm(gradients, axis=-2, keepdims=True)
        curved = scaled @ layout.geometry.curved_part(on_boxes) @ gradients.swapaxes(-1, -2)
        return Tensor(
            [list(map(Coefficient, row)) for row in layout.geometry.merged(curved, on_boxes)]
        )

    def check_surfaces(self) -> None:
        """Refuse sides whose `surface` was asked for only along axes where it is zero."""
        for sides, axes in self._surface_axes.items():
            faces = self.layout.mesh.on_sides(sides)
            normals = np.flatnonzero(faces.any(axis=(0, 2))).tolist()
            if normals and axes.isdisjoint(normals) and not faces[~self.layout.mesh.is_box].any():
                raise ValueError(
                    f"grid.surface: axis must be normal to {', '.join(sides)}, and so be "
                    f"{' or '.join(map(str, normals))} or be left out, got {min(axes)}"
                )

    def source(self, space: str, components: str | Sequence[str]) -> Form:
        """The sum of the user's sources with these component names, as a field in `space`.

        It is zero if there are none, and must enter the right-hand side linearly.
        """
        space = checks.choice("space", space, (*SPACES, POINTS))
        names = (components,) if isinstance(components, str) else tuple(components)
        return self.sources.form(space, names)
