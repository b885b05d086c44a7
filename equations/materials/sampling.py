"""Materials and other functions of position, as coefficients at a mesh's nodes."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.equations.materials.cut_elements import missing_compliance, nearest_normals
from sbpfdec.equations.materials.material import ROUNDING, Material, Mean, Sampled
from sbpfdec.meshes.shapes.fractions import classify
from sbpfdec.operators.derham.coefficients import Coefficient, Tensor
from sbpfdec.operators.kernels.memory.layout import Layout


def sample_material(
    layout: Layout,
    material: Material,
    mean: Mean,
    block: tuple[int, ...],
    inverse: bool,
    space: str | None,
) -> Coefficient | Tensor:
    """With a `space`, the result is the stiffness of a field that lies in it."""
    pairs = list(itertools.combinations_with_replacement(block, 2))
    coupling = [(i, j) for i in block for j in range(3) if j not in block]
    # A node's cell is as wide as its quadrature weight.
    edges = [np.append(0, np.append(np.cumsum(o.weights)[:-1], 1)) for o in layout.operators]

    def sample(slots: slice) -> list[Floats]:
        lower = layout.coordinates(slots, [e[:-1] for e in edges], inside=False)
        upper = layout.coordinates(slots, [e[1:] for e in edges], inside=False)
        values = material.averaged(layout.coordinates(slots), lower, upper, mean)
        values = values.inverse() if inverse else values
        if space and len(cut := _cut_elements(layout, material, slots)):
            x = layout.coordinates(slots)
            at, low, high = (tuple(part[cut] for part in one) for one in (x, lower, upper))
            compliance = material.averaged(at, low, high, "arithmetic" if inverse else "harmonic")
            compliance = compliance if inverse else compliance.inverse()
            normals = nearest_normals(material.shapes, at)
            tensors = np.broadcast_to(values.as_tensor(), (*np.broadcast(*x).shape, 3, 3)).copy()
            total = Sampled(tensors[cut], True).inverse().values
            total += missing_compliance(compliance, normals, layout.lines, space)
            tensors[cut] = Sampled(total, True).inverse().values
            values = Sampled(tensors, True)
        return [values.entry(i, j) for i, j in pairs + coupling]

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


def _cut_elements(layout: Layout, material: Material, slots: slice) -> Ints:
    """Which of these elements a shape's surface passes through."""
    mesh, elements = layout.mesh, layout.elements[slots]
    lower, upper = mesh.element_lower[elements].T, mesh.element_upper[elements].T
    slack = ROUNDING * max(map(abs, (*mesh.lower, *mesh.upper)))
    crossed = [classify(shape, lower, upper, slack)[1] for shape in material.shapes]
    return np.flatnonzero(np.any(crossed, axis=0))


def gather(layout: Layout, sample: Callable[[slice], Sequence[Floats]]) -> list[Coefficient]:
    """Sample chunk by chunk, and keep no axis along which every rank finds a constant."""
    chunks = list(layout.chunks(cost=4))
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
