"""The refinement trees behind a mesh, in integer coordinates."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.core.checks import fits_in_memory
from sbpfdec.meshes.tree.axis import Axis

MAX_LEVEL = 30


def check_size(elements: float, dimension: int) -> None:
    peak_bytes_per_element = 100 + 120 * dimension
    fits_in_memory(f"a mesh of {elements:,.0f} elements", elements * peak_bytes_per_element)


class Forest:
    """A uniform base grid whose cells are split recursively.

    Nodes are numbered as they are made: the base grid in C order, then groups of siblings, in
    which bit `k` of a child's offset is its half along axis `k`.
    """

    def __init__(self, axes: Sequence[Axis], base_level: int) -> None:
        self.axes = tuple(axes)
        self.dimension = len(axes)
        self.base_level = base_level
        self.depth = base_level
        self.base_shape = tuple(axis.roots << base_level for axis in axes)
        count = math.prod(self.base_shape)
        self.cells: Ints = np.indices(self.base_shape, np.int64).reshape(len(axes), -1).T.copy()
        self.levels: Ints = np.full(count, base_level, np.int64)
        self.first_child: Ints = np.full(count, -1, np.int64)
        self.is_hole: Bools = np.zeros(count, np.bool_)

    @classmethod
    def holding(cls, axes: Sequence[Axis], levels: Ints, cells: Ints) -> tuple[Self, Ints]:
        """The smallest forest with these cells, given along the Morton curve, and their nodes.
        All other leaves are holes."""
        forest = cls(axes, int(levels.min()))
        shifts = levels - forest.base_level
        nodes = np.ravel_multi_index([row >> shifts for row in cells.T], forest.base_shape)
        deeper = np.arange(len(nodes))
        for level in range(forest.base_level, int(levels.max())):
            deeper = deeper[levels[deeper] > level]
            parents, shifts = nodes[deeper], levels[deeper] - level - 1
            forest.split(parents[np.diff(parents, prepend=-1) != 0])
            halves = (((row[deeper] >> shifts) & 1) << k for k, row in enumerate(cells.T))
            nodes[deeper] = sum(halves, start=forest.first_child[parents])
        forest.is_hole[:] = True
        forest.is_hole[nodes] = False
        return forest, nodes

    def split(self, leaves: Ints) -> None:
        """Give each of these distinct leaves its children."""
        levels = self.levels[leaves] + 1
        deepest = int(levels.max())
        if deepest > MAX_LEVEL:
            raise ValueError(
                f"refine asks for level {deepest}, but a mesh is at most {MAX_LEVEL} levels deep, "
                "refinement_level included"
            )
        brood = 1 << self.dimension
        check_size(len(self.levels) + (brood - 1) * len(leaves), self.dimension)
        halves = (np.arange(brood)[:, None] >> np.arange(self.dimension)) & 1
        cells = (2 * self.cells[leaves, None] + halves).reshape(-1, self.dimension)
        self.first_child[leaves] = len(self.levels) + brood * np.arange(len(leaves))
        self.first_child = np.concatenate([self.first_child, np.full(len(cells), -1)])
        self.cells = np.concatenate([self.cells, cells])
        self.levels = np.concatenate([self.levels, levels.repeat(brood)])
        self.is_hole = np.concatenate([self.is_hole, self.is_hole[leaves].repeat(brood)])
        self.depth = max(self.depth, deepest)

    def find(self, levels: Ints, cells: Ints) -> Ints:
        """The node at each level and cell or, if there is none, the leaf that covers it."""
        shifts = levels - self.base_level
        nodes: Ints = cells[:, 0] >> shifts
        for k in range(1, self.dimension):
            nodes = nodes * self.base_shape[k] + (cells[:, k] >> shifts)
        if self.depth == self.base_level:
            return nodes
        active = np.arange(len(nodes))
        for step in range(1, self.depth - self.base_level + 1):
            active = active[(shifts[active] >= step) & (self.first_child[nodes[active]] >= 0)]
            shift = shifts[active] - step
            children = self.first_child[nodes[active]]
            for k in range(self.dimension):
                children += ((cells[active, k] >> shift) & 1) << k
            nodes[active] = children
        return nodes

    def across(self, nodes: Ints, axis: int, side: int) -> Ints:
        """What `find` gives for the cell across one face of each node; -1 outside the domain."""
        levels, cells = self.levels[nodes], self.cells.take(nodes, axis=0)
        position = cells[:, axis] + (2 * side - 1)
        cells[:, axis] = position % (self.axes[axis].roots << levels)
        found = self.find(levels, cells)
        if not self.axes[axis].periodic:
            found[cells[:, axis] != position] = -1
        return found

    def all_across(self) -> Ints:
        """[node, axis, side]: `across` for the whole forest, from the roots down."""
        found = np.empty((len(self.levels), self.dimension, 2), np.int64)
        grid = np.arange(math.prod(self.base_shape)).reshape(self.base_shape)
        for axis, side in np.ndindex(self.dimension, 2):
            shifted = np.roll(grid, 1 - 2 * side, axis)
            if not self.axes[axis].periodic:
                shifted.swapaxes(0, axis)[-side] = -1
            found[: grid.size, axis, side] = shifted.ravel()
        offsets, bits = np.arange(1 << self.dimension), np.arange(self.dimension)
        is_outer = (offsets[:, None, None] >> bits[:, None]) & 1 == np.arange(2)
        mirrored = (offsets[:, None] ^ (1 << bits))[..., None]
        first_child = np.append(self.first_child, -1)  # The last entry answers for the outside.
        split = np.flatnonzero(self.first_child >= 0)
        for level in range(self.base_level, self.depth):
            parents = split[self.levels[split] == level]
            holders = np.where(is_outer, found[parents, None], parents[:, None, None, None])
            first = first_child[holders]
            children = first_child[parents, None] + offsets
            found[children] = np.where(first >= 0, first + mirrored, holders)
        return found

    def offsets_facing(self, axis: int, side: int) -> list[int]:
        """Which children of a node a neighbour sees through its own face `side`, in order."""
        return [c for c in range(1 << self.dimension) if (c >> axis) & 1 != side]

    def balance(self) -> None:
        """Split leaves until those that share a face differ by at most one level."""
        # That holds when every split node has neighbours of its own level. Making them splits
        # only coarser nodes, so one sweep from fine to coarse is enough.
        for level in range(self.depth - 1, self.base_level, -1):
            parents = np.flatnonzero((self.levels == level) & (self.first_child >= 0))
            for axis, side in np.ndindex(self.dimension, 2):
                waiting = parents
                while True:
                    found = self.across(waiting, axis, side)
                    too_coarse = (found >= 0) & (self.levels[found] < level)
                    if not too_coarse.any():
                        break
                    self.split(np.unique(found[too_coarse]))
                    waiting = waiting[too_coarse]

    def leaves(self) -> Ints:
        """The leaves that are not holes, along the Morton curve."""
        nodes = _morton_order(self.base_shape)
        for _ in range(self.depth - self.base_level):
            first = self.first_child[nodes]
            counts = np.where(first >= 0, 1 << self.dimension, 1)
            starts = np.cumsum(counts) - counts
            nodes = (np.where(first >= 0, first, nodes) - starts).repeat(counts)
            nodes += np.arange(len(nodes))
        return nodes[~self.is_hole[nodes]]

    def geometry(self, nodes: Ints) -> tuple[Floats, Floats, Floats]:
        """Lower corners, upper corners and widths."""
        levels, cells = self.levels[nodes], self.cells.take(nodes, axis=0)
        lower, upper, widths = (np.empty(cells.shape) for _ in range(3))
        for k, axis in enumerate(self.axes):
            lower[:, k] = axis.face(levels, cells[:, k])
            upper[:, k] = axis.face(levels, cells[:, k] + 1)
            widths[:, k] = axis.width(levels, cells[:, k])
        return lower, upper, widths

    def touching(self, points: Floats) -> tuple[Ints, Ints]:
        """Pairs (point, leaf), possibly repeated, in which the leaf's closure holds the point."""
        index = np.arange(len(points))
        cells = np.empty(points.shape, np.int64)
        for k, axis in enumerate(self.axes):
            count = axis.roots << self.depth
            below = axis.cell(self.depth, points[index, k] - axis.tolerance)
            above = axis.cell(self.depth, points[index, k] + axis.tolerance)
            on_face = np.flatnonzero(below != above)
            inside = (above >= 0) & (below < count)
            rows = np.concatenate([np.flatnonzero(inside), on_face])
            position = np.concatenate([below[inside], above[on_face]])
            if axis.periodic:
                position %= count
            index, cells = index[rows], cells.take(rows, axis=0)
            cells[:, k] = np.clip(position, 0, count - 1)
        return index, self.find(np.full(len(index), self.depth), cells)


def _morton_order(shape: tuple[int, ...]) -> Ints:
    """The C-order indices of a grid along the Morton curve, with x as the fastest direction."""
    # A direction drops out of the interleaving once its bits are used up, so the keys of any
    # grid that fits in memory fit in 64 bits.
    keys = [np.zeros(count, np.int64) for count in shape]
    place = 0
    for bit in range((max(shape) - 1).bit_length()):
        for key in keys:
            if len(key) > 1 << bit:
                key |= ((np.arange(len(key)) >> bit) & 1) << place
                place += 1
    total = keys[0]
    for key in keys[1:]:
        total = np.add.outer(total, key)
    return total.ravel().argsort(kind="stable")
