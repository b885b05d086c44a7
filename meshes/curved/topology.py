"""Which faces meet, and how the elements are turned against each other."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.meshes.curved.elements import Elements, by_face, face_points, label_rows
from sbpfdec.meshes.mesh import BOUNDARY

# Periodic faces may miss each other by this share of the element's size.
_MISMATCH = 1e-6


class Connections(NamedTuple):
    """The arrays of these names in `Mesh`."""

    neighbours: Ints
    orientations: Ints
    face_periods: Ints


def connect(
    elements: Elements, periods: Floats, joined: tuple[bool, ...], name: Callable[[int], str]
) -> Connections:
    """Join the faces that have the same vertices, and then those that lie a period apart.

    Only the rows `joined` of `periods` count. `name` describes an element for messages.
    """
    n, d = len(elements), elements.dimension
    vertices = by_face(elements.vertices, d)
    labels = label_rows(np.sort(vertices, axis=1))
    counts = np.bincount(labels)[labels]
    if counts.max() > 2:
        crowd = np.flatnonzero(labels == labels[counts.argmax()]) // (2 * d)
        raise ValueError(
            "the mesh is not conforming: a face belongs to at most two elements, but one is "
            f"shared by {', '.join(map(name, crowd.tolist()))}"
        )
    inner = np.flatnonzero(counts == 2)
    partners = np.bincount(labels, np.arange(len(labels))).astype(np.int64)[labels[inner]] - inner
    same = vertices[inner, :, None] == vertices[partners, None, :]
    pairs = [(inner, partners, same.argmax(axis=2))]
    face_periods = np.zeros((len(labels), d), np.int64)
    if any(joined) and len(outer := np.flatnonzero(counts == 1)):
        for steps, faces, others, matches in _periodic_pairs(elements, outer, periods, joined):
            pairs += [(faces, others, matches), (others, faces, matches.argsort(axis=1))]
            face_periods[faces], face_periods[others] = -steps, steps
    neighbours = np.full(len(labels), BOUNDARY)
    orientations = np.tile(np.arange(1, d + 1), (len(labels), 1))
    for faces, others, matches in pairs:
        neighbours[faces] = others // (2 * d)
        orientations[faces] = _orientations(faces, others, matches, d)
    return Connections(
        neighbours.reshape(n, d, 2),
        orientations.reshape(n, d, 2, d),
        face_periods.reshape(n, d, 2, d),
    )


def _periodic_pairs(
    elements: Elements, faces: Ints, periods: Floats, joined: tuple[bool, ...]
) -> list[tuple[Ints, Ints, Ints, Ints]]:
    """Each sum of periods, the faces that it moves onto others, those, and where corners go."""
    from scipy.spatial import KDTree  # slow to import, and few meshes need it

    d = elements.dimension
    # Points inside the face stand for its corners, which coincide if it closes on itself.
    marks = face_points(elements, faces, (0.25, 0.75))
    centres = face_points(elements, faces, (0.5,))[:, 0]
    slack = _MISMATCH * np.linalg.norm(centres - elements.centres()[faces // (2 * d)], axis=1)
    tree, free, result = KDTree(centres), np.ones(len(faces), dtype=bool), []
    choices = itertools.product(*[(0, 1, -1) if is_joined else (0,) for is_joined in joined])
    for steps in sorted((c for c in choices if c > (0,) * d), key=np.count_nonzero):
        shift = np.array(steps) @ periods
        near = np.asarray(tree.query(centres + shift, k=2)[1]).clip(max=len(faces) - 1)
        own = np.arange(len(faces))
        # A period of zero closes a ring: then the nearest face may be the face itself.
        other = np.where(near[:, 0] == own, near[:, 1], near[:, 0])
        gaps = np.linalg.norm(marks[:, :, None] + shift - marks[other, None], axis=-1)
        found = free & free[other] & (gaps.min(axis=2).max(axis=1) <= slack) & (other != own)
        if not shift.any():
            found &= own < other
        free[found] = free[other[found]] = False
        counted = np.array(steps) * periods.any(axis=1)
        result.append((counted, faces[found], faces[other[found]], gaps[found].argmin(axis=2)))
    return result


def _orientations(faces: Ints, others: Ints, matches: Ints, d: int) -> Ints:
    """`matches[face, corner]` is the same corner's number on the other face."""
    (axis, end), (other_axis, other_end) = (np.divmod(f % (2 * d), 2) for f in (faces, others))
    result, rows = np.empty((len(faces), d), np.int64), np.arange(len(faces))
    result[rows, axis] = np.where(end != other_end, 1, -1) * (other_axis + 1)
    for along in range(d - 1):
        bit = matches[:, 0] ^ matches[:, 1 << (d - 2 - along)]
        other_along = np.where(bit == 1, d - 2, 0)
        sign = np.where(matches[:, 0] & bit, -1, 1)
        target = other_along + (other_along >= other_axis)
        result[rows, along + (along >= axis)] = sign * (target + 1)
    return result


def is_mirrored(turns: Ints) -> Bools:
    """Whether each signed permutation [..., k] changes the handedness."""
    flips = (turns < 0).sum(axis=-1)
    for j, k in itertools.combinations(range(turns.shape[-1]), 2):
        flips += np.abs(turns[..., j]) > np.abs(turns[..., k])
    return np.asarray(flips % 2 == 1)


def aligning_turns(connections: Connections, fixed: Bools) -> Ints:
    """The turns that continue the axes of the elements `fixed` into all others.

    They spread breadth first, so turned faces remain only where two fronts meet.
    """
    n, d = connections.neighbours.shape[:2]
    parents, faces = _spanning_forest(connections.neighbours, fixed)
    turns = connections.orientations.reshape(n, 2 * d, d)[parents, faces]
    turns[parents == np.arange(n)] = np.arange(1, d + 1)
    while (parents != parents[parents]).any():
        earlier = turns[parents]
        turns = np.sign(earlier) * np.take_along_axis(turns, np.abs(earlier) - 1, axis=1)
        parents = parents[parents]
    return turns


def grid_positions(neighbours: Ints) -> tuple[Ints, Ints]:
    """Each element's connected part, and its integer position in it, [element, axis]."""
    n, d = neighbours.shape[:2]
    parents, faces = _spanning_forest(neighbours, np.zeros(n, dtype=bool))
    cells = np.zeros((n, d), np.int64)
    cells[np.arange(n), faces // 2] = (2 * (faces % 2) - 1) * (parents != np.arange(n))
    while (parents != parents[parents]).any():
        cells, parents = cells + cells[parents], parents[parents]
    return parents, cells


def _spanning_forest(neighbours: Ints, roots: Bools) -> tuple[Ints, Ints]:
    """Each element's parent (a root is its own), and the parent's face that leads to it."""
    from scipy import sparse  # slow to import
    from scipy.sparse import csgraph

    n = len(neighbours)
    across = neighbours.reshape(n, -1)
    rows, columns = np.nonzero(across >= 0)[0], across[across >= 0]

    def graph(rows: Ints, columns: Ints, size: int) -> sparse.csr_array:
        ends = rows.astype(np.int32), columns.astype(np.int32)
        return sparse.csr_array((np.ones(len(rows)), ends), shape=(size, size))

    parts = csgraph.connected_components(graph(rows, columns, n), directed=False)[1]
    firsts = np.unique(parts, return_index=True)[1]
    starts = np.append(np.flatnonzero(roots), firsts[np.bincount(parts, roots) == 0])
    whole = graph(np.append(rows, np.full(len(starts), n)), np.append(columns, starts), n + 1)
    found = csgraph.breadth_first_order(whole, n, return_predecessors=True)[1][:n]
    parents = np.where(found == n, np.arange(n), found)
    return parents, (across[parents] == np.arange(n)[:, None]).argmax(axis=1)


def morton_order(centres: Floats) -> Ints:
    """The order of points along a Morton curve, with x as the fastest direction."""
    d, bits = centres.shape[1], 20
    extent = np.ptp(centres, axis=0).max() or 1.0
    # The odd offset keeps points of symmetry off the bins' borders, where rounding would decide.
    bins = ((centres - centres.min(axis=0)) / extent * (2**bits - 1) + 0.318).astype(np.int64)
    keys = np.zeros(len(centres), np.int64)
    for bit in range(bits):
        keys |= ((bins >> bit & 1) << (d * bit + np.arange(d))).sum(axis=1)
    return keys.argsort(kind="stable")
