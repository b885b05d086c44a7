"""`Cells`: the triangles between a skeleton's pieces, paired into quadrilaterals where they can."""

import cmath
import itertools
import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats, Ints
from sbpfdec.meshes.fitting.unstructured.packing import inner_points
from sbpfdec.meshes.fitting.unstructured.skeleton import Bone, Piece
from sbpfdec.meshes.fitting.unstructured.triangulation import triangulate
from sbpfdec.meshes.shapes.curves import Curve, Segment, coordinates

Cell: TypeAlias = tuple[int, ...]
Side: TypeAlias = tuple[int, int]

_WIDEST = math.radians(140)
# Where two curves touch, the angle between them is opened to this share of their chords' angle.
_OPENING = 0.02
_MEAN_SQUARE = 1 / 1386  # of t (1 − t)³ (1 − 3t) on [0, 1]


def sides(cell: Cell) -> Iterator[Side]:
    return itertools.pairwise((*cell, cell[0]))


class Cells:
    """Anticlockwise cells, with the curves that their sides follow.

    Attributes:
        points: the skeleton's, and then further ones.
        pieces: for both directions (start, end) of each piece, its number.
        faces: the cells of each connected area between the pieces.
    """

    def __init__(
        self,
        points: Complexes,
        ends: Ints,
        pieces: Sequence[Piece],
        bones: Sequence[Bone],
        sizes: Callable[[Floats], Floats],
    ) -> None:
        self.pieces: dict[Side, int] = {}
        self._curves: dict[Side, Curve] = {}
        seeds: list[Side] = []
        for k, ((a, b), piece) in enumerate(zip(ends.tolist(), pieces, strict=True)):
            self.pieces[a, b] = self.pieces[b, a] = k
            if not isinstance(piece.curve, Segment):
                self._curves[a, b], self._curves[b, a] = piece.curve, piece.curve.part(1, 0)
            seeds += itertools.compress([(a, b), (b, a)], bones[piece.bone].is_meshed)
        self._tangents = {side: complex(curve.slope(0.0)) for side, curve in self._curves.items()}

        nodes = np.append(points, inner_points(points, ends, pieces, sizes))
        self.points: list[complex] = nodes.tolist()
        self._owners = _delaunay(nodes, ends)
        self.faces: list[list[Cell]] = []
        done: set[Cell] = set()
        for seed in seeds:
            if self._owners[seed] not in done:
                face = self._split_ears(self._flood(self._owners[seed]))
                done.update(face)
                self.faces.append(self._paired(face))
        self._bends = self._open_cusps()

    def _flood(self, seed: Cell) -> list[Cell]:
        face, seen = [seed], {seed}
        for cell in face:
            for a, b in sides(cell):
                if (a, b) not in self.pieces and self._owners[b, a] not in seen:
                    face.append(self._owners[b, a])
                    seen.add(face[-1])
        return face

    def _angle(self, before: int, vertex: int, after: int, curved: bool = True) -> float:
        """The inner angle of a cell. With curved sides it may be negative, or exceed π."""
        out, back = (self.points[other] - self.points[vertex] for other in (after, before))
        angle = cmath.phase(back / out) % math.tau
        if curved:
            angle += cmath.phase(self._tangents.get((vertex, before), back) / back)
            angle -= cmath.phase(self._tangents.get((vertex, after), out) / out)
        return angle

    def _split_ears(self, face: list[Cell]) -> list[Cell]:
        """Give a second element to each wide corner between two pieces."""
        cells = dict.fromkeys(face)
        for cell in face:
            for a, b, c in (cell[k:] + cell[:k] for k in range(3)):
                is_ear = (a, b) in self.pieces and (b, c) in self.pieces
                if not is_ear or self._angle(a, b, c) < _WIDEST:
                    continue
                # An earlier split may have changed the triangle's third vertex.
                if self._owners[a, b] != self._owners[b, c] or (c, a) in self.pieces:
                    continue
                other, new = self._owners[a, c], len(self.points)
                (d,) = set(other) - {a, c}
                middle = (self.points[a] + self.points[c]) / 2
                self.points.append(middle + (self.points[d] - middle) / 4)
                del cells[self._owners[a, b]], cells[other]
                for triangle in ((a, b, new), (b, c, new), (c, d, new), (d, a, new)):
                    cells[triangle] = None
                    self._owners.update(dict.fromkeys(sides(triangle), triangle))
        return list(cells)

    def _open_cusps(self) -> dict[Side, float]:
        """The angles by which to turn the starts of curves that touch, to leave a gap between."""
        following: dict[Side, tuple[Side, float]] = {}
        for cell in itertools.chain(*self.faces):
            for a, b, c, *_ in (cell[k:] + cell[:k] for k in range(len(cell))):
                if (a, b) in self.pieces and (b, c) in self.pieces:
                    lacking = _OPENING * self._angle(a, b, c, curved=False) - self._angle(a, b, c)
                    if lacking > 0:
                        following[b, c] = (b, a), lacking
        result = {}
        for side in following.keys() - {after for after, _ in following.values()}:
            # All the pieces that touch at this vertex, anticlockwise. A straight one stays.
            fan = {side: 0.0}
            while side in following:
                after, lacking = following[side]
                fan[after], side = fan[side] + lacking, after
            straight = [angle for side, angle in fan.items() if side not in self._curves]
            rest = statistics.fmean(straight or fan.values())
            result.update({side: angle - rest for side, angle in fan.items()})
        return result

    def _paired(self, face: list[Cell]) -> list[Cell]:
        """Join triangles two by two, those first that make the best quadrilaterals."""
        candidates = []
        for cell in face:
            for a, b, c in (cell[k:] + cell[:k] for k in range(3)):
                if a < c and (c, a) not in self.pieces:
                    other = self._owners[a, c]
                    (d,) = set(other) - {a, c}
                    joined = self._angle(d, a, b), self._angle(b, c, d)
                    angles = np.array([*joined, self._angle(a, b, c), self._angle(c, d, a)])
                    if max(joined) < _WIDEST:
                        error = round(np.abs(angles - math.pi / 2).max(), 6)
                        candidates.append((error, (a, b, c, d), cell, other))
        single = dict.fromkeys(face)
        quadrilaterals: list[Cell] = []
        for _, quadrilateral, cell, other in sorted(candidates):
            if cell in single and other in single:
                del single[cell], single[other]
                quadrilaterals.append(quadrilateral)
        return [*quadrilaterals, *single]

    def is_curved(self, start: int, end: int) -> bool:
        return (start, end) in self._curves

    def bulge(self, start: int, end: int, s: Floats) -> Complexes:
        """How far a curved side is from its chord, at the shares `s` of its way."""
        curve = self._curves[start, end]
        result = curve.at(s) - (1 - s) * curve.ends[0] - s * curve.ends[1]
        for side, t, sign in (((start, end), s, 1), ((end, start), 1 - s, -1)):
            if bend := self._bends.get(side):
                # The first term has the slope 1 at its start and the mean 0, so it moves area
                # only through the curvature. The second term moves that back.
                turn = np.angle(curve.slope(1.0) / curve.slope(0.0))
                shift = sign * bend * t * (1 - t) ** 3 * (1 - 3 * t)
                shift += 15 * _MEAN_SQUARE * turn * (bend * t * (1 - t)) ** 2
                result += 1j * shift * curve.slope(s)
        return np.asarray(result)


def _delaunay(points: Complexes, ends: Ints) -> dict[Side, Cell]:
    """For each side, the anticlockwise triangle to its left. `ends` are among the sides."""
    x, z = coordinates(points).T, points.tolist()
    found = triangulate((x - x.min(axis=0)) / np.ptp(x, axis=0).max(), ends).tolist()
    owners: dict[Side, Cell] = {}
    for a, b, c in found:
        cell = (a, b, c) if ((z[c] - z[a]) / (z[b] - z[a])).imag > 0 else (a, c, b)
        owners.update(dict.fromkeys(sides(cell), cell))

    # Gmsh leaves slivers where it has forced a segment in. Lawson's flips remove them.
    fixed, suspects = set(map(frozenset, ends.tolist())), sorted(owners)
    while suspects:
        a, c = suspects.pop()
        if (a, c) in owners and (c, a) in owners and frozenset((a, c)) not in fixed:
            (b,), (d,) = set(owners[c, a]) - {a, c}, set(owners[a, c]) - {a, c}
            if (
                sum(abs(cmath.phase((z[a] - z[k]) / (z[c] - z[k]))) for k in (b, d))
                > math.pi + 1e-7
            ):
                del owners[a, c], owners[c, a]
                for cell in ((a, b, d), (b, c, d)):
                    owners.update(dict.fromkeys(sides(cell), cell))
                suspects += sides((a, b, c, d))
    return owners
