"""Which elements of a tree are split or merged, so that its faces stay balanced."""

import numpy as np

from sbpfdec.core.arrays import Bools, Ints
from sbpfdec.meshes.mesh import Mesh


def level_changes(mesh: Mesh, levels: Ints, cells: Ints, targets: Ints) -> Ints:
    """[element]: 1 if it is split, −1 if it merges with its siblings, and else 0.

    Elements below their target level are split once, and so is whatever must follow them. Then
    siblings that are all above their targets merge, the finest first, where the balance allows.
    """
    coarse, fine = _unequal_pairs(mesh, levels)
    split = targets > levels
    while len(following := coarse[split[fine] & ~split[coarse]]):
        split[following] = True
    changes = split.astype(np.int64)
    families = _families(levels, cells, (targets < levels) & ~split)
    if "excluded" in mesh.sides:
        families = families[_have_whole_faces(mesh, families)]
    for level in np.unique(levels[families[:, 0]])[::-1]:
        members = families[levels[families[:, 0]] == level]
        # The spare entries answer for the faces without a conforming neighbour.
        new_levels = np.append(levels + changes, [0, 0, 0])
        blocks = np.zeros(len(levels), dtype=bool)
        blocks[coarse[new_levels[fine] > level]] = True
        is_blocked = (new_levels[mesh.neighbours[members]] > level).any(axis=(1, 2, 3))
        changes[members[~is_blocked & ~blocks[members].any(axis=1)]] = -1
    return changes


def changed_cells(levels: Ints, cells: Ints, changes: Ints) -> tuple[Ints, Ints, Ints]:
    """The new elements' levels and cells, and the old element that each comes from: for a
    merged one, the first of its children."""
    dimension = cells.shape[1]
    counts = np.where(changes > 0, 1 << dimension, (changes == 0) | _is_first(cells))
    origins = np.arange(len(levels)).repeat(counts)
    offsets = np.arange(len(origins)) - (np.cumsum(counts) - counts)[origins]
    shifts = changes[origins] + 1
    rows = [(row[origins] << shifts >> 1) + (offsets >> k & 1) for k, row in enumerate(cells.T)]
    return levels[origins] + shifts - 1, np.column_stack(rows), origins


def is_balanced(mesh: Mesh, levels: Ints) -> bool:
    """Whether every face joins levels at most one apart, and is either all open or all shared."""
    coarse, fine = _unequal_pairs(mesh, levels)
    element, axis, end = np.nonzero(mesh.neighbours >= 0)
    mutual = mesh.neighbours[mesh.neighbours[element, axis, end], axis, 1 - end] == element
    return bool(mutual.all() and (fine >= 0).all() and (levels[fine] == levels[coarse] + 1).all())


def _unequal_pairs(mesh: Mesh, levels: Ints) -> tuple[Ints, Ints]:
    """The coarser and the finer element of each pair that shares a face."""
    if mesh.dimension > 1:
        fine = mesh.hanging[:, 3:]
        return mesh.hanging[:, 0].repeat(fine.shape[1]), fine.ravel()
    others = mesh.neighbours[:, 0]
    coarse, end = np.nonzero((others >= 0) & (levels[others] > levels[:, None]))
    return coarse, others[coarse, end]


def _is_first(cells: Ints) -> Bools:
    return np.asarray(sum(row & 1 for row in cells.T) == 0)


def _families(levels: Ints, cells: Ints, willing: Bools) -> Ints:
    """[family, child]: the complete sets of siblings in which all are `willing`."""
    brood = 1 << cells.shape[1]
    first = np.flatnonzero((willing & _is_first(cells) & (levels > 0))[: len(levels) - brood + 1])
    members = first[first + brood <= len(levels), None] + np.arange(brood)
    alike = willing[members] & (levels[members] == levels[members[:, :1]])
    has_last = (cells[members[:, -1]] == cells[members[:, 0]] + 1).all(axis=1)
    return np.asarray(members[alike.all(axis=1) & has_last])


def _have_whole_faces(mesh: Mesh, families: Ints) -> Bools:
    """Whether no face of the parent would look partly into a hole."""
    whole = np.ones(len(families), dtype=bool)
    for axis, end in np.ndindex(mesh.dimension, 2):
        outer = [c for c in range(families.shape[1]) if (c >> axis) & 1 == end]
        sides = mesh.face_sides[families[:, outer], axis, end]
        whole &= (sides == sides[:, :1]).all(axis=1)
    return whole
