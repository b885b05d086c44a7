"""Find the elements that are axis-aligned boxes up to rounding, and make them exactly so."""

import dataclasses

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.meshes.curved.elements import Elements


def straighten(elements: Elements, noise: float) -> tuple[Elements, Bools]:
    """The elements without bulges below `noise`, and which of them are boxes.

    The boxes are turned so that their axes run along x, y and z.
    """
    n, d = len(elements), elements.dimension
    bulges = np.where(np.abs(elements.bulges) > noise, elements.bulges, 0.0)
    is_curved = np.append(bulges.any(axis=tuple(range(1, d + 2))), False)[elements.bulge_rows]
    rows = np.where(is_curved, elements.bulge_rows, -1)

    is_box, turns = ~is_curved, np.zeros((n, d), np.int64)
    for axis in range(d):
        edges = np.diff(elements.corners, axis=axis + 1).reshape(n, -1, d)
        direction = np.abs(edges[:, 0]).argmax(axis=1)
        is_along = np.arange(d) == direction[:, None]
        is_box &= ((np.abs(edges) <= noise) != is_along[:, None]).all(axis=(1, 2))
        turns[is_along] = np.where(edges[:, 0][is_along] < 0, -1, 1) * (axis + 1)
    is_box &= turns.all(axis=1)
    turns[~is_box] = np.arange(1, d + 1)

    points = elements.points.copy()
    if is_box.any():
        used = np.flatnonzero(np.bincount(elements.vertices[is_box].ravel()))
        for k in range(d):
            points[used, k] = merge_close(points[used, k], noise)
    cleaned = dataclasses.replace(elements, points=points, bulges=bulges, bulge_rows=rows)
    return cleaned.turned(turns), is_box


def merge_close(values: Floats, noise: float) -> Floats:
    """`values`, with each run of those that differ by at most `noise` replaced by its median."""
    order = values.argsort()
    is_first = np.diff(values[order], prepend=-np.inf) > noise
    starts: Ints = np.flatnonzero(is_first)
    medians = values[order[(starts + np.append(starts[1:], len(values))) // 2]]
    result = np.empty_like(values)
    result[order] = medians[np.cumsum(is_first) - 1]
    return result
