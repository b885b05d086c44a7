"""`Cells`: the triangles between a skeleton's pieces, paired into quadrilaterals where they can."""

import cmath
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats, Ints
from sbpfdec.meshes.fitting.skeleton import Bone, Piece
from sbpfdec.meshes.fitting.triangulation import triangulate
from sbpfdec.meshes.shapes.curves import Curve, Segment, coordinates

Cell: TypeAlias = tuple[int, ...]

# How fast the size may grow with the distance from the skeleton.
_GRADING = 0.8
_WIDEST = math.radians(140)
# Where two curves touch, the angle between them is opened to this share of their chords' angle.
_OPENING = 0.02


def sides(cell: Cell) -> Iterator[tuple[int, int]]:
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
        self.pieces: dict[tuple[int, int], int] = {}
        self._curves: dict[tuple[int, int], Curve] = {}
        seeds: list[tuple[int, int]] = []
        for k, ((a, b), piece) in enumerate(zip(ends.tolist(), pieces, strict=True)):
            self.pieces[a, b] = self.pieces[b, a] = k
            if not isinstance(piece.curve, Segment):
                self._curves[a, b], self._curves[b, a] = piece.curve, piece.curve.part(1, 0)
            seeds += itertools.compress([(a, b), (b, a)], bones[piece.bone].is_meshed)
        self._tangents = {side: complex(curve.slope(0.0)) for side, curve in self._curves.items()}
        self._bends: dict[tuple[int, int], float] = defaultdict(float)

        nodes, triangles = _triangles(points, ends, sizes)
        self.points: list[complex] = nodes.tolist()
        self._owners = {
            side: cell for cell in map(tuple, triangles.tolist()) for side in sides(cell)
        }
        self.faces: list[list[Cell]] = []
        done: set[Cell] = set()
        for seed in seeds:
            if self._owners[seed] not in done:
                face = self._split_ears(self._flood(self._owners[seed]))
                done.update(face)
                self._open_cusps(face)
                self.faces.append(self._paired(face))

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

    def _open_cusps(self, face: list[Cell]) -> None:
        """Bend a curve slightly where it touches another, since an element needs an angle."""
        for cell in face:
            for a, b, c in (cell[k:] + cell[:k] for k in range(3)):
                if (a, b) in self.pieces and (b, c) in self.pieces:
                    lacking = _OPENING * self._angle(a, b, c, curved=False) - self._angle(a, b, c)
                    curved = [side for side in ((b, a), (b, c)) if side in self._curves]
                    for side in curved if lacking > 0 else ():
                        self._bends[side] += (1 if side[1] == a else -1) * lacking / len(curved)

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
                # This has the slope 1 at its start and the mean 0, so it moves no area.
                result += 1j * sign * bend * t * (1 - t) ** 3 * (1 - 3 * t) * curve.slope(s)
        return np.asarray(result)


def _triangles(
    points: Complexes, ends: Ints, sizes: Callable[[Floats], Floats]
) -> tuple[Complexes, Ints]:
    """The points and anticlockwise triangles, whose edges are about twice `sizes`."""
    from scipy.spatial import KDTree  # slow to import

    x = coordinates(points).T
    origin, extent = x.min(axis=0), np.ptp(x, axis=0).max()
    lengths = np.abs(points[ends[:, 0]] - points[ends[:, 1]])
    # The longest piece at a point counts, so that a tiny edge causes no cloud of tiny elements.
    local = np.zeros(len(points))
    np.maximum.at(local, ends, lengths[:, None])
    count = int(np.clip(4 * extent / np.median(local), 16, 400))
    axis = (np.arange(count) + 0.5) / count * extent
    raster = origin + np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    distances, nearest = KDTree(x).query(raster, k=[1, 2, 3])
    wanted = 2 * sizes(raster.T)
    graded = np.minimum(wanted, (local[nearest] + _GRADING * distances).min(axis=1))
    table = np.where(np.isinf(wanted), 10, graded / extent).reshape(count, count)

    nodes, triangles = triangulate((x - origin) / extent, ends, table)
    z = (nodes * extent + origin) @ np.array([1, 1j])
    z[: len(points)] = points
    a, b, c = z[triangles.T]
    return z, np.where((((c - a) / (b - a)).imag < 0)[:, None], triangles[:, ::-1], triangles)
