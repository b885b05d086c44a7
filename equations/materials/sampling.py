"""Materials and other functions of position, as coefficients at a mesh's nodes."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.equations.materials.cut_elements import missing_compliance, nearest_normals
from sbpfdec.equations.materials.material import Material
from sbpfdec.equations.materials.means import Mean
from sbpfdec.equations.materials.sampled import ROUNDING, Sampled
from sbpfdec.meshes.curved.curved_mesh import CurvedMesh
from sbpfdec.meshes.shapes.fractions import classify
from sbpfdec.meshes.shapes.primitives import Shape
from sbpfdec.meshes.shapes.region import Region, element_layers, layers_at
from sbpfdec.operators.derham.coefficients import Coefficient, Tensor
from sbpfdec.operators.kernels.memory.geometry import on_grid
from sbpfdec.operators.kernels.memory.layout import Layout


def sample_material(
    layout: Layout,
    material: Material,
    mean: Mean,
    block: tuple[int, ...],
    inverse: bool,
    space: str | None,
) -> Coefficient | Tensor:
    """With a `space`, the result will multiply a field that lies in it."""
    material.check_mean(mean)
    for part in material.parts:
        part.check_dimension(layout.dimension)
    pairs = list(itertools.combinations_with_replacement(block, 2))
    coupling = [(i, j) for i in block for j in range(3) if j not in block]
    follows_surfaces = isinstance(layout.mesh, CurvedMesh) or layout.geometry or layout.mesh.regions
    elements = _FittedElements(layout, material) if follows_surfaces else _Boxes(layout, material)
    step = next(layout.chunks(cost=32)).stop

    def sample(slots: slice) -> list[Floats]:
        """Only the elements that a surface cuts need means, which are costly."""
        is_cut, parts = elements.is_cut[slots], []
        if len(whole := slots.start + np.flatnonzero(~is_cut)):
            x = layout.coordinates(whole)
            values = material.in_layers(x, lambda one: elements.layers(one, whole))
            parts.append((whole, values.inverse() if inverse else values))
        cut = slots.start + np.flatnonzero(is_cut)
        for batch in (cut[first : first + step] for first in range(0, len(cut), step)):
            parts.append((batch, _averaged(layout, material, mean, inverse, space, batch)))
        return [
            _merged(slots, layout.dimension, [(where, one.entry(i, j)) for where, one in parts])
            for i, j in pairs + coupling
        ]

    entries = dict(zip(pairs + coupling, gather(layout, sample), strict=True))
    for i, j in coupling:
        if entries[i, j]:
            raise ValueError(
                f"{material.name} must not couple {'xyz'[i]} and {'xyz'[j]} in "
                f"{layout.dimension}D, but that entry of the tensor is not zero"
            )
    first = entries[pairs[0]]
    is_scalar = all(
        np.array_equal(entries[i, j].array, first.array) if i == j else not entries[i, j]
        for i, j in pairs
    )
    if not layout.world.any(not is_scalar):
        return first
    return Tensor([[entries[min(i, j), max(i, j)] for j in block] for i in block])


def _merged(slots: slice, dimension: int, parts: Sequence[tuple[Ints, Floats]]) -> Floats:
    """The values in a range of slots, from those in parts of it."""
    first = parts[0][1]
    if len(parts) == 1 or all(one.ndim == 0 and one == first for _, one in parts):
        return first
    shape = np.broadcast_shapes(*(one.shape[1:] for _, one in parts), (1,) * dimension)
    result = np.empty((slots.stop - slots.start, *shape))
    for where, values in parts:
        result[where - slots.start] = values
    return result


class _Boxes:
    """Tells the elements of a mesh of boxes apart: `is_cut` says for each slot whether a surface
    passes through it, and `layers` which layer fills each of the others."""

    def __init__(self, layout: Layout, material: Material) -> None:
        self._layout, shapes = layout, [shape for one in material.parts for shape in one.shapes]
        self.is_cut = _classified(layout, shapes, np.arange(layout.count))[1]

    def layers(self, material: Material, slots: Ints) -> Ints:
        return _classified(self._layout, material.shapes, slots)[0]


class _FittedElements:
    """The same on a mesh that follows the surfaces. A node on a curved face lies on the surface
    only nearly, so its element decides which side it is on. Only boxes count as cut."""

    def __init__(self, layout: Layout, material: Material) -> None:
        self._layout, mesh = layout, layout.mesh
        self._found = {
            one: element_layers(one.shapes, mesh, one.layers)
            for one in material.parts
            if one.shapes and one.constant is None
        }
        is_cut = np.zeros(mesh.n_elements, dtype=bool)
        if not any(isinstance(shape, Region) for one in self._found for shape in one.shapes):
            for _, crossed in self._found.values():
                is_cut |= crossed & mesh.is_box
        self.is_cut = is_cut[layout.elements]

    def layers(self, material: Material, slots: Ints) -> Ints:
        layout, mesh = self._layout, self._layout.mesh
        elements = layout.elements[slots]
        top, cut = self._found[material][0][elements], self._found[material][1][elements]
        layers = top.reshape(-1, *[1] * mesh.dimension)
        if cut.any():
            places = on_grid(
                elements[cut], [one.nodes.clip(1e-4, 1 - 1e-4) for one in layout.operators]
            )
            layers = layers + np.zeros(layout.shape(layout.nodal), np.int64)
            layers[cut] = layers_at(material.shapes, mesh, places[0], mesh.map_points(*places))
        return layers


def _averaged(
    layout: Layout, material: Material, mean: Mean, inverse: bool, space: str | None, slots: Ints
) -> Sampled:
    """In boxes, with means over the cells of the nodes. A cell is as wide as its node's weight."""
    edges = [np.append(0, np.append(np.cumsum(o.weights)[:-1], 1)) for o in layout.operators]
    lower = layout.coordinates(slots, [e[:-1] for e in edges], inside=False)
    upper = layout.coordinates(slots, [e[1:] for e in edges], inside=False)
    x, slack = layout.coordinates(slots), _slack(layout)
    values = material.averaged(x, lower, upper, mean, slack)
    values = values.inverse() if inverse else values
    if not space:
        return values
    compliance = material.averaged(x, lower, upper, "arithmetic" if inverse else "harmonic", slack)
    compliance = compliance if inverse else compliance.inverse()
    normals = nearest_normals(material.shapes, x)
    tensors = np.broadcast_to(values.as_tensor(), (*np.broadcast(*x).shape, 3, 3))
    total = Sampled(tensors, True).inverse().values
    total += missing_compliance(compliance, normals, layout.lines, space)
    return Sampled(total, True).inverse()


def _slack(layout: Layout) -> float:
    """It is the whole mesh's, so that no value depends on the elements that it is sampled with."""
    return ROUNDING * max(map(abs, (*layout.mesh.lower, *layout.mesh.upper)))


def _classified(layout: Layout, shapes: Sequence[Shape], slots: Ints) -> tuple[Ints, Bools]:
    """The layer that shows at each element's centre, and whether a surface passes through it."""
    mesh, elements = layout.mesh, layout.elements[slots]
    lower, upper = mesh.element_lower[elements].T, mesh.element_upper[elements].T
    top, is_cut = np.zeros(len(slots), np.int64), np.zeros(len(slots), bool)
    for k, shape in enumerate(shapes, start=1):
        inside, crossed = classify(shape, lower, upper, _slack(layout))
        top[inside], is_cut = k, is_cut | crossed
    return top.reshape(-1, *[1] * layout.dimension), is_cut


def gather(layout: Layout, sample: Callable[[slice], Sequence[Floats]]) -> list[Coefficient]:
    """Sample chunk by chunk, and keep no axis along which every rank finds a constant."""
    chunks = list(layout.chunks(cost=8))
    parts = [[_compressed(one, layout.dimension) for one in sample(slots)] for slots in chunks]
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
