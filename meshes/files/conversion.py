"""From the cells of a file to quadrilaterals or hexahedra, with their names."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.meshes.curved.elements import Elements, label_rows
from sbpfdec.meshes.files.cells import Cell, Contents


def _keys(nodes: Ints, subsets: Iterable[Sequence[int]], width: int) -> Ints:
    """[cell, subset, width]: each subset's nodes, sorted and padded, by which it is recognised."""
    parts = [np.sort(nodes[:, subset], axis=1) for subset in subsets]
    padded = [np.pad(p, ((0, 0), (0, width - p.shape[1])), constant_values=-1) for p in parts]
    return np.stack(padded, axis=1)


class Conversion:
    """The cells of the highest dimension. If any is no quadrilateral or hexahedron, all are split.

    Attributes:
        elements: their `origins` are the cells' numbers.
        sides, regions: as `CurvedMesh` takes them.
    """

    def __init__(self, contents: Contents, points: Floats) -> None:
        d = self._dimension = points.shape[1]
        self._contents = contents
        sizes = [len(nodes) for _, nodes in contents.blocks]
        numbers = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        blocks = [(*block, own) for block, own in zip(contents.blocks, numbers, strict=True)]
        self._bodies = _by_kind([block for block in blocks if block[0].dimension == d])
        self._skins = _by_kind([block for block in blocks if block[0].dimension == d - 1])

        # Version 2.2 repeats a cell for each group that it is in. `first` is the one that stays.
        cells, keys = self._whole_keys(self._bodies, 2**d)
        labels = label_rows(keys)
        first = np.full(sum(sizes), -1)
        first[cells] = cells[np.unique(labels, return_index=True)[1]][labels]
        self._bodies = [
            (cell, nodes[first[own] == own], own[first[own] == own])
            for cell, nodes, own in self._bodies
        ]
        self.regions: dict[str, Ints] = {}
        for name, members in contents.groups:
            if len(inside := first[members][first[members] >= 0]):
                self.regions[name] = np.union1d(self.regions.get(name, inside), inside)
        self.regions = dict(sorted(self.regions.items()))
        self.sides: list[str] = []
        self.elements = self._split(points, self._facet_sides(sum(sizes)))

    @staticmethod
    def _whole_keys(blocks: list[tuple[Cell, Ints, Ints]], width: int) -> tuple[Ints, Ints]:
        keys = [_keys(nodes, [range(len(cell.corners))], width)[:, 0] for cell, nodes, _ in blocks]
        cells = np.concatenate([np.empty(0, np.int64), *(own for *_, own in blocks)])
        return cells, np.vstack([np.empty((0, width), np.int64), *keys])

    def _facet_sides(self, count: int) -> Ints:
        """[cell, facet]: the number of its name in `sides`, or −1."""
        contents, width = self._contents, 2 ** (self._dimension - 1)
        facets = [_keys(nodes, cell.facets, width) for cell, nodes, _ in self._bodies]
        skins, skin_keys = self._whole_keys(self._skins, width)
        keys = np.vstack([skin_keys, *(part.reshape(-1, width) for part in facets)])
        labels = label_rows(keys)
        of_skin, of_facet = np.full(count, -1), np.full((count, 2 * self._dimension), -1)
        of_skin[skins], start = labels[: len(skins)], len(skins)
        for cell, _, own in self._bodies:
            end = start + len(own) * len(cell.facets)
            of_facet[own, : len(cell.facets)] = labels[start:end].reshape(-1, len(cell.facets))
            start = end

        is_outer = np.bincount(labels[len(skins) :], minlength=len(keys))[labels] == 1
        named = []
        for name, nodes in sorted(contents.node_groups.items(), key=lambda item: -len(item[1])):
            if name not in self.regions:
                held = (np.isin(keys[is_outer], nodes) | (keys[is_outer] < 0)).all(axis=1)
                named.append((name, labels[is_outer][held]))
        named += [(name, of_skin[members]) for name, members in contents.groups]
        named += [(name, of_facet[*pairs.T]) for name, pairs in contents.facet_groups]
        self.sides = sorted({name for name, _ in named})
        numbers = np.full(len(keys) + 1, -1)  # The spare last entry is for the label −1.
        for name, members in named:
            numbers[members[members >= 0]] = self.sides.index(name)
        return numbers[of_facet]

    def _split(self, points: Floats, facet_sides: Ints) -> Elements:
        d = self._dimension
        split = any(cell.is_simplicial for cell, *_ in self._bodies)
        count = 1 + max(cell.order for cell, *_ in self._bodies)
        keys, tables, sides, origins = [], [], [], []
        for cell, nodes, own in self._bodies:
            # Differences keep the rounding small where the cell is far from the origin.
            base = points[nodes[:, :1]]
            offsets = points[nodes] - base
            for corners, facets in cell.parts(split):
                keys.append(_keys(nodes, corners, 2**d if split else 1))
                matrix = cell.interpolation(corners, count).reshape(count**d, -1)
                tables.append((base + matrix @ offsets).reshape(-1, *[count] * d, d))
                sides.append(np.where(facets >= 0, facet_sides[own][:, facets], -1))
                origins.append(own)
        flat = np.concatenate(keys).reshape(-1, keys[0].shape[-1])
        vertices, table = label_rows(flat), np.concatenate(tables)
        positions = np.empty((vertices.max() + 1, d))
        positions[vertices] = table[:, *[slice(None, None, count - 1)] * d].reshape(-1, d)
        is_node = (flat >= 0).sum(axis=1) == 1
        positions[vertices[is_node]] = points[flat[is_node, 0]]
        elements = Elements.straight(positions, vertices.reshape(-1, *[2] * d))
        return dataclasses.replace(
            elements.curved(np.arange(len(table)), table),
            face_sides=np.concatenate(sides),
            origins=np.concatenate(origins),
        )


def _by_kind(blocks: list[tuple[Cell, Ints, Ints]]) -> list[tuple[Cell, Ints, Ints]]:
    """The blocks (kind, nodes, numbers), with those of one kind joined."""
    result = []
    for name in dict.fromkeys(cell.name for cell, nodes, _ in blocks if len(nodes)):
        cells, nodes, numbers = zip(*(b for b in blocks if b[0].name == name), strict=True)
        result.append((cells[0], np.concatenate(nodes), np.concatenate(numbers)))
    return result
