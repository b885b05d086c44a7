"""Quadrature on points, lines, planes and boxes that lie anywhere in a mesh."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Bools, Coordinates, Floats, Ints
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.kernels.memory.geometry import INWARD
from sbpfdec.operators.kernels.memory.layout import Layout, along
from sbpfdec.operators.sampling.curved_cells import line_rule, swept_rule, whole_rules
from sbpfdec.operators.sbp.gauss import gauss
from sbpfdec.operators.sbp.interpolation import interpolation_matrix, interpolation_stencils
from sbpfdec.operators.sbp.sbp_operator import SBPOperator

if TYPE_CHECKING:
    from sbpfdec.operators.kernels.assembly import Sparse

# A place in a piece that is on no face of a finer neighbour.
_GENERIC = (3 - math.sqrt(5)) / 2


@dataclass(frozen=True, eq=False)
class Samples:
    """Weighted points, each in one element. They are the same on every rank.

    A point that several elements touch appears in each, with an equal share of its weight.
    """

    layout: Layout
    elements: Ints  # [sample]
    reference: Floats  # [sample, axis], in [0, 1]
    weights: Floats  # [sample]

    def __len__(self) -> int:
        return len(self.elements)

    def __getitem__(self, chosen: Ints | Bools) -> "Samples":
        parts = self.elements[chosen], self.reference[chosen], self.weights[chosen]
        return Samples(self.layout, *parts)

    @property
    def own(self) -> Ints:
        """The samples in this rank's elements."""
        return np.flatnonzero(self.layout.slots[self.elements] >= 0)

    @property
    def points(self) -> Floats:
        return np.column_stack(self.layout.mesh.map_points(self.elements, list(self.reference.T)))

    @property
    def inside(self) -> Coordinates:
        """The points, moved off the faces so that a jump there is read on the element's side."""
        if self.layout.geometry:
            moved = self.reference.clip(INWARD, 1 - INWARD)
            return self.layout.mesh.map_points(self.elements, list(moved.T))
        inward = (self.reference == 0) * 1.0 - (self.reference == 1)
        return tuple((self.points + inward * self.layout.mesh.tolerances / 4).T)

    def stencils(self) -> tuple[Ints, Ints, Floats]:
        """The samples, nodes and weights that are the entries of `interpolation`."""
        rows, nodes, values = (
            np.arange(len(self)),
            np.zeros(len(self), np.int64),
            np.ones(len(self)),
        )
        for operator, xi in zip(self.layout.operators, self.reference.T, strict=True):
            distinct, which = np.unique(xi, return_inverse=True)
            first, band = interpolation_stencils(operator, distinct)
            which = which[rows]
            entry, offset = np.nonzero((band != 0)[which])
            rows, values = rows[entry], values[entry] * band[which[entry], offset]
            nodes = nodes[entry] * operator.points + first[which[entry]] + offset
        return rows, nodes, values

    def interpolation(self) -> "Sparse":
        """[sample, node]: takes the nodal values of each sample's element to the sample."""
        from sbpfdec.operators.kernels.assembly import from_entries

        return from_entries(*self.stencils(), (len(self), self.layout.size(self.layout.nodal)))


def joined(parts: Sequence[Samples]) -> Samples:
    return Samples(
        parts[0].layout,
        np.concatenate([part.elements for part in parts]),
        np.concatenate([part.reference for part in parts]),
        np.concatenate([part.weights for part in parts]),
    )


def clipped(mesh: Mesh, name: str, point: Sequence[float]) -> Floats:
    """A point of the mesh's bounding box; an infinite coordinate means its side."""
    if len(point) != mesh.dimension:
        raise ValueError(f"{name} must have {mesh.dimension} coordinate(s), got {tuple(point)}")
    result = np.clip(point, mesh.lower, mesh.upper)
    if (np.isfinite(point) & (np.abs(result - point) > mesh.tolerances)).any():
        raise ValueError(
            f"{name} must lie in the mesh (the box from {mesh.lower} to {mesh.upper}), "
            f"but {tuple(point)} is outside the domain"
        )
    return np.asarray(result)


def box_corners(
    mesh: Mesh, name: str, lower: Sequence[float], upper: Sequence[float]
) -> tuple[Floats, Floats]:
    """The corners of a box in the mesh, which may be flat."""
    low, high = clipped(mesh, f"{name} lower", lower), clipped(mesh, f"{name} upper", upper)
    if (high - low < -mesh.tolerances).any():
        raise ValueError(
            f"{name} lower must not exceed upper, got lower={tuple(lower)} and upper={tuple(upper)}"
        )
    return low, high


def at_points(layout: Layout, name: str, points: ArrayLike) -> tuple[Samples, Ints]:
    """Samples of total weight 1 for each point, and the point that each belongs to."""
    index, elements, reference = layout.locate(points, name)
    return Samples(layout, elements, reference, 1 / np.bincount(index)[index]), index


def on_segment(layout: Layout, name: str, start: Floats, end: Floats) -> Samples:
    """Integrates along a straight line. Parts in excluded boxes are left out."""
    mesh = layout.mesh
    moving = np.flatnonzero(np.abs(end - start) > mesh.tolerances)
    if len(moving) <= 1:
        return in_box(layout, name, np.minimum(start, end), np.maximum(start, end))
    if layout.geometry:
        rule, _ = line_rule(layout, start[None], end - start)
        if not len(rule.elements):
            mesh.locate([start], name)  # This raises the error for a point outside.
        return Samples(layout, *rule)
    faces = np.concatenate([mesh.element_lower, mesh.element_upper])
    crossings = (faces - start)[:, moving] / (end - start)[moving]
    breaks = np.unique(np.clip(crossings, 0, 1))
    # Twice as many points as nodes are passed, so that the line has no gaps on the grid's scale.
    panels = max(operator.points for operator in layout.operators) // 2
    breaks = np.unique(breaks[:-1] + np.outer(np.linspace(0, 1, panels + 1), np.diff(breaks)))
    positions, weights = gauss(breaks, 4 * len(moving))
    points = start + np.outer(positions, end - start)
    kept = np.unique(mesh.locate(points, strict=False)[0])
    samples, index = at_points(layout, name, points[kept] if len(kept) else points)
    weights = samples.weights * weights[kept][index] * np.linalg.norm(end - start)
    return Samples(layout, samples.elements, samples.reference, weights)


def in_box(layout: Layout, name: str, lower: Floats, upper: Floats, few: bool = False) -> Samples:
    """Integrates over the directions in which the box has a width, less any excluded boxes.

    Where it spans an element this is the operator's own quadrature, as in the energy. Elsewhere it
    is Gauss's, or with `few` one on the nodes, which reaches a few nodes past the box.
    """
    mesh = layout.mesh
    parts = _in_boxes(layout, name, lower, upper, few)
    for shift in _images(mesh, lower, upper - lower <= mesh.tolerances) if layout.geometry else ():
        rules = whole_rules(layout, lower + shift, upper + shift, few)
        if rules is None:
            swept = Samples(layout, *swept_rule(layout, lower, upper))
            parts = [swept] if len(swept) else []
            break
        parts += [Samples(layout, *rule) for rule in rules]
    if not parts:
        hole = "none of its elements" if layout.geometry else "an excluded box"
        corners = " to ".join(str(tuple(corner.tolist())) for corner in (lower, upper))
        raise ValueError(f"{name} must lie in the mesh, but {corners} is in {hole}")
    return joined(parts)


def _in_boxes(layout: Layout, name: str, lower: Floats, upper: Floats, few: bool) -> list[Samples]:
    mesh = layout.mesh
    elements, starts, stops = _pieces(mesh, lower, upper)
    if not len(elements):
        return []
    widths, is_flat = mesh.element_widths[elements], starts[0] == stops[0]
    sizes = widths[:, ~is_flat].prod(axis=1)
    # A flat box that lies in a face is shared among the elements there.
    if (on_face := (is_flat & (starts % 1 == 0)).any(axis=1)).any():
        within = mesh.element_lower[elements] + widths * (starts + _GENERIC * (stops - starts))
        points = np.where(is_flat, lower, within)[on_face]
        sizes[on_face] /= np.bincount(mesh.locate(points, name)[0])
    patterns: dict[tuple[float, ...], list[int]] = {}
    for number, pattern in enumerate(np.hstack([starts, stops]).tolist()):
        patterns.setdefault(tuple(pattern), []).append(number)
    parts, dimension = [], mesh.dimension
    for ends, alike in sorted(patterns.items()):
        ranges = zip(layout.operators, ends[:dimension], ends[dimension:], strict=True)
        nodes, weights = zip(*(_rule(*one, few) for one in ranges), strict=True)
        reference = np.empty((len(alike), *map(len, nodes), dimension))
        for axis, xi in enumerate(nodes):
            reference[..., axis] = along(axis, dimension, xi)
        shares = functools.reduce(np.multiply.outer, weights).ravel()
        parts.append(
            Samples(
                layout,
                elements[alike].repeat(len(shares)),
                reference.reshape(-1, dimension),
                (sizes[alike, None] * shares).ravel(),
            )
        )
    return parts


def _pieces(mesh: Mesh, lower: Floats, upper: Floats) -> tuple[Ints, Floats, Floats]:
    """The box elements that the box meets, and from where to where in [0, 1]^d."""
    tolerance = mesh.tolerances
    is_flat = upper - lower <= tolerance
    upper = np.where(is_flat, lower, upper)
    found = []
    for shift in _images(mesh, lower, is_flat):
        low, high = lower + shift, upper + shift
        overlap = np.minimum(high, mesh.element_upper) - np.maximum(low, mesh.element_lower)
        met = np.flatnonzero(
            mesh.is_box & (overlap > np.where(is_flat, -tolerance, tolerance)).all(axis=1)
        )
        first, last = mesh.element_lower[met], mesh.element_upper[met]
        ends = []
        for x in (low, high):
            xi = (x - first) / (last - first)
            xi[x <= first + tolerance], xi[x >= last - tolerance] = 0.0, 1.0
            ends.append(xi)
        found.append((met, *ends))
    elements, starts, stops = map(np.concatenate, zip(*found, strict=True))
    return elements, starts, stops


def _images(mesh: Mesh, lower: Floats, is_flat: Bools) -> Iterator[tuple[float, ...]]:
    """The shifts by which a box that lies in a periodic side is found on the other side too."""
    shifts = []
    for axis, x in enumerate(lower):
        to_sides = [mesh.lower[axis] - x, mesh.upper[axis] - x]
        is_period = mesh.periodic[axis] and np.count_nonzero(mesh.periods[axis]) == 1
        on_side = is_flat[axis] and min(map(abs, to_sides)) <= mesh.tolerances[axis]
        shifts.append(to_sides if on_side and is_period else [0.0])
    return itertools.product(*shifts)


@functools.lru_cache(maxsize=64)
def _rule(operator: SBPOperator, start: float, stop: float, few: bool) -> tuple[Floats, Floats]:
    nodes = operator.nodes
    if start == stop:
        return np.array([start]), np.ones(1)
    if (start, stop) == (0, 1):
        return nodes, operator.weights
    width = interpolation_stencils(operator, start)[1].size
    if width == operator.points:
        return gauss(np.array([start, stop]), width)
    # Interpolation is a polynomial between neighbouring nodes.
    points, weights = gauss(np.unique(np.clip(nodes, start, stop)), (width + 1) // 2)
    if not few:
        return points, weights
    weights = weights @ interpolation_matrix(operator, points)
    return nodes[weights != 0], weights[weights != 0]
