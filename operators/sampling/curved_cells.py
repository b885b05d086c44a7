"""Quadrature on lines, planes and boxes where they meet curved elements."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.kernels.memory import geometry
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sbp.gauss import gauss

_SLACK = 1e-9  # relative to an element: a node this close to a plane lies on it
_SHARPNESS = 1e-8  # relative to a line: how closely its crossings of faces are found
_NEWTON_ROUNDS = 6  # Later ones bisect, as a line that grazes a face needs.
_MOST_PANELS = 2  # per element's width, across the lines of a sweep


class Rule(NamedTuple):
    elements: Ints
    reference: Floats
    weights: Floats


def whole_rules(layout: Layout, lower: Floats, upper: Floats, few: bool) -> list[Rule] | None:
    """The own quadrature of the curved elements, or their faces, that lie in a box; None if the
    box cuts one. With `few`, an element counts as whole in a box that is not flat."""
    mesh = layout.mesh
    slack = np.maximum(_SLACK * mesh.element_widths.min(axis=1, keepdims=True), mesh.tolerances)
    flat = np.flatnonzero(upper - lower <= mesh.tolerances)
    overlap = np.minimum(upper, mesh.element_upper) - np.maximum(lower, mesh.element_lower)
    near = np.flatnonzero(~mesh.is_box & (overlap > -slack).all(axis=1))
    nodes = [one.nodes for one in layout.operators]
    x = np.stack(np.broadcast_arrays(*geometry.grid_points(mesh, near, nodes, False)), axis=-1)
    margin = slack[near].reshape(len(near), *[1] * mesh.dimension, mesh.dimension)
    within = (x >= lower - margin) & (x <= upper + margin)

    def everywhere(flags: Bools) -> Bools:
        return np.asarray(flags.all(axis=tuple(range(1, flags.ndim))))

    rules, is_cut = [], np.ones(len(near), dtype=bool)
    if not len(flat):
        is_cut = ~(everywhere(within) | few)
        rules.append(_own_rule(layout, near[~is_cut], None))
    elif len(flat) == 1:
        # A plane that only touches an element's bounding box meets at most one of its faces.
        gaps = np.minimum(lower - mesh.element_lower[near], mesh.element_upper[near] - lower)
        is_cut = gaps[:, flat[0]] > slack[near, flat[0]]
        whole = []
        for axis, end in np.ndindex(mesh.dimension, 2):
            on_face = within.take(-end, axis + 1)
            whole.append(((axis, end), everywhere(on_face)))
            is_cut |= everywhere(on_face[..., flat]) & ~whole[-1][1]
        rules += [_own_rule(layout, near[is_whole & ~is_cut], face) for face, is_whole in whole]
    return None if is_cut.any() else [rule for rule in rules if len(rule.elements)]


def line_rule(layout: Layout, starts: Floats, step: Floats) -> tuple[Rule, Ints]:
    """For the lines from each of `starts` to `step` further, with Gauss points between their
    crossings of faces. Also gives the line that each point is on."""
    line, breaks = _crossings(layout.mesh, starts, step)
    count = max(one.points for one in layout.operators) + 1
    along, weights = gauss(breaks, count)
    is_piece = (np.diff(line) == 0).repeat(count)
    line, along, weights = line[:-1].repeat(count)[is_piece], along[is_piece], weights[is_piece]
    index, elements, reference = layout.mesh.locate(
        starts[line] + np.outer(along, step), strict=False
    )
    shares = weights[index] * np.linalg.norm(step) / np.bincount(index)[index]
    return Rule(elements, reference, shares), line[index]


def _own_rule(layout: Layout, elements: Ints, face: tuple[int, int] | None) -> Rule:
    mesh = layout.mesh
    rules = [(one.nodes, one.weights) for one in layout.operators]
    if face:
        rules[face[0]] = np.array([float(face[1])]), np.ones(1)
    nodes, weights = zip(*rules, strict=True)
    reference = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, mesh.dimension)
    jacobians = mesh.map_jacobians(elements[:, None], list(reference.T[:, None]))
    sizes = geometry.determinants(jacobians) * np.ravel(math.prod(np.ix_(*weights)))
    if face:
        sizes *= np.linalg.norm(geometry.inverses(jacobians)[..., face[0], :], axis=-1)
        sizes /= 1 + (mesh.neighbours[elements, *face, None] >= 0)
    return Rule(
        elements.repeat(len(reference)), np.tile(reference, (len(elements), 1)), sizes.ravel()
    )


def swept_rule(layout: Layout, lower: Floats, upper: Floats) -> Rule:
    """For a box that cuts curved elements: lines along its longest side, at Gauss points of the
    others. All elements are swept, since a part of them would have a ragged outline."""
    mesh, is_wide = layout.mesh, upper - lower > layout.mesh.tolerances
    overlap = np.minimum(upper, mesh.element_upper) - np.maximum(lower, mesh.element_lower)
    elements = np.flatnonzero((overlap >= -mesh.tolerances).all(axis=1))
    corners = np.vstack([mesh.element_lower[elements], mesh.element_upper[elements]])
    corners = corners.clip(lower, upper)
    low, high = corners.min(axis=0), corners.max(axis=0)
    if not is_wide.any():
        _, found, reference = mesh.locate([lower], strict=False)
        rule = Rule(found, reference, np.full(len(found), 1 / max(len(found), 1)))
    else:
        inner, across = int(np.argmax(high - low)), []
        width = float(np.median(mesh.element_widths[elements]))
        count = max(one.points for one in layout.operators)
        for axis in range(mesh.dimension):
            if axis == inner or not is_wide[axis]:
                across.append((low[axis, None], np.ones(1)))
            else:
                planes = _planes(mesh, elements, axis).clip(lower[axis], upper[axis])
                across.append(gauss(_panels(planes, corners[:, axis], width), count))
        points, weights = zip(*across, strict=True)
        starts = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1).reshape(-1, mesh.dimension)
        rule, line = line_rule(layout, starts, np.eye(mesh.dimension)[inner] * (high - low))
        rule = rule._replace(weights=rule.weights * np.ravel(math.prod(np.ix_(*weights)))[line])
    return rule


def _planes(mesh: Mesh, elements: Ints, axis: int) -> Floats:
    """The positions of the elements' faces that are flat and normal to `axis`."""
    x = geometry.grid_points(mesh, elements, [np.array([0, 0.3, 1])] * mesh.dimension, False)[axis]
    x = np.broadcast_to(x, (len(elements), *[3] * mesh.dimension))
    faces = np.vstack(
        [x.take(-end, k + 1).reshape(len(x), -1) for k, end in np.ndindex(mesh.dimension, 2)]
    )
    return np.asarray(faces[np.ptp(faces, axis=1) <= _SLACK * mesh.element_widths.min(), 0])


def _panels(planes: Floats, bounds: Floats, width: float) -> Floats:
    """Breaks at the `planes`, where the integrand may jump, and at those of the elements' `bounds`
    that most have in common, where it may have a kink. No panel is wider than an element."""
    low, high = bounds.min(), bounds.max()
    scale = _SLACK * width
    _, first, counts = np.unique(
        np.rint((bounds - low) / scale), return_index=True, return_counts=True
    )
    most = math.ceil(_MOST_PANELS * (high - low) / width)
    chosen = np.sort(
        [low, high, *planes, *bounds[first[np.argsort(-counts, kind="stable")[:most]]]]
    )
    chosen = chosen[np.diff(chosen, prepend=-np.inf) > scale]
    pieces = zip(chosen, chosen[1:], np.ceil(np.diff(chosen) / width).astype(int), strict=False)
    return np.concatenate([*(np.linspace(a, b, n, endpoint=False) for a, b, n in pieces), [high]])


def _crossings(mesh: Mesh, starts: Floats, step: Floats) -> tuple[Ints, Floats]:
    """Sorted pairs (line, fraction of `step`) of the lines' ends and their crossings of faces."""
    line = np.arange(len(starts))
    lines, breaks = [line, line], [np.zeros(len(line)), np.ones(len(line))]
    sections = math.ceil(np.linalg.norm(step) / np.median(mesh.element_widths)) + 1
    along = np.tile(np.linspace(0, 1, sections + 1), (len(line), 1))
    for rounds in itertools.count():
        points = (starts[line, None] + along[..., None] * step).reshape(-1, mesh.dimension)
        index, elements, reference = mesh.locate(points, strict=False)
        inside, xi = np.full(len(points), -1), np.zeros(points.shape)
        inside[index[::-1]], xi[index[::-1]] = elements[::-1], reference[::-1]
        row, section = np.nonzero(np.diff(inside.reshape(along.shape), axis=1))
        begin, end, line = along[row, section], along[row, section + 1], line[row]
        is_open = end - begin > 3 * _SHARPNESS
        lines.append(line[~is_open])
        breaks.append((begin + end)[~is_open] / 2)
        if not is_open.any():
            break
        first = (row * along.shape[1] + section)[is_open]
        line, begin, end = line[is_open], begin[is_open], end[is_open]
        guess = (begin + end) / 2
        if rounds < _NEWTON_ROUNDS:
            exits = begin + _exits(mesh, inside[first].clip(0), xi[first], points[first], step)
            is_sound = (inside[first] >= 0) & (np.abs(exits - guess) <= guess - begin + _SHARPNESS)
            guess = np.where(is_sound, exits, guess).clip(begin + _SHARPNESS, end - _SHARPNESS)
        along = np.column_stack([begin, guess - _SHARPNESS, guess + _SHARPNESS, end])
    numbers, fractions = np.concatenate(lines).astype(np.int64), np.concatenate(breaks)
    order = np.lexsort((fractions, numbers))
    return numbers[order], fractions[order]


def _exits(mesh: Mesh, elements: Ints, xi: Floats, points: Floats, step: Floats) -> Floats:
    """By Newton's method, the fractions of `step` after which lines leave their elements."""
    fractions = np.zeros(len(elements))
    for _ in range(4):
        inverse = geometry.inverses(mesh.map_jacobians(elements, list(xi.T)))
        misses = (
            points
            + np.outer(fractions, step)
            - np.column_stack(mesh.map_points(elements, list(xi.T)))
        )
        xi, rates = xi + np.einsum("pik,pk->pi", inverse, misses), inverse @ step
        moves = np.abs(rates) > _SLACK * np.abs(rates).max(axis=1, keepdims=True)
        times = np.divide((rates > 0) - xi, rates, out=np.full(xi.shape, np.inf), where=moves)
        fractions += times.min(axis=1)
        xi = (xi + times.min(axis=1, keepdims=True) * rates).clip(0, 1)
    return fractions
