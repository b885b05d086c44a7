"""What lies across each face of each element."""

import numpy as np

from sbpfdec.core.arrays import Ints
from sbpfdec.meshes.mesh import BOUNDARY, COARSER, FINER, SIDES, Mesh
from sbpfdec.meshes.tree.forest import Forest

_EXCLUDED = -4  # a boundary face that looks into a hole


def connect(forest: Forest, leaves: Ints) -> tuple[Ints, Ints, tuple[str, ...], Ints]:
    """A mesh's `neighbours`, `hanging`, `sides` and `face_sides`."""
    dimension = forest.dimension
    # The spare last entry answers for node -1, the outside.
    element = np.full(len(forest.levels) + 1, _EXCLUDED, np.int64)
    element[leaves] = np.arange(len(leaves))
    element[-1] = BOUNDARY
    nodes = forest.all_across().take(leaves, axis=0)
    neighbours = element[nodes]
    hanging = np.empty((0, 3 + 2 ** max(dimension - 1, 1)), np.int64)
    if forest.depth > forest.base_level:
        split = np.flatnonzero(np.append(forest.first_child >= 0, False)[nodes])
        coarse, axis, side = np.unravel_index(split, nodes.shape)
        facing = [forest.offsets_facing(*face) for face in np.ndindex(dimension, 2)]
        first = forest.first_child[nodes.take(split)]
        fine = element[first[:, None] + np.array(facing)[2 * axis + side]]
        if dimension == 1:  # A face is a point, so it always conforms.
            neighbours[coarse, axis, side] = fine[:, 0]
        else:
            hanging = np.column_stack([coarse, axis, side, fine])[fine[:, 0] >= 0]
            coarse, axis, side = hanging[:, :3].T
            neighbours[coarse, axis, side] = FINER
            neighbours[hanging[:, 3:], axis[:, None], 1 - side[:, None]] = COARSER
    sides, face_sides = _sides(forest, neighbours)
    neighbours[face_sides >= 0] = BOUNDARY
    return neighbours, hanging, sides, face_sides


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


def require_conforming_3d(mesh: Mesh) -> None:
    """Refuse hanging faces in 3D, which the de Rham complex has no spaces for."""
    if mesh.dimension == 3 and len(mesh.hanging):
        coarse, axis, side = mesh.hanging[0, :3]
        lower, upper = mesh.element_lower[coarse], mesh.element_upper[coarse]
        raise ValueError(
            "hanging faces are not supported in 3D, but refine leaves one on the "
            f"{SIDES[axis][side]} side of the element from {tuple(lower.tolist())} to "
            f"{tuple(upper.tolist())}; use refinement_level, or TreeMesh.from_edges for "
            "graded elements"
        )
