"""Quadrature on lines, planes and boxes where they meet curved elements."""

import math
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.kernels.memory import geometry
from sbpfdec.operators.kernels.memory.layout import Layout

_SLACK = 1e-9  # relative to an element: a node this close to a plane lies on it
_SECTIONS, _ROUNDS = 8, 9  # of the search for the places where a line crosses faces
_MOST_PANELS = 4  # per element's width, across the lines of a sweep


class Rule(NamedTuple):
    elements: Ints
    reference: Floats
    weights: Floats


def gauss(breaks: Floats, count: int) -> tuple[Floats, Floats]:
    """The composite rule with `count` points between neighbouring `breaks`."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def box_rules(layout: Layout, lower: Floats, upper: Floats, few: bool) -> list[Rule]:
    """For the curved elements' part of a box. An element, or a face, that lies wholly in it has
    its own quadrature. With `few`, so has one that lies partly in a box that is not flat."""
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
    if is_cut.any():
        rules.append(_swept(layout, lower, upper, near[is_cut]))
    return [rule for rule in rules if len(rule.elements)]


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


def _swept(layout: Layout, lower: Floats, upper: Floats, elements: Ints) -> Rule:
    """Lines along the box's longest side, at Gauss points of its other sides."""
    mesh, is_wide = layout.mesh, upper - lower > layout.mesh.tolerances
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
                across.append(gauss(_panels(corners[:, axis], width), count))
        points, weights = zip(*across, strict=True)
        starts = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1).reshape(-1, mesh.dimension)
        rule, line = line_rule(layout, starts, np.eye(mesh.dimension)[inner] * (high - low))
        rule = rule._replace(weights=rule.weights * np.ravel(math.prod(np.ix_(*weights)))[line])
    kept = np.isin(rule.elements, elements)
    return Rule(rule.elements[kept], rule.reference[kept], rule.weights[kept])


def _panels(bounds: Floats, width: float) -> Floats:
    """Breaks at the elements' bounds, where the integrand may jump. If those are too many, the
    ones that most elements have in common count, and no panel is wider than an element."""
    low, high = bounds.min(), bounds.max()
    scale = _SLACK * width
    _, first, counts = np.unique(
        np.rint((bounds - low) / scale), return_index=True, return_counts=True
    )
    most = math.ceil(_MOST_PANELS * (high - low) / width)
    chosen = np.sort([low, high, *bounds[first[np.argsort(-counts, kind="stable")[:most]]]])
    chosen = chosen[np.diff(chosen, prepend=-np.inf) > scale]
    pieces = zip(chosen, chosen[1:], np.ceil(np.diff(chosen) / width).astype(int), strict=False)
    return np.concatenate([*(np.linspace(a, b, n, endpoint=False) for a, b, n in pieces), [high]])


def _crossings(mesh: Mesh, starts: Floats, step: Floats) -> tuple[Ints, Floats]:
    """Sorted pairs (line, fraction of `step`) of the lines' ends and their crossings of faces."""
    lines = np.arange(len(starts))
    line, begin, length = lines, np.zeros(len(starts)), 1.0
    sections = min(math.ceil(2 * np.linalg.norm(step) / mesh.element_widths.min()) + 1, 4096)
    for _ in range(_ROUNDS):
        along = begin[:, None] + np.linspace(0, length, sections + 1)
        points = (starts[line, None] + along[..., None] * step).reshape(-1, mesh.dimension)
        index, elements, _ = mesh.locate(points, strict=False)
        inside = np.full(len(points), mesh.n_elements)
        np.minimum.at(inside, index, elements)
        row, section = np.nonzero(np.diff(inside.reshape(along.shape), axis=1))
        line, begin, length, sections = line[row], along[row, section], length / sections, _SECTIONS
    line = np.concatenate([lines, lines, line])
    breaks = np.concatenate([0.0 * lines, 1.0 + 0 * lines, begin + length / 2])
    order = np.lexsort((breaks, line))
    return line[order].astype(np.int64), breaks[order].astype(np.float64)
