"""Split cells into one quadrilateral per corner, and fill small discs with a ring and a core."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Complexes, Floats, Ints
from sbpfdec.meshes.curved import polynomials
from sbpfdec.meshes.curved.elements import Elements
from sbpfdec.meshes.fitting.shells import NODES
from sbpfdec.meshes.fitting.unstructured.cells import Cell, Cells, sides
from sbpfdec.meshes.fitting.unstructured.skeleton import Piece
from sbpfdec.meshes.shapes.curves import Arc, Curve, coordinates

_XI, _ETA = np.meshgrid(*[polynomials.nodes(NODES)] * 2, indexing="ij")
# Larger discs are left to the triangles.
_DISC_PIECES = 8


def _weights(corners: int) -> Floats:
    """[part, i, j, corner]: the weights of a cell's corners at the nodes of each of its parts."""
    own, centre = np.eye(corners), np.full(corners, 1 / corners)
    after, before = (own + np.roll(own, -1, axis=0)) / 2, (own + np.roll(own, 1, axis=0)) / 2
    ends = np.stack([own, before, after, np.broadcast_to(centre, own.shape)], axis=1)
    return polynomials.resample(ends.reshape(corners, 2, 2, corners), [NODES] * 2)


_WEIGHTS = {3: _weights(3), 4: _weights(4)}


class Quadrilaterals:
    """The elements that `cells` become.

    Attributes:
        pieces: for each element, the numbers of the curved pieces that shape it.
    """

    def __init__(self, cells: Cells, pieces: Sequence[Piece]) -> None:
        self._cells = cells
        self._numbers: dict[Hashable, int] = {}
        self._points: list[complex] = []
        self._is_fixed: list[bool] = []
        self._vertices: list[list[int]] = []
        self._nodes: dict[int, Complexes] = {}
        self.pieces: list[list[int]] = []
        self._on_skeleton = {start for start, _ in cells.pieces}
        for face in cells.faces:
            border = [side for cell in face for side in sides(cell) if side in cells.pieces]
            if circle := _small_circle([pieces[cells.pieces[side]].curve for side in border]):
                self._fill_disc(dict(border), circle)
            else:
                for cell in face:
                    self._split(cell)

    def elements(self) -> tuple[Elements, Bools]:
        """The elements, and which of their points lie on the skeleton."""
        vertices: Ints = np.reshape(self._vertices, (-1, 2, 2))
        straight = Elements.straight(coordinates(self._points).T.copy(), vertices)
        nodes = np.reshape(list(self._nodes.values()), (-1, NODES, NODES))
        curved = np.array(list(self._nodes), np.int64)
        table = np.moveaxis(coordinates(nodes), 0, -1)
        return straight.curved(curved, table), np.array(self._is_fixed)

    def _add(self, keys: Sequence[Hashable], nodes: Complexes, pieces: list[int]) -> None:
        """An element whose corners are known by `keys`: a point's number, or a set of them."""
        for key, point in zip(keys, nodes[[0, 0, -1, -1], [0, -1, 0, -1]].tolist(), strict=True):
            if key not in self._numbers:
                self._numbers[key] = len(self._points)
                self._points.append(point)
                is_side = isinstance(key, frozenset) and tuple(key) in self._cells.pieces
                self._is_fixed.append(is_side or key in self._on_skeleton)
        if pieces:
            self._nodes[len(self._vertices)] = nodes
        self._vertices.append([self._numbers[key] for key in keys])
        self.pieces.append(pieces)

    def _split(self, cell: Cell) -> None:
        cells, n = self._cells, len(cell)
        weights, curved = _WEIGHTS[n], []
        nodes = weights @ np.array([cells.points[vertex] for vertex in cell])
        for k, side in enumerate(sides(cell)):
            if not cells.is_curved(*side):
                continue
            curved.append(cells.pieces[side])
            start, end = weights[..., k], weights[..., (k + 1) % n]
            if n == 4:  # Coons's blend
                s, blend = end + weights[..., (k + 2) % n], start + end
            else:  # Szabó and Babuška's blend, which is smooth at the opposite corner
                s = (1 + end - start) / 2
                blend = (start * end / np.maximum(s * (1 - s), 1e-12)).clip(0, 1)
            nodes += blend * cells.bulge(*side, s)
        for k, vertex in enumerate(cell):
            before, after = (frozenset((vertex, cell[j % n])) for j in (k - 1, k + 1))
            self._add([vertex, before, after, cell], nodes[k], curved)

    def _fill_disc(self, border: dict[int, int], circle: Arc) -> None:
        """One ring around a rectangular grid, which takes fewer and larger elements."""
        cells = self._cells
        halves, start = [], min(border)
        for _ in border:
            end = border[start]
            middle = frozenset((start, end))
            for keys, s in (((start, middle), _ETA[0] / 2), ((middle, end), (1 + _ETA[0]) / 2)):
                chord = (1 - s) * cells.points[start] + s * cells.points[end]
                halves.append((keys, chord + cells.bulge(start, end, s), cells.pieces[start, end]))
            start = end
        rows = len(border) // 2
        columns = len(border) - rows
        walk = [(i, 0) for i in range(rows)] + [(rows, j) for j in range(columns)]
        walk += [(rows - i, columns - j) for i, j in walk]
        core = np.add.outer(np.linspace(-1, 1, rows + 1), 1j * np.linspace(-1, 1, columns + 1))
        rim = np.array([arc[0] for _, arc, _ in halves]) - circle.centre
        turn = np.angle((rim / [core[place] for place in walk]).sum())
        core = circle.centre + 0.45 * circle.radius * np.exp(1j * turn) * core

        first = len(self.pieces)
        for (keys, arc, piece), here, there in zip(halves, walk, [*walk[1:], walk[0]], strict=True):
            inner = (1 - _ETA) * core[here] + _ETA * core[there]
            names = [("core", first, here), ("core", first, there), *keys]
            self._add(names, (1 - _XI) * inner + _XI * arc, [piece])
        for i, j in np.ndindex(rows, columns):
            names = [("core", first, (i + a, j + b)) for a, b in np.ndindex(2, 2)]
            self._add(names, core[i : i + 2, j : j + 2], [])


def _small_circle(curves: Sequence[Curve]) -> Arc | None:
    """One of `curves`, if they are a whole circle in a few similar pieces."""
    arcs = [curve for curve in curves if isinstance(curve, Arc)]
    if len(arcs) != len(curves) or not 4 <= len(arcs) <= _DISC_PIECES:
        return None
    sweeps = [abs(arc.sweep) for arc in arcs]
    is_round = all((a.centre, a.radius) == (arcs[0].centre, arcs[0].radius) for a in arcs)
    is_whole = is_round and math.isclose(sum(sweeps), math.tau)
    return arcs[0] if is_whole and max(sweeps) < 2.5 * min(sweeps) else None
