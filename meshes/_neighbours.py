"""What lies across each face of each element."""

import numpy as np

from sbpfdec._arrays import Ints
from sbpfdec.meshes._forest import Forest

# Entries of the neighbour map where there is no conforming neighbour.
BOUNDARY = -1
EXCLUDED = -2
COARSER = -3
FINER = -4

SIDES = (("x_neg", "x_pos"), ("y_neg", "y_pos"), ("z_neg", "z_pos"))


def connect(forest: Forest, leaves: Ints) -> tuple[Ints, Ints]:
    """The neighbour map (element, axis, side) and the table of hanging faces.

    A row of that table is: coarse element, axis, side of the coarse element, and the fine
    elements on the lower and upper half of the face.
    """
    # The spare last entry answers for node -1, the outside.
    element = np.full(len(forest.levels) + 1, EXCLUDED, np.int64)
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
    return neighbours, table[table[:, 0].argsort(kind="stable")]


def open_sides(forest: Forest, neighbours: Ints) -> tuple[str, ...]:
    """The names of the sides that take a boundary condition."""
    names = [name for k, axis in enumerate(forest.axes) if not axis.periodic for name in SIDES[k]]
    if (neighbours == EXCLUDED).any():
        names.append("excluded")
    return tuple(names)


def _require_2d(forest: Forest, coarse: Ints, side: str) -> None:
    if forest.dimension == 3:
        lower, upper, _ = forest.geometry(coarse[:1])
        raise ValueError(
            "hanging faces are not supported in 3D, but refine leaves one on the "
            f"{side} side of the element from {tuple(lower[0].tolist())} to "
            f"{tuple(upper[0].tolist())}; use refinement_level, or TreeMesh.from_edges for "
            "graded elements"
        )
