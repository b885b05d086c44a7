"""The metric of curved elements.

Every element is treated as a box, bent by a map with the Jacobian A. The complex lives on that
box, and Piola's maps take its values to physical ones. A curved element's box is the unit cube.
Any other is the element itself, where A is the identity and the terms for curved ones vanish.
"""

import functools
from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.meshes.mesh import Mesh

_ROUNDING = 2e-14  # relative to the largest entry of a matrix
INWARD = 4e-15  # in reference coordinates


def box_widths(mesh: Mesh, elements: Ints | slice) -> Floats:
    """[..., axis]: the widths of the elements' boxes."""
    return np.where(mesh.is_box[elements][..., None], mesh.element_widths[elements], 1.0)


def frames(mesh: Mesh, elements: Ints, reference: Sequence[Floats]) -> Floats:
    """[..., i, k]: A, at the places of `mesh.map_points`."""
    jacobians = mesh.map_jacobians(elements, reference)
    result = jacobians / box_widths(mesh, elements)[..., None, :]
    shape = np.broadcast_shapes(np.shape(elements), *(np.shape(xi) for xi in reference))
    return np.broadcast_to(result, (*shape, mesh.dimension, mesh.dimension))


def cofactors(matrices: Floats) -> Floats:
    """det A · A⁻ᵀ. For many small matrices this is far quicker than a factorisation."""
    size = matrices.shape[-1]
    if size < 3:
        return matrices[..., ::-1, ::-1] * [[1, -1], [-1, 1]] if size == 2 else matrices**0
    result = np.empty(matrices.shape)
    for i, k in np.ndindex(3, 3):
        result[..., i, k] = matrices[..., i - 2, k - 2] * matrices[..., i - 1, k - 1]
        result[..., i, k] -= matrices[..., i - 2, k - 1] * matrices[..., i - 1, k - 2]
    return result


def determinants(matrices: Floats) -> Floats:
    return np.asarray(np.vecdot(matrices[..., 0, :], cofactors(matrices)[..., 0, :]))


def inverses(matrices: Floats) -> Floats:
    minors = cofactors(matrices)
    scale = np.vecdot(matrices[..., 0, :], minors[..., 0, :])
    return np.asarray(minors.swapaxes(-1, -2) / scale[..., None, None])


def pushforward(space: str, frame: Floats) -> Floats:
    """From a field's values on the box to its physical components."""
    if space == "Hcurl":
        return inverses(frame).swapaxes(-1, -2)
    scale = determinants(frame)[..., None, None]
    return frame / scale if space == "Hdiv" else 1 / scale if space == "L2" else scale**0


def pullback(space: str, frame: Floats) -> Floats:
    """The inverse of `pushforward`."""
    if space in ("Hcurl", "Hdiv"):
        return (frame if space == "Hcurl" else cofactors(frame)).swapaxes(-1, -2)
    return 1 / pushforward(space, frame)


def load_map(space: str, frame: Floats) -> Floats:
    """From physical components f to the values g with ∫ f · φ = ∫ g · φ̂ over the box, for each
    field φ of the space and its pullback φ̂."""
    return pushforward(space, frame).swapaxes(-1, -2) * determinants(frame)[..., None, None]


def on_grid(elements: Ints, reference: Sequence[Floats]) -> tuple[Ints, list[Floats]]:
    """Elements and positions along each axis, shaped to broadcast to [element, node, ...]."""
    return elements.reshape(-1, *[1] * len(reference)), [xi[None] for xi in np.ix_(*reference)]


def grid_points(
    mesh: Mesh, elements: Ints, reference: Sequence[Floats], inside: bool
) -> tuple[Floats, ...]:
    """[element, node, ...] for each coordinate. With `inside`, points on faces move inward."""
    moved = [xi.clip(INWARD, 1 - INWARD) if inside else xi for xi in reference]
    return mesh.map_points(*on_grid(elements, moved))


class Geometry:
    """A at the nodes of those of the `elements` that are not boxes.

    Attributes:
        slots: which of the `elements` those are.
    """

    def __init__(self, mesh: Mesh, elements: Ints, nodes: Sequence[Floats]) -> None:
        self._mesh, self._elements, self._nodes = mesh, elements, nodes
        self.slots: Ints = np.flatnonzero(~mesh.is_box[elements])
        self.shape = (len(elements), *map(len, nodes))
        self.products: dict[tuple[str, str], list[list[Floats]]] = {}  # kept for the forms

    @functools.cached_property
    def frame(self) -> Floats:
        """[curved element, node, ..., i, k]."""
        return frames(self._mesh, *on_grid(self._elements[self.slots], self._nodes))

    @functools.cached_property
    def mixes(self) -> Bools:
        """[curved element, 1, ..., i, k]: whether that entry of A is anywhere not zero."""
        sizes = np.abs(self.frame).max(axis=tuple(range(1, len(self.shape))), keepdims=True)
        return np.asarray(sizes > _ROUNDING * sizes.max(axis=(-2, -1), keepdims=True))

    @functools.cached_property
    def volume(self) -> Floats:
        """[slot, node, ...]: det A."""
        return self.merged(determinants(self.frame)[..., None, None], [[np.ones(())]])[0][0]

    def curved_part(self, rows: Sequence[Sequence[Floats]]) -> Floats:
        """A matrix of coefficients as [curved element, node, ..., i, k]."""
        return np.moveaxis(
            np.array([[np.broadcast_to(one, self.shape)[self.slots] for one in r] for r in rows]),
            (0, 1),
            (-2, -1),
        )

    def merged(self, curved: Floats, boxes: Sequence[Sequence[Floats]]) -> list[list[Floats]]:
        """The matrix of coefficients that is `curved` in curved elements and `boxes` elsewhere.
        Rounding errors are removed where they would hide a zero or a constant from the kernels."""
        nodes = tuple(range(1, len(self.shape)))
        noise = _ROUNDING * np.abs(curved).max(axis=(-2, -1)).max(axis=nodes, keepdims=True)
        result = [[np.array(np.broadcast_to(one, self.shape)) for one in row] for row in boxes]
        for i, k in np.ndindex(curved.shape[-2:]):
            values = curved[..., i, k]
            for axis in (*nodes, None):
                plain = 0.0 if axis is None else values.take([0], axis)
                is_plain = (np.abs(values - plain) <= noise).all(axis=nodes, keepdims=True)
                values = np.where(is_plain, plain, values)
            result[i][k][self.slots] = values
            if k < i and (np.abs(values - result[k][i][self.slots]) <= noise).all():
                # The kernels then read one table for both.
                result[i][k][self.slots] = result[k][i][self.slots]
        return result
