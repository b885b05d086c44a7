"""Points between a skeleton's pieces, in rows that follow them, so that triangles pair well."""

from collections.abc import Callable, Sequence

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats, Ints
from sbpfdec.meshes.fitting.unstructured.skeleton import Piece
from sbpfdec.meshes.shapes.curves import coordinates

# How fast the spacing may grow with the distance from the skeleton.
_GRADING = 0.6
# The least distance from other points, and from the skeleton, in units of the spacing.
_APART, _CLEAR = 0.7, 0.55


def inner_points(
    points: Complexes, ends: Ints, pieces: Sequence[Piece], sizes: Callable[[Floats], Floats]
) -> Complexes:
    """A front advances from the pieces' ends, in steps of about twice `sizes`."""
    from scipy.spatial import KDTree  # slow to import

    def tree(z: Complexes) -> KDTree:
        return KDTree(coordinates(z).T)

    # The longest piece at a point counts, so that a tiny edge causes no cloud of tiny elements.
    local = np.zeros(len(points))
    np.maximum.at(local, ends, np.abs(np.diff(points[ends])))
    corners = tree(points)
    samples = np.concatenate([piece.curve.at(np.linspace(0, 1, 9)) for piece in pieces])
    skeleton = tree(samples)
    # A point close to a long piece would make a flat triangle with it.
    reaches = np.abs(np.diff(points[ends])).repeat(9) / 4

    def spacing(z: Complexes) -> Floats:
        distances, nearest = corners.query(coordinates(z).T, k=[1, 2, 3])
        wanted = 2 * sizes(coordinates(z))
        graded = (local[nearest] + _GRADING * distances).min(axis=1)
        return np.where(np.isinf(wanted), np.inf, np.minimum(wanted, graded))

    tangents = np.array([piece.curve.slope([0.0, 1.0]) for piece in pieces]).ravel()
    front, directions, steps = (
        points[ends].ravel(),
        tangents / np.abs(tangents),
        local[ends].ravel(),
    )
    turns, result = np.array([1j, -1j]), points
    while len(front):
        directions = np.outer(directions, turns).ravel()
        front, steps = front.repeat(len(turns)), steps.repeat(len(turns))
        # The spacing halfway decides how far the step goes.
        steps = spacing(front + steps / 2 * directions)
        going = np.isfinite(steps)
        front, directions, steps = front[going], directions[going], steps[going]
        front = front + steps * directions
        room, x = np.minimum(steps, own := spacing(front)), coordinates(front).T
        fits = np.isfinite(own) & (tree(result).query(x)[0] > _APART * room)
        fits &= skeleton.query(x)[0] > _CLEAR * room
        for near in tree(front).query_ball_point(skeleton.data, reaches):
            fits[near] = False
        # Where fronts meet, the finer one goes first.
        order = np.flatnonzero(fits)[room[fits].astype(np.float32).argsort(kind="stable")]
        rivals = tree(front[order]).query_ball_point(x[order], _APART * room[order])
        kept: set[int] = set()
        for k, near in enumerate(rivals):
            if kept.isdisjoint(near):
                kept.add(k)
        order = order[sorted(kept)]
        front, directions, steps = front[order], directions[order], own[order]
        turns, result = np.array([1, 1j, -1j]), np.append(result, front)
    return result[len(points) :]
