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
    pairs = list(itertools.combinations_with_replacement(block, 2))
    coupling = [(i, j) for i in block for j in range(3) if j not in block]
    by_element = (
        _ByElement(layout)
        if isinstance(layout.mesh, CurvedMesh) or layout.geometry or layout.mesh.regions
        else None
    )

    def sample(slots: slice) -> list[Floats]:
        chosen = np.arange(slots.start, slots.stop)
        if by_element is None:
            values = _averaged(layout, material, mean, inverse, space, chosen)
            return [values.entry(i, j) for i, j in pairs + coupling]
        values, cut = by_element.sample(material, chosen)
        values = values.inverse() if inverse else values
        entries = [values.entry(i, j) for i, j in pairs + coupling]
        if len(cut):
            means = _averaged(layout, material, mean, inverse, space, chosen[cut])
            shape = (len(chosen), *layout.shape(layout.nodal))
            entries = [np.array(np.broadcast_to(one, shape)) for one in entries]
            for one, (i, j) in zip(entries, pairs + coupling, strict=True):
                one[cut] = means.entry(i, j)
        return entries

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


class _ByElement:
    """Reads materials on a mesh that follows their surfaces. A node on a curved face lies on the
    surface only nearly, so its element decides which side it is on."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._found: dict[Material, tuple[Ints, Bools]] = {}

    def sample(self, material: Material, slots: Ints) -> tuple[Sampled, Ints]:
        """The values at the nodes, and which of the elements are boxes that need averaging."""
        layout, elements = self._layout, self._layout.elements[slots]
        values = material.in_layers(
            layout.coordinates(slots), lambda one: self._layers(one, elements)
        )
        cut = np.zeros(len(slots), dtype=bool)
        if not any(isinstance(shape, Region) for one in self._found for shape in one.shapes):
            for _, is_cut in self._found.values():
                cut |= is_cut[elements] & layout.mesh.is_box[elements]
        return values, np.flatnonzero(cut)

    def _layers(self, material: Material, elements: Ints) -> Ints:
        layout, mesh = self._layout, self._layout.mesh
        if material not in self._found:
            self._found[material] = element_layers(material.shapes, mesh, material.layers)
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
    x = layout.coordinates(slots)
    values = material.averaged(x, lower, upper, mean)
    values = values.inverse() if inverse else values
    if not space or not len(cut := _cut_elements(layout, material, slots)):
        return values
    at, low, high = (tuple(part[cut] for part in one) for one in (x, lower, upper))
    compliance = material.averaged(at, low, high, "arithmetic" if inverse else "harmonic")
    compliance = compliance if inverse else compliance.inverse()
    normals = nearest_normals(material.shapes, at)
    tensors = np.broadcast_to(values.as_tensor(), (*np.broadcast(*x).shape, 3, 3)).copy()
    total = Sampled(tensors[cut], True).inverse().values
    total += missing_compliance(compliance, normals, layout.lines, space)
    tensors[cut] = Sampled(total, True).inverse().values
    return Sampled(tensors, True)


def _cut_elements(layout: Layout, material: Material, slots: Ints) -> Ints:
    """Which of these elements a shape's surface passes through."""
    mesh, elements = layout.mesh, layout.elements[slots]
    lower, upper = mesh.element_lower[elements].T, mesh.element_upper[elements].T
    slack = ROUNDING * max(map(abs, (*mesh.lower, *mesh.upper)))
    crossed = [classify(shape, lower, upper, slack)[1] for shape in material.shapes]
    return np.flatnonzero(np.any(crossed, axis=0))


def gather(layout: Layout, sample: Callable[[slice], Sequence[Floats]]) -> list[Coefficient]:
    """Sample chunk by chunk, and keep no axis along which every rank finds a constant."""
    chunks = list(layout.chunks(cost=32))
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
