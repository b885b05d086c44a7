"""Which values of a field are copies of each other, also across turned and periodic faces."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Ints
from sbpfdec.meshes.mesh import Mesh


class Identified(NamedTuple):
    """For each value: which one is its first copy, and the sign and the number of periods in
    each direction by which it differs from that."""

    first: Ints
    signs: Ints
    periods: Ints


def identify(
    mesh: Mesh, shapes: Ints, continuous: Sequence[Sequence[bool]], values: Ints
) -> Identified:
    """Match the `values` of a scalar field, or of a vector field with a component for each axis.

    Args:
        shapes: [component, axis], the number of values in an element.
        continuous: [component, axis], whether neighbours along that axis share the outer values.
        values: sorted rows (element, component, index along each axis), with all their copies.
    """
    d, count = mesh.dimension, len(values)
    bounds = (mesh.n_elements, len(shapes), *shapes.max(axis=0))
    keys, matches = np.ravel_multi_index(tuple(values.T), bounds), []
    element, component, index = values[:, 0], values[:, 1], values[:, 2:]
    for axis, end in np.ndindex(d, 2):
        at_end = index[:, axis] == end * (shapes[component, axis] - 1)
        at_end &= np.asarray(continuous)[component, axis]
        here = np.flatnonzero(at_end & (mesh.neighbours[element, axis, end] >= 0))
        rows, own, last = np.arange(len(here)), element[here], shapes[component[here]] - 1
        turns = np.tile(np.arange(1, d + 1), (len(here), 1))
        if mesh.orientations is not None:
            turns = mesh.orientations[own, axis, end]
        beyond = index[here]
        beyond[:, axis] = last[:, axis] - beyond[:, axis]
        there = np.empty_like(beyond)
        there[rows[:, None], np.abs(turns) - 1] = np.where(turns > 0, beyond, last - beyond)
        turn = turns[rows, component[here]] if len(shapes) > 1 else np.ones(len(here), np.int64)
        partner = (mesh.neighbours[own, axis, end], np.abs(turn) - 1, *there.T)
        other = np.searchsorted(keys, np.ravel_multi_index(partner, bounds))
        matches.append((here, other, np.sign(turn), mesh.face_periods[own, axis, end]))

    first, signs = np.arange(count), np.ones(count, np.int64)
    periods = np.zeros((count, d), np.int64)
    changed = True
    while changed:
        changed = False
        for here, other, sign, shift in matches:
            if (earlier := first[other] < first[here]).any():
                changed, target, source = True, here[earlier], other[earlier]
                first[target], signs[target] = first[source], signs[source] * sign[earlier]
                periods[target] = periods[source] + shift[earlier]
    return Identified(first, signs, periods)


def _identified_grid(mesh: Mesh, points: int) -> tuple[Ints, Ints]:
    """The rows of a grid of so many `points` in each element, and the first copy of each."""
    d = mesh.dimension
    values = np.indices((mesh.n_elements, 1, *[points] * d)).reshape(d + 2, -1).T
    return values, identify(mesh, np.full((1, d), points), [[True] * d], values).first


def vertex_labels(mesh: Mesh) -> Ints:
    """[element, corner] of a conforming mesh: a number that the copies of a vertex share."""
    return _identified_grid(mesh, 2)[1].reshape(mesh.n_elements, -1)


def count_nodes(mesh: Mesh, points: Sequence[int]) -> int:
    """The number of nodes of a conforming mesh, counting a shared one once."""
    # Each face, edge and vertex is stood for by one node of a grid of three.
    values, first = _identified_grid(mesh, 3)
    distinct = values[first == np.arange(len(first)), 2:]
    return int(np.sum(math.prod(np.where(distinct == 1, np.subtract(points, 2), 1).T)))
