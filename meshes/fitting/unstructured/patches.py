"""Unstructured quadrilaterals for the islands that are not round."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Complexes, Floats
from sbpfdec.meshes.curved.curved_mesh import format_point
from sbpfdec.meshes.curved.elements import Elements
from sbpfdec.meshes.fitting.grid import Grid
from sbpfdec.meshes.fitting.unstructured.cells import Cells
from sbpfdec.meshes.fitting.unstructured.skeleton import Bone, Piece, Skeleton, misleading
from sbpfdec.meshes.fitting.unstructured.smoothing import smooth, validity
from sbpfdec.meshes.fitting.unstructured.splitting import Quadrilaterals
from sbpfdec.meshes.shapes.arrangement import arrange, beside
from sbpfdec.meshes.shapes.curves import Curve, Segment, coordinates

_ATTEMPTS = 40
# A curved element is worth another attempt if the ratio of its Jacobians is below this share of
# the ratio of its edges.
_POOR = 1e-2


class Patches:
    """The elements in the boxes `islands`, whose faces follow `curves`.

    Attributes:
        spans: for each axis, the intervals in which the grid must have two cells to match.
    """

    def __init__(
        self,
        islands: Sequence[Floats],
        curves: Sequence[Curve],
        grid: Grid,
        sizes: Callable[[Floats], Floats],
    ) -> None:
        self._islands, self._grid, self._all_sizes = islands, grid, sizes
        self._domain = grid.domain
        skeleton = self._skeleton(curves)
        self._elements = self._mesh(skeleton)
        self.spans = [skeleton.spans(axis) for axis in (0, 1)]

    def _is_inside(self, x: Floats, margin: float = 0.0) -> Bools:
        inside = [self._domain.holds(box, x, margin) for box in self._islands]
        return np.asarray(np.any(inside, axis=0))

    def _sizes(self, x: Floats) -> Floats:
        result, inside = np.full(x.shape[1], np.inf), self._is_inside(x)
        if inside.any():
            result[inside] = self._all_sizes(x[:, inside])
        return result

    def _borders(self) -> Sequence[tuple[Curve, int | None]]:
        """The islands' sides, each with the axis along it unless it is a wall of the domain."""
        domain, result = self._domain, []
        for box, axis, end in itertools.product(self._islands, (0, 1), (0, 1)):
            across, planes = 1 - axis, self._grid.planes[axis]
            is_wall = box[end, across] == domain.box[end, across] and not domain.periodic[across]
            stops = planes[(planes >= box[0, axis]) & (planes <= box[1, axis])]
            along, sideways = domain.basis[[axis, across]] @ np.array([1, 1j])
            z: Complexes = (box[:, axis] if is_wall else stops) * along + box[
                end, across
            ] * sideways
            pairs = itertools.pairwise(z.tolist())
            result += [(Segment(a, b), None if is_wall else axis) for a, b in pairs]
        return result

    def _skeleton(self, curves: Sequence[Curve]) -> Skeleton:
        borders, tolerance = self._borders(), self._domain.tolerance
        vertices, edges = arrange([*(curve for curve, _ in borders), *curves], tolerance)
        samples = (0.13, 0.47, 0.86)
        x = beside([edge.curve for edge in edges], 4 * tolerance, samples)
        sizes = self._sizes(x).reshape(len(edges), len(samples), 2)
        bones = []
        for edge, size in zip(edges, sizes, strict=True):
            left, right = np.isfinite(size[1]).tolist()
            if not (left or right):
                continue
            bone = Bone(edge.curve, edge.start, edge.end, 2 * size.min(), (left, right))
            source = min(edge.sources)
            if source < len(borders) and (axis := borders[source][1]) is not None:
                start, end = self._domain.local(coordinates(edge.curve.ends))[axis]
                bone.link = axis, start, end
                bone.size = min(bone.size, 2 * self._grid.size_at(axis, (start + end) / 2))
            bones.append(bone)
        return Skeleton(vertices, bones, tolerance)

    def _mesh(self, skeleton: Skeleton) -> Elements:
        """Triangulate, and halve the curved pieces that spoil an element, until none does."""
        for _ in range(_ATTEMPTS):
            points, ends, pieces = skeleton.pieces()
            if not (faulty := misleading(points, ends, pieces)):
                cells = Cells(points, ends, pieces, skeleton.bones, self._sizes)
                quadrilaterals = Quadrilaterals(cells, pieces)
                elements, is_fixed = quadrilaterals.elements()
                sizes = self._all_sizes(elements.centres().T)
                sizes[np.isinf(sizes)] = min(bone.size for bone in skeleton.bones)
                elements = smooth(elements, is_fixed, sizes)
                faulty = _spoiling(elements, quadrilaterals, pieces)
                if not faulty:
                    return elements
            skeleton.halve(faulty)
        raise RuntimeError(
            "fitted_mesh found no valid elements near "
            f"{format_point(coordinates(faulty[0].curve.at(0.5)))}; move the shapes there so "
            "that they clearly overlap or are clearly apart"
        )

    def tables(self, lines: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The corners of the straight elements, and the polynomials of the curved ones."""
        domain, elements = self._domain, self._elements
        # On the islands' sides, vertices must equal the grid's to the last digit.
        x = elements.points.T
        u, tolerance = domain.local(x).copy(), 4 * domain.tolerance
        on_side = ~self._is_inside(x, -tolerance / 100)
        for along, positions in zip(u, lines, strict=True):
            nearest = positions[np.searchsorted((positions[1:] + positions[:-1]) / 2, along)]
            np.copyto(along, nearest, where=on_side & (np.abs(nearest - along) <= tolerance))
        points = np.where(on_side[:, None], u.T @ domain.basis, elements.points)
        elements = dataclasses.replace(elements, points=points)
        is_curved = elements.bulge_rows >= 0
        return elements.corners[~is_curved], elements.nodes(np.flatnonzero(is_curved))


def _spoiling(
    elements: Elements, quadrilaterals: Quadrilaterals, pieces: Sequence[Piece]
) -> list[Piece]:
    """The curved pieces of the tangled elements, or for a straight one those of the nearest."""
    is_curved = elements.bulge_rows >= 0
    centres = elements.centres() @ np.array([1, 1j])
    ring = elements.corners.reshape(-1, 4, 2)[:, [0, 1, 3, 2, 0]]
    edges = np.linalg.norm(np.diff(ring, axis=1), axis=2)
    least = np.maximum(_POOR * is_curved * edges.min(axis=1) / edges.max(axis=1), 1e-8)
    numbers = set()
    for element in np.flatnonzero(validity(elements) < least):
        distances = np.where(is_curved, np.abs(centres - centres[element]), np.inf)
        numbers.update(quadrilaterals.pieces[distances.argmin()])
    return [pieces[number] for number in sorted(numbers)]
