"""What lies across each face of each element."""

import numpy as np

from sbpfdec.core.arrays import Ints
from sbpfdec.meshes.mesh import BOUNDARY, COARSER, FINER, SIDES
from sbpfdec.meshes.tree.forest import Forest

_EXCLUDED = -4  # a boundary face that looks into a hole


def connect(forest: Forest, leaves: Ints) -> tuple[Ints, Ints, tuple[str, ...], Ints]:
    """A mesh's `neighbours`, `hanging`, `sides` and `face_sides`."""
    # The spare last entry answers for node -1, the outside.
    element = np.full(len(forest.levels) + 1, _EXCLUDED, np.int64)
    element[leaves] = np.arange(len(leaves))
    element[-1] = BOUNDARY
    neighbours = np.empty((len(leaves), forest.dimension, 2), np.int64)
    hanging = [np.empty((0, 5), np.int64)]
    for axis in range(forest.dimension):
        for side in (0, 1):
            nodes = forest.across(leaves, axis, side)
            found = element[nodes]
            if forest.depth > forest.base_level:
                coarse = np.flatnonzero((nodes >= 0) & (forest.first_child[nodes] >= 0))
                fine = element[forest.children_facing(nodes[coarse], axis, side)]
                if forest.dimension == 1:  # A face is a point, so it always conforms.
                    found[coarse] = fine[:, 0]
                else:
                    found[(found >= 0) & (forest.levels[nodes] < forest.levels[leaves])] = COARSER
                    present = fine[:, 0] >= 0
                    coarse, fine = coarse[present], fine[present]
                    found[coarse] = FINER
                    if len(coarse):
                        _require_2d(forest, leaves[coarse], SIDES[axis][side])
                        face = np.tile([axis, side], (len(coarse), 1))
                        hanging.append(np.column_stack([coarse, face, fine]))
            neighbours[:, axis, side] = found
    table = np.concatenate(hanging)
    sides, face_sides = _sides(forest, neighbours)
    neighbours[face_sides >= 0] = BOUNDARY
    return neighbours, table[table[:, 0].argsort(kind="stable")], sides, face_sides


def _sides(forest: Forest, neighbours: Ints) -> tuple[tuple[str, ...], Ints]:
    names: list[str] = []
    face_sides = np.full(neighbours.shape, -1, np.int64)
    for axis, end in np.ndindex(forest.dimension, 2):
        if not forest.axes[axis].periodic:
            face_sides[neighbours[:, axis, end] == BOUNDARY, axis, end] = len(names)
            names.append(SIDES[axis][end])
    if (neighbours == _EXCLUDED).any():
        face_sides[neighbours == _EXCLUDED] = len(names)
        names.append("excluded")
    return tuple(names), face_sides


def _require_2d(forest: Forest, coarse: Ints, side: str) -> None:
    if forest.dimension == 3:
        lower, upper, _ = forest.geometry(coarse[:1])
        raise ValueError(
            "hanging faces are not supported in 3D, but refine leaves one on the "
            f"{side} side of the element from {tuple(lower[0].tolist())} to "
            f"{tuple(upper[0].tolist())}; use refinement_level, or TreeMesh.from_edges for "
            "graded elements"
        )
