"""Lines and arcs, recovered from the many short edges in which a layout stores a curve."""

import itertools
import math
from typing import TypeAlias

import numpy as np

from sbpfdec.core.arrays import Floats, Ints

# x, y and the bulge of the edge that starts there: tan(angle / 4), positive anticlockwise.
Vertex: TypeAlias = tuple[float, float, float]

_CORNER = math.radians(35)
# An edge that is this many times longer than a neighbour was drawn straight on purpose.
_STRAIGHT = 6


def recovered(points: Floats, tolerance: float, grid: float) -> list[Vertex]:
    """A loop of few lines and arcs that stays within `tolerance` of the polygon `points`.

    Corners and long straight edges stay exactly as they are. `grid` is the coordinates' step.
    """
    points = _without_collinear(_without_steps(points, min(tolerance, 1.5 * grid)), grid / 4)
    if not tolerance or len(points) < 5:
        return [(x, y, 0.0) for x, y in points.tolist()]
    breaks = _breaks(points, tolerance)
    if not len(breaks):
        if circle := _circle(points, tolerance):
            return circle
        order = np.lexsort(points.T[::-1])
        breaks = np.sort(order[[0, -1]])
    twice, loop = np.vstack([points, points]), []
    for first, last in itertools.pairwise([*breaks, breaks[0] + len(points)]):
        loop += _pieces(twice[first : last + 1], tolerance)
    return loop


def outline(loop: list[Vertex]) -> list[object]:
    """The loop as a `Prism` takes it: vertices, and three points for each arc."""
    entries: list[object] = []
    for k, (x, y, bulge) in enumerate(loop):
        start, end = complex(x, y), complex(*loop[(k + 1) % len(loop)][:2])
        if bulge:
            middle = (start + end) / 2 - 0.5j * bulge * (end - start)
            entries.append([(z.real, z.imag) for z in (start, middle, end)])
        elif not loop[k - 1][2]:
            entries.append((x, y))
    return entries


def _without_steps(points: Floats, size: float) -> Floats:
    """Where cells meet at an angle, rounding leaves edges that are no longer than the grid."""
    kept = [points[0].tolist()]
    for vertex in points[1:].tolist():
        if min(math.dist(vertex, kept[-1]), math.dist(vertex, kept[0])) > size:
            kept.append(vertex)
    return np.array(kept) if len(kept) > 2 else points


def _without_collinear(points: Floats, noise: float) -> Floats:
    """Never two neighbours at once, since a gentle curve is straight from vertex to vertex."""
    while len(points) > 3:
        before, after = points - np.roll(points, 1, axis=0), np.roll(points, -1, axis=0) - points
        turn = np.abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0])
        offsets = turn / np.hypot(*(before + after).T).clip(1e-300)
        keys = np.argsort(np.argsort(offsets, kind="stable"))
        drop = (offsets <= noise) & (keys < np.roll(keys, 1)) & (keys < np.roll(keys, -1))
        if not drop.any():
            break
        points = points[~drop]
    return points


def _breaks(points: Floats, tolerance: float) -> Ints:
    """The vertices that must stay."""
    steps = np.roll(points, -1, axis=0) - points
    edges = steps[:, 0] + 1j * steps[:, 1]
    length, before = np.abs(edges), np.roll(edges, 1)
    # Between edges as short as the tolerance, a turn is only the staircase of the file's grid.
    is_corner = np.abs(np.angle(edges / before)) > _CORNER
    is_corner &= np.minimum(length, np.abs(before)) > 2 * tolerance
    ratio = length / np.minimum(np.roll(length, 1), np.roll(length, -1))
    is_aligned = (steps == 0).any(axis=1)
    ends_a_guide = is_aligned & (is_corner | np.roll(is_corner, -1)) & (ratio > 1.5)
    # A curve has long edges too where it changes its sense, but those are slanted.
    is_long = length > np.where(is_aligned, 100, 500) * tolerance
    is_straight = ((ratio > _STRAIGHT) | ends_a_guide) & is_long
    return np.flatnonzero(is_corner | is_straight | np.roll(is_straight, 1))


def _with_middles(points: Floats) -> Floats:
    return np.vstack([points, (points[1:] + points[:-1]) / 2])


def _circle(points: Floats, tolerance: float) -> list[Vertex]:
    mean = points.mean(axis=0)
    local = points - mean
    matrix = np.column_stack([2 * local, np.ones(len(local))])
    centre = mean + np.linalg.lstsq(matrix, (local**2).sum(axis=1))[0][:2]
    radii = np.hypot(*(_with_middles(np.vstack([points, points[0]])) - centre).T)
    radius, (x, y) = float(radii[: len(points)].mean()), centre.tolist()
    if np.abs(radii - radius).max() > tolerance:
        return []
    return [(x + radius, y, 1.0), (x - radius, y, 1.0)]


def _pieces(run: Floats, tolerance: float) -> list[Vertex]:
    """The fewest lines and arcs along `run`, with about equal errors so that none is tiny."""
    if tuple(run[-1]) < tuple(run[0]):
        # Two shapes that share a curve run along it in opposite directions, and must agree.
        backward = _pieces(run[::-1], tolerance)
        ends = [*(vertex[:2] for vertex in backward[1:]), tuple(run[0].tolist())]
        return [(x, y, 0.0 - one[2]) for (x, y), one in zip(ends, backward, strict=True)][::-1]
    best, low, high = _greedy(run, tolerance), 0.0, tolerance
    for _ in range(6 if 1 < len(best) < len(run) - 1 else 0):
        trial = _greedy(run, middle := (low + high) / 2)
        best, low, high = (trial, low, middle) if len(trial) <= len(best) else (best, middle, high)
    return best


def _greedy(run: Floats, tolerance: float) -> list[Vertex]:
    pieces, first = [], 0
    while first < len(run) - 1:
        good, bulge, bad, trial = first + 1, 0.0, len(run), len(run) - 1
        while bad - good > 1:
            found = _bulge(run[first : trial + 1], tolerance)
            good, bulge, bad = (good, bulge, trial) if found is None else (trial, found, bad)
            trial = (good + bad) // 2
        pieces.append((float(run[first, 0]), float(run[first, 1]), bulge))
        first = good
    return pieces


def _bulge(run: Floats, tolerance: float) -> float | None:
    """That of a line, or an arc of at most half a turn, from the first point to the last which
    passes within `tolerance` of all the edges; None if there is none."""
    points = _with_middles(run) @ np.array([1, 1j])
    start, end = points[0], points[len(run) - 1]
    if not (half := abs(end - start) / 2):
        return None
    local = (points - (start + end) / 2) * 2 * half / (end - start)
    if np.abs(local.real).max() > half + tolerance:
        return None
    if np.abs(local.imag).max() <= tolerance / 2:
        return 0.0
    # On the arc that leaves the chord at the angle θ, columns · (sin θ, cos θ) = 0, and near it
    # that product is the distance.
    columns = np.column_stack([(np.abs(local) ** 2 - half**2) / (2 * half), local.imag])
    vertices = columns[: len(run)]
    direction = np.linalg.eigh(vertices.T @ vertices)[1][:, 0]
    sine, cosine = direction * math.copysign(1, direction[1])
    is_on_far_side = (local.imag * math.copysign(1, sine)).min() < -tolerance
    if is_on_far_side or np.abs(columns @ direction).max() > tolerance:
        return None
    return float(-sine / (1 + cosine))
