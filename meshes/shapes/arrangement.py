"""Split plane curves wherever they cross, touch or end on each other."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.meshes.shapes.curves import Curve, coordinates


class Edge(NamedTuple):
    """A curve between two vertices, and the numbers of the given curves that it is a part of."""

    curve: Curve
    start: int
    end: int
    sources: frozenset[int]

    def reversed(self) -> "Edge":
        return Edge(self.curve.part(1, 0), self.end, self.start, self.sources)


def arrange(curves: Sequence[Curve], tolerance: float) -> tuple[Complexes, list[Edge]]:
    """The vertices, and edges that meet only there. Where curves coincide, the first one counts."""
    points = [end for curve in curves for end in curve.ends]
    for i, j in near_pairs(curves, tolerance):
        points += _contacts(curves[i], curves[j], tolerance)
    vertices = _distinct(np.array(points), 3 * tolerance)
    x = coordinates(vertices).T
    edges: dict[tuple[int, int], list[Edge]] = defaultdict(list)
    for source, curve in enumerate(curves):
        lower, upper = _loose_bounds(curve, 3 * tolerance)
        near = np.flatnonzero(((x >= lower) & (x <= upper)).all(axis=1))
        first, last = (int(near[np.abs(vertices[near] - end).argmin()]) for end in curve.ends)
        t = curve.nearest(vertices[near])
        on = np.abs(curve.at(t) - vertices[near]) <= 3 * tolerance
        on &= (near != first) & (near != last)
        stops = [(0.0, first), *sorted(zip(t[on].tolist(), near[on].tolist(), strict=True))]
        for (t0, start), (t1, end) in itertools.pairwise([*stops, (1.0, last)]):
            part = curve.part(t0, t1) if len(stops) > 1 else curve
            middle = part.at(0.5)
            if start == end and abs(middle - vertices[start]) <= 6 * tolerance:
                continue
            twins = edges[min(start, end), max(start, end)]
            for k, twin in enumerate(twins):
                if abs(twin.curve.at(twin.curve.nearest(middle)) - middle) <= 3 * tolerance:
                    twins[k] = twin._replace(sources=twin.sources | {source})
                    break
            else:
                twins.append(Edge(part, start, end, frozenset([source])))
    return vertices, [edge for twins in edges.values() for edge in twins]


def simplify(edges: Sequence[Edge], tolerance: float) -> list[Edge]:
    """Join the edges that continue each other at a vertex where nothing else happens."""
    result = dict(enumerate(edges))
    meeting: dict[int, list[int]] = defaultdict(list)
    for number, edge in result.items():
        meeting[edge.start].append(number)
        meeting[edge.end].append(number)
    for vertex, numbers in meeting.items():
        if len(numbers) != 2 or numbers[0] == numbers[1]:
            continue
        before, after = (result[number] for number in numbers)
        before = before if before.end == vertex else before.reversed()
        after = after if after.start == vertex else after.reversed()
        if whole := before.curve.joined(after.curve, tolerance):
            result[numbers[0]] = Edge(
                whole, before.start, after.end, before.sources | after.sources
            )
            del result[numbers[1]]
            meeting[after.end][meeting[after.end].index(numbers[1])] = numbers[0]
    return list(result.values())


def beside(curves: Sequence[Curve], distance: float, t: Sequence[float] = (0.47,)) -> Floats:
    """[coordinate, point]: for each curve and `t`, a point to its left and one to its right."""
    sides = np.array([distance, -distance])
    points = [curve.at(t)[:, None] + curve.normal(t)[:, None] * sides for curve in curves]
    return coordinates(np.ravel(points))


def near_pairs(curves: Sequence[Curve], distance: float | Floats) -> Iterator[tuple[int, int]]:
    """The pairs whose bounding boxes lie within the first one's `distance`."""
    bounds = np.array([_loose_bounds(curve, 0.0) for curve in curves])
    for i, reach in enumerate(np.broadcast_to(distance, len(curves))):
        gaps = np.maximum(bounds[:i, 0] - bounds[i, 1], bounds[i, 0] - bounds[:i, 1])
        yield from ((i, j) for j in np.flatnonzero((gaps <= reach).all(axis=1)).tolist())


def _loose_bounds(curve: Curve, margin: float) -> Floats:
    """`curve.bounds` with room for what a spline does between its samples."""
    if len(curve.samples) > 2:
        margin += 0.01 * np.ptp(curve.bounds, axis=0).max()
    return np.asarray(curve.bounds + np.array([[-margin], [margin]]))


def approaches(curve: Curve, other: Curve) -> list[float]:
    """The parameters at which `curve` runs parallel to `other`, unless it does so all along."""

    def drift(t: Floats) -> Floats:
        slope = curve.slope(t)
        return np.asarray((slope / other.offset(curve.at(t))[1]).real / np.abs(slope))

    t = curve.samples if len(curve.samples) >= len(other.samples) else other.samples
    values = drift(t)
    if np.abs(values).max() < 1e-7:
        return []
    return [*t[values == 0].tolist(), *_roots(drift, t, values)]


def _contacts(curve: Curve, other: Curve, tolerance: float) -> list[complex]:
    def gap(t: Floats) -> Floats:
        return other.offset(curve.at(t))[0]

    is_straight = len(curve.samples) == len(other.samples) == 2 and curve.slope(0) == curve.slope(1)
    is_straight &= other.slope(0) == other.slope(1)
    turns = [] if is_straight else approaches(curve, other)
    t = np.unique([*curve.samples, *(other.samples if turns else ()), *turns])
    gaps = gap(t)
    if np.abs(gaps).max() <= tolerance:
        return []
    # Where the curves cross by less than the tolerance, they touch.
    is_touch = (np.abs(gaps) <= tolerance) & np.isin(t, [0, 1, *turns])
    kept = is_touch | (np.abs(gaps) > tolerance)
    found = [*t[is_touch], *_roots(gap, t[kept], np.where(is_touch, 0, gaps)[kept])]
    points = curve.at(found)
    return list(points[np.abs(other.at(other.nearest(points)) - points) <= 2 * tolerance])


def _roots(function: Callable[[Floats], Floats], t: Floats, values: Floats) -> list[float]:
    """A zero between each two samples of opposite sign, by the Illinois method.

    Importing SciPy's root finders would take longer than making a simple mesh.
    """
    result = []
    for k in np.flatnonzero(values[:-1] * values[1:] < 0):
        a, b, fa, fb = t[k], t[k + 1], values[k], values[k + 1]
        for _ in range(60):
            c = b - fb * (b - a) / (fb - fa)
            if abs(c - b) < 1e-15:
                break
            fc = float(function(np.asarray(c)))
            a, fa = (b, fb) if fc * fb < 0 else (a, fa / 2)
            b, fb = c, fc
        result.append(float(b))
    return result


def _distinct(points: Complexes, tolerance: float) -> Complexes:
    """The points that have no earlier one within `tolerance`."""
    kept, count = np.empty_like(points), 0
    for point in dict.fromkeys(points.tolist()):
        if not (np.abs(kept[:count] - point) <= tolerance).any():
            kept[count], count = point, count + 1
    return kept[:count]
