"""Which elements share each face, edge and vertex."""

import itertools
from collections.abc import Collection, Iterator

import numpy as np

from sbpfdec.core.arrays import Bools, Ints
from sbpfdec.meshes.mesh import Mesh


def turned_faces(mesh: Mesh) -> Bools:
    """[element, axis, end]: whether the neighbour's axes differ from the element's own."""
    if mesh.orientations is None:
        return np.zeros(mesh.neighbours.shape, dtype=bool)
    return np.asarray((mesh.orientations != np.arange(1, mesh.dimension + 1)).any(axis=-1))


class Entities:
    """The mesh entities at which the directions `axes` are at an end of the element.

    An element has a copy of one for each choice of ends: copy `element << len(axes) | ends`,
    with one bit per axis. Copies of the same entity carry the same label, the smallest of them.
    Elements that touch only across a hole's corner share nothing. Labels do not pass through a
    face whose neighbour is turned; `identify` does.
    """

    def __init__(self, mesh: Mesh, axes: tuple[int, ...]) -> None:
        self.mesh, self.axes = mesh, axes
        copies = np.arange(mesh.n_elements << len(axes))
        self.labels: Ints = copies.copy()
        pairs = list(self._glued())
        changed = True
        while changed:
            changed = False
            for one, other in pairs:
                left, right = self.labels[one], self.labels[other]
                if (left != right).any():
                    changed = True
                    np.minimum.at(self.labels, one, right)
                    np.minimum.at(self.labels, other, left)
        self.count = int((self.labels == copies).sum())

    def anywhere(self, flags: Bools) -> Bools:
        """For each copy, whether any copy of its entity is flagged."""
        flagged = np.zeros(len(self.labels), dtype=bool)
        flagged[self.labels[flags]] = True
        return flagged[self.labels]

    def touching(self, sides: Collection[str]) -> Bools:
        """For each copy, whether its entity lies on one of `sides`."""
        return self.on_faces(self.mesh.on_sides(sides))

    def on_faces(self, faces: Bools) -> Bools:
        """For each copy, whether its entity lies on one of the faces [element, axis, end]."""
        flags = np.zeros((self.mesh.n_elements, 1 << len(self.axes)), dtype=bool)
        if not faces.any():
            return flags.ravel()
        for ends, (bit, axis) in itertools.product(range(flags.shape[1]), enumerate(self.axes)):
            flags[:, ends] |= faces[:, axis, ends >> bit & 1]
        return self.anywhere(flags.ravel())

    def groups(self, selected: Bools) -> Iterator[Ints]:
        """The selected entities that have several copies, as an array [entity, copy] per count."""
        copies = np.flatnonzero(selected)
        copies = copies[np.argsort(self.labels[copies], kind="stable")]
        counts = np.bincount(self.labels)[self.labels[copies]]
        for count in np.flatnonzero(np.bincount(counts)):
            if count > 1:
                yield copies[counts == count].reshape(-1, count)

    def _glued(self) -> Iterator[tuple[Ints, Ints]]:
        bits = len(self.axes)
        for bit, axis in enumerate(self.axes):
            above = self.mesh.neighbours[:, axis, 1]
            below = np.flatnonzero((above >= 0) & ~turned_faces(self.mesh)[:, axis, 1])
            ends = np.array([ends for ends in range(1 << bits) if not ends >> bit & 1])
            yield (
                (below[:, None] << bits | ends | 1 << bit).ravel(),
                (above[below, None] << bits | ends).ravel(),
            )
        if bits == 2 and len(self.mesh.hanging):  # the two ends of a hanging face
            coarse, normal, side, *fine = self.mesh.hanging.T
            for end in (0, 1):
                corner = end << (1 - normal)
                yield (
                    coarse << 2 | side << normal | corner,
                    fine[end] << 2 | (1 - side) << normal | corner,
                )


def entity_classes(mesh: Mesh) -> list[Entities]:
    """Faces first and vertices last."""
    directions = range(mesh.dimension)
    return [
        Entities(mesh, axes)
        for count in directions
        for axes in itertools.combinations(directions, count + 1)
    ]
