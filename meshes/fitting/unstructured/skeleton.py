"""The edges inside the islands, cut into the pieces that become edges of triangles.

Each triangle is later split, so a piece is two elements long. Where two edges run close together,
their cuts face each other: a thin gap then holds thin rectangles, and needs no small ones.
"""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats, Ints
from sbpfdec.meshes.shapes.arrangement import approaches, near_pairs
from sbpfdec.meshes.shapes.curves import Arc, Curve, Segment, Spline

# Two edges are close if their distance is below this share of the pieces' length.
_CLOSE = 0.3
_GREATEST_TURN = math.pi / 2


@dataclass
class Bone:
    """An edge of the skeleton.

    Attributes:
        size: the greatest length of a piece.
        is_meshed: whether there are elements to its left, and to its right.
        link: if it lies on an island's side that the grid continues, the axis along it, and its
            ends' coordinates there. Linked edges are cut in the same places.
        cuts: increasing parameters, from 0 to 1.
    """

    curve: Curve
    start: int
    end: int
    size: float
    is_meshed: tuple[bool, bool]
    link: tuple[int, float, float] | None = None
    cuts: list[float] = field(default_factory=lambda: [0.0, 1.0])


class Piece(NamedTuple):
    """The part of the bone `bone` between two consecutive cuts."""

    curve: Curve
    bone: int
    middle: float


class Skeleton:
    """Bones between `vertices`."""

    def __init__(self, vertices: Complexes, bones: Sequence[Bone], tolerance: float) -> None:
        self._vertices, self.bones, self._tolerance = vertices.copy(), bones, tolerance
        valences = Counter(vertex for bone in bones for vertex in (bone.start, bone.end))
        # A circle on its own may start anywhere, until its first cut.
        self._loose = {
            k
            for k, bone in enumerate(bones)
            if bone.start == bone.end and valences[bone.start] == 2 and isinstance(bone.curve, Arc)
        }
        for bone in bones:
            if isinstance(bone.curve, Arc):
                bone.size = min(bone.size, _GREATEST_TURN * bone.curve.radius)
        sizes = np.array([bone.size for bone in bones])
        self._near: list[list[int]] = [[] for _ in bones]
        pairs = list(near_pairs([bone.curve for bone in bones], _CLOSE * sizes))
        for i, j in pairs:
            self._near[i].append(j)
            self._near[j].append(i)

        for k, t in itertools.product(sorted(set(range(len(bones))) - self._loose), (0.0, 1.0)):
            self._spread(k, t, {k}, is_corner=True)
        self._cut_necks(pairs)
        for k in sorted(range(len(bones)), key=lambda k: (bones[k].link is not None, sizes[k])):
            self._loose.discard(k)
            for t in self._even_cuts(bones[k]):
                self.cut(k, t)

    def _cut_necks(self, pairs: Iterable[tuple[int, int]]) -> None:
        """Cut both edges where they come closest, the narrowest places first."""
        necks = []
        for i, j in pairs:
            one, other = self.bones[i], self.bones[j]
            if not (isinstance(one.curve, Segment) and isinstance(other.curve, Segment)):
                points = one.curve.at(approaches(one.curve, other.curve))
                gaps = np.abs(other.curve.at(other.curve.nearest(points)) - points)
                is_neck = (gaps < _CLOSE * min(one.size, other.size)) & (gaps > 3 * self._tolerance)
                necks += [
                    (gap, i, z) for gap, z in zip(gaps[is_neck], points[is_neck], strict=True)
                ]
        for gap, k, point in sorted(necks, key=lambda neck: (float(f"{neck[0]:.6g}"), neck[1])):
            t = float(self.bones[k].curve.nearest(point))
            if self._distance_to_cuts(k, point) > math.sqrt(gap * self.bones[k].size) / 3:
                self.cut(k, t)

    def _even_cuts(self, bone: Bone) -> list[float]:
        result = []
        for start, end in itertools.pairwise(bone.cuts):
            t = np.linspace(start, end, 2 * len(bone.curve.samples))
            slopes = bone.curve.slope(t)
            lengths = np.abs(slopes[1:] + slopes[:-1]) / 2 * np.diff(t)
            if not isinstance(bone.curve, Spline):
                lengths[:] = abs(slopes[0]) * (t[1] - t[0])
            # A spline's curvature varies, and may change sign, so its pieces turn less.
            turn = _GREATEST_TURN / (2 if isinstance(bone.curve, Spline) else 1)
            shares = np.maximum(lengths / bone.size, abs(np.angle(slopes[1:] / slopes[:-1])) / turn)
            total = np.append(0, np.cumsum(shares))
            steps = np.linspace(0, total[-1], max(1, math.ceil(total[-1] - 1e-6)) + 1)
            result += np.interp(steps[1:-1], total, t).tolist()
        return result

    def _distance_to_cuts(self, k: int, point: complex) -> float:
        bone = self.bones[k]
        return math.inf if k in self._loose else np.abs(bone.curve.at(bone.cuts) - point).min()

    def cut(self, k: int, t: float, visited: Iterable[int] = ()) -> None:
        """Cut the bone `k`, and those that are linked or close to it there."""
        bone = self.bones[k]
        if k in self._loose:
            self._loose.remove(k)
            bone.curve, t = bone.curve.part(t, t + 1), 0.0
            self._vertices[bone.start] = bone.curve.ends[0]
        elif self._distance_to_cuts(k, complex(bone.curve.at(t))) > 3 * self._tolerance:
            bisect.insort(bone.cuts, t)
        else:
            return
        self._spread(k, t, {k, *visited})

    def _spread(self, k: int, t: float, visited: set[int], is_corner: bool = False) -> None:
        bone = self.bones[k]
        if bone.link:
            axis, start, end = bone.link
            position = start + t * (end - start)
            for j, other in enumerate(self.bones):
                if other.link and other.link[0] == axis:
                    share = (position - other.link[1]) / (other.link[2] - other.link[1])
                    if 0 < share < 1:
                        self.cut(j, share, visited)
        point = complex(bone.curve.at(t))
        facing = []
        for j in set(self._near[k]) - visited:
            other = self.bones[j]
            along = float(other.curve.nearest(point))
            foot = complex(other.curve.at(along))
            gap = abs(foot - point)
            is_close = 3 * self._tolerance < gap < _CLOSE * min(bone.size, other.size)
            if is_close and (
                is_corner or abs((bone.curve.normal(t) / other.curve.normal(along)).imag) < 0.5
            ):
                facing.append((gap, j, foot))
        for gap, j, foot in sorted(facing, key=lambda entry: entry[:2]):
            if self._distance_to_cuts(j, foot) > gap:
                self.cut(j, float(self.bones[j].curve.nearest(foot)), visited)

    def halve(self, pieces: Iterable[Piece]) -> None:
        """Cut each piece in the middle, unless an earlier one has caused a cut in it."""
        before = [list(bone.cuts) for bone in self.bones]
        for piece in pieces:
            old, now = before[piece.bone], self.bones[piece.bone].cuts
            k = bisect.bisect(old, piece.middle)
            quarter = (old[k] - old[k - 1]) / 4
            if min(abs(t - piece.middle) for t in now) > quarter:
                self.cut(piece.bone, piece.middle)

    def pieces(self) -> tuple[Complexes, Ints, list[Piece]]:
        """The points, [piece, end], and the pieces."""
        points, pieces = self._vertices.tolist(), []
        ends: list[tuple[int, int]] = []
        for k, bone in enumerate(self.bones):
            inner = range(len(points), len(points) + len(bone.cuts) - 2)
            points += bone.curve.at(bone.cuts[1:-1]).tolist()
            ends += itertools.pairwise([bone.start, *inner, bone.end])
            for start, end in itertools.pairwise(bone.cuts):
                pieces.append(Piece(bone.curve.part(start, end), k, (start + end) / 2))
        used, numbers = np.unique(ends, return_inverse=True)
        return np.array(points)[used], numbers.reshape(-1, 2), pieces

    def spans(self, axis: int) -> list[tuple[float, float]]:
        """The intervals of the linked pieces along `axis`."""
        result: list[tuple[float, float]] = []
        for bone in self.bones:
            if bone.link and bone.link[0] == axis:
                positions: Floats = np.sort(np.interp(bone.cuts, (0, 1), bone.link[1:]))
                result += itertools.pairwise(positions.tolist())
        return result


def misleading(points: Complexes, ends: Ints, pieces: Sequence[Piece]) -> list[Piece]:
    """The curved pieces whose chords do not lie among the others as they do themselves."""
    result, t = [], np.linspace(0, 1, 17)
    pairs = Counter(map(frozenset, ends.tolist()))
    for (start, end), piece in zip(ends.tolist(), pieces, strict=True):
        if isinstance(piece.curve, Segment):
            continue
        if start == end or pairs[frozenset((start, end))] > 1:
            result.append(piece)
            continue
        chord = points[end] - points[start]
        z, curve = (points - points[start]) / chord, (piece.curve.at(t) - points[start]) / chord
        z[[start, end]] = 0, 1
        height = np.interp(z.real, curve.real, curve.imag)
        is_between = (z.real > 0) & (z.real < 1) & (z.imag * (1.05 * height - z.imag) > -1e-14)
        a, b = z[ends[:, 0]], z[ends[:, 1]]
        straddles = a.imag * b.imag < 0
        a, b = a[straddles], b[straddles]
        crossings = a.real + (b.real - a.real) * a.imag / (a.imag - b.imag)
        if is_between.any() or ((crossings > 0) & (crossings < 1)).any():
            result.append(piece)
    return result
