"""What an equation may know about the mesh that it is being discretized on."""

import functools
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.equations.boundaries.conditions import Condition, plain_name
from sbpfdec.equations.materials.cut_elements import missing_compliance, nearest_normals
from sbpfdec.equations.materials.material import ROUNDING, Material, Mean, Sampled
from sbpfdec.equations.sources.excitation import Excitation
from sbpfdec.meshes.shapes.fractions import classify
from sbpfdec.operators.derham.coefficients import Coefficient, Tensor
from sbpfdec.operators.derham.forms import POINTS, SPACES, Form
from sbpfdec.operators.derham.projection import sampled
from sbpfdec.operators.kernels.expression import Pointwise
from sbpfdec.operators.kernels.memory.layout import Layout, along


class Grid:
    """Positions, time, coefficients and boundaries, for use in an equation's methods.

    Attributes:
        dimension: that of the mesh.
        boundaries: the name of the boundary condition on each open side.
    """

    def __init__(
        self,
        layout: Layout,
        boundaries: Mapping[str, Condition],
        excitation: Excitation | None = None,
    ) -> None:
        self.layout = layout
        self._excitation = excitation or Excitation(layout)
        self.dimension: int = layout.dimension
        self.boundaries: Mapping[str, str] = {s: plain_name(c) for s, c in boundaries.items()}
        self._conditions = dict(boundaries)
        self._schemes: dict[int, object] = {}  # what the built-in equations have made of this grid
        self._sampled: dict[object, Coefficient | Tensor] = {}

    @functools.cached_property
    def x(self) -> tuple[Coefficient, ...]:
        """The coordinates."""
        return tuple(self._gather(self.layout.coordinates))

    @functools.cached_property
    def t(self) -> Form:
        """The time. An equation that uses it counts as nonlinear."""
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

        return self._gather(sample)[0]

    def material(
        self,
        material: Material,
        mean: Mean = "arithmetic",
        axes: Sequence[int] | None = None,
        inverse: bool = False,
        _space: str | None = None,
    ) -> Coefficient | Tensor:
        """A material at the nodes, or its inverse, with the `mean` taken where a shape's surface
        passes a node. Of a tensor, the block of `axes`: by default the mesh's directions."""
        if material.constant is not None:
            return Coefficient(1 / material.constant if inverse else material.constant)
        block = tuple(range(self.dimension) if axes is None else axes)
        key = (material, mean, block, inverse, _space)
        if key not in self._sampled:
            self._sampled[key] = self._sample_material(*key)
        return self._sampled[key]

    def surface(self, sides: str | Collection[str], axis: int) -> Coefficient:
        """The delta function of those faces of `sides` that are normal to `axis`: a field times
        this is a boundary integral, as weak boundary conditions need."""
        layout = self.layout
        names = [sides] if isinstance(sides, str) else sides
        names = [checks.choice("side", name, self.boundaries) for name in names]
        ends = [layout.mesh.on_sides(names)[:, axis, end] for end in (0, 1)]
        if not np.any(ends):
            return Coefficient(0.0)
        weights = layout.operators[axis].weights
        values = np.zeros((layout.count, len(weights)))
        for end, flags in enumerate(ends):
            values[flags[layout.elements], -end] = 1 / weights[-end]
        return Coefficient(along(axis, self.dimension, values) / layout.widths[axis])

    def source(self, space: str, components: str | Sequence[str]) -> Form:
        """The sum of the user's sources with these component names, as a field in `space`.

        It is zero if there are none, and must enter the right-hand side linearly.
        """
        space = checks.choice("space", space, (*SPACES, POINTS))
        names = (components,) if isinstance(components, str) else tuple(components)
        return self._excitation.form(space, names)

    def _sample_material(
        self,
        material: Material,
        mean: Mean,
        block: tuple[int, ...],
        inverse: bool,
        space: str | None,
    ) -> Coefficient | Tensor:
        """With a `space`, the result is the stiffness of a field that lies in it."""
        layout = self.layout
        pairs = list(itertools.combinations_with_replacement(block, 2))
        coupling = [(i, j) for i in block for j in range(3) if j not in block]
        # A node's cell is as wide as its quadrature weight.
        edges = [np.append(0, np.append(np.cumsum(o.weights)[:-1], 1)) for o in layout.operators]

        def sample(slots: slice) -> list[Floats]:
            lower = layout.coordinates(slots, [e[:-1] for e in edges], inside=False)
            upper = layout.coordinates(slots, [e[1:] for e in edges], inside=False)
            values = material.averaged(layout.coordinates(slots), lower, upper, mean)
            values = values.inverse() if inverse else values
            if space and len(cut := self._cut_elements(material, slots)):
                x = layout.coordinates(slots)
                at, low, high = (tuple(part[cut] for part in one) for one in (x, lower, upper))
                compliance = material.averaged(
                    at, low, high, "arithmetic" if inverse else "harmonic"
                )
                compliance = compliance if inverse else compliance.inverse()
                normals = nearest_normals(material.shapes, at)
                tensors = np.broadcast_to(
                    values.as_tensor(), (*np.broadcast(*x).shape, 3, 3)
                ).copy()
                total = Sampled(tensors[cut], True).inverse().values
                total += missing_compliance(compliance, normals, layout.lines, space)
                tensors[cut] = Sampled(total, True).inverse().values
                values = Sampled(tensors, True)
            return [values.entry(i, j) for i, j in pairs + coupling]

        entries = dict(zip(pairs + coupling, self._gather(sample), strict=True))
        for i, j in coupling:
            if entries[i, j]:
                raise ValueError(
                    f"{material.name} must not couple {'xyz'[i]} and {'xyz'[j]} in "
                    f"{self.dimension}D, but that entry of the tensor is not zero"
                )
        first = entries[pairs[0]]
        is_scalar = all(
            np.array_equal(entries[i, j].array, first.array) if i == j else not entries[i, j]
            for i, j in pairs
        )
        if not layout.world.any(not is_scalar):
            return first
        return Tensor([[entries[min(i, j), max(i, j)] for j in block] for i in block])

    def _cut_elements(self, material: Material, slots: slice) -> Ints:
        """Which of these elements a shape's surface passes through."""
        mesh, elements = self.layout.mesh, self.layout.elements[slots]
        lower, upper = mesh.element_lower[elements].T, mesh.element_upper[elements].T
        slack = ROUNDING * max(map(abs, (*mesh.lower, *mesh.upper)))
        crossed = [classify(shape, lower, upper, slack)[1] for shape in material.shapes]
        return np.flatnonzero(np.any(crossed, axis=0))

    def _gather(self, sample: Callable[[slice], Sequence[Floats]]) -> list[Coefficient]:
        """Sample chunk by chunk, and keep no axis along which every rank finds a constant."""
        layout = self.layout
        chunks = list(layout.chunks(cost=4))
        parts = [[_compressed(one, self.dimension) for one in sample(slots)] for slots in chunks]
        result = []
        for pieces in zip(*parts, strict=True):
            shape = layout.world.max(np.max([piece.shape[1:] for piece in pieces], axis=0))
            lowest = layout.world.min(min(float(piece.min()) for piece in pieces))
            if lowest == layout.world.max(max(float(piece.max()) for piece in pieces)):
                result.append(Coefficient(lowest))
                continue
            values = np.empty((layout.count, *shape))
            for slots, piece in zip(chunks, pieces, strict=True):
                values[slots] = piece
            result.append(Coefficient(values))
        return result


def _compressed(values: Floats, dimension: int) -> Floats:
    values = values.reshape((1,) * (dimension + 1 - values.ndim) + values.shape)
    for axis in range(1, dimension + 1):
        first = values.take([0], axis=axis)
        if (values == first).all():
            values = first
    return values
