"""The faces that this rank needs of other ranks' elements, and those that they need of its own."""

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.schemes.sat.layout import SeparateLayout


def opposite_faces(mesh: Mesh, elements: Ints) -> Ints:
    """[element, face]: the number of each face in the neighbour across it."""
    faces = np.arange(2 * mesh.dimension)
    if mesh.orientations is None:
        return np.tile(faces ^ 1, (len(elements), 1))
    signed = mesh.orientations[elements[:, None], faces // 2, faces % 2, faces // 2]
    return np.asarray(2 * (np.abs(signed).clip(1) - 1) + ((faces % 2) ^ (signed > 0)))


class Halo:
    """Every rank that has a part in a mortar works all of it out, and so needs all its faces.

    Attributes:
        count: the number of faces that arrive.
        size: the entries that they take in each component.
    """

    def __init__(self, layout: SeparateLayout) -> None:
        self._layout, self._faces, rank = layout, 2 * layout.dimension, layout.world.rank
        self._keys = np.empty(0, np.int64)
        self._slots: dict[int, Ints] = {}
        self._nodes: dict[int, Ints] = {}
        self._arriving: dict[int, slice] = {}
        if layout.world.size > 1:
            users, keys = self._needs()
            owners = layout.owners[keys // self._faces]
            self._keys = np.unique(keys[users == rank])
            bounds = np.searchsorted(self._keys, layout.partition * self._faces).tolist()
            for other in np.unique(users[owners == rank]).tolist():
                elements, faces = np.divmod(
                    np.unique(keys[(users == other) & (owners == rank)]), self._faces
                )
                slots = self._slots[other] = layout.slots[elements]
                nodes = layout.tables.padded_faces[faces] * layout.lanes
                self._nodes[other] = (layout.origins(slots)[:, None] + nodes).ravel()
                self._arriving[other] = slice(*bounds[other : other + 2])
        self.count = len(self._keys)
        self.size = self.count * layout.tables.largest_face

    def places(self, elements: Ints, faces: Ints) -> Ints:
        """The numbers of these faces among those that arrive."""
        return np.searchsorted(self._keys, elements * self._faces + faces)

    def fetch_traces(self, source: Floats, extra: Floats) -> None:
        """Fill the start of each component of `extra` from the other ranks' `source`."""
        if self.count:
            components, step = source.reshape(len(extra), -1), self._layout.tables.largest_face
            self._exchange(components, self._nodes, extra, step)

    def fetch_values(self, own: Floats, arriving: Floats) -> None:
        """The same for one value per element, which arrives once for each face."""
        if self.count:
            self._exchange(own[None], self._slots, arriving[None], 1)

    def _exchange(self, source: Floats, places: dict[int, Ints], target: Floats, step: int) -> None:
        parts = {r: target[:, p.start * step : p.stop * step] for r, p in self._arriving.items()}
        sends = {rank: source.take(entries, axis=1) for rank, entries in places.items()}
        receives = {rank: np.empty(part.shape) for rank, part in parts.items()}
        self._layout.world.exchange(sends, receives).wait()
        for rank, part in parts.items():
            part[:] = receives[rank]

    def _needs(self) -> tuple[Ints, Ints]:
        """Pairs of a rank and a face of another rank that it needs, as element · faces + face."""
        mesh, owner = self._layout.mesh, self._layout.owners
        neighbours = mesh.neighbours.reshape(-1, self._faces)
        elements, faces = np.nonzero(
            (neighbours >= 0) & (owner.take(neighbours, mode="clip") != owner[:, None])
        )
        opposite = opposite_faces(mesh, elements)[np.arange(len(faces)), faces]
        users, keys = [owner[elements]], [neighbours[elements, faces] * self._faces + opposite]
        members, rows = np.delete(mesh.hanging, (1, 2), axis=1), mesh.hanging
        row, user, member = np.nonzero(owner[members][:, :, None] != owner[members][:, None])
        users.append(owner[members[row, user]])
        keys.append(
            members[row, member] * self._faces + ((2 * rows[row, 1] + rows[row, 2]) ^ (member > 0))
        )
        return np.concatenate(users), np.concatenate(keys)
