"""The volume and surface that the unit disc and the unit ball have in Cartesian cells."""

import numpy as np

from sbpfdec.core.arrays import Floats


def _arc(near: Floats, far: Floats, squared: Floats | float) -> tuple[Floats, Floats, Floats]:
    """A disc's area in rectangles of the first quadrant, and the angles that bound its arc.

    The disc is centred on the origin and has the radius √`squared`.
    """
    x0, y0 = np.sqrt((squared - far[::-1] ** 2).clip(0)).clip(near, far)
    x1, y1 = np.sqrt((squared - near[::-1] ** 2).clip(0)).clip(near, far)
    first, last = np.arctan2(y0, x1), np.arctan2(y1, x0)
    polygon = (x0 - near[0]) * (far[1] - near[1]) + (x1 - x0) * ((y0 + y1) / 2 - near[1])
    return polygon + squared * (last - first - np.sin(last - first)) / 2, first, last


def _arc_moment(first: Floats, last: Floats) -> Floats:
    angle, sine = last - first, np.sin(last - first)
    even, odd = sine * np.cos(first + last), sine * np.sin(first + last)
    moment: Floats = np.stack([angle + even, odd, odd, angle - even], axis=-1) / 2
    return moment.reshape(-1, 2, 2)


def quadrant(near: Floats, far: Floats) -> tuple[Floats, Floats]:
    """`Shape.clip` for the unit disc and cells of the first quadrant."""
    area, first, last = _arc(near, far, 1.0)
    return area, _arc_moment(first, last)


def octant(near: Floats, far: Floats) -> tuple[Floats, Floats]:
    """`Shape.clip` for the unit ball and cells of the first octant, from slices in z."""
    # A slice's area is smooth between the heights at which its circle passes a corner.
    corners = np.array([x**2 + y**2 for x in (near[0], far[0]) for y in (near[1], far[1])])
    kinks = np.sqrt((1 - corners).clip(0)).clip(near[2], far[2])
    heights = np.sort([near[2], *kinks], axis=0)
    piece, cell = np.nonzero(np.diff(heights, axis=0) > 0)
    top, span = heights[piece + 1, cell], np.diff(heights, axis=0)[piece, cell]
    low, high = near[:2, cell], far[:2, cell]
    volumes, moments = np.zeros(len(cell)), np.zeros((len(cell), 3, 3))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    for s, weight in zip((nodes + 1) / 2, weights, strict=True):
        # Squaring the node removes the square root where a slice's circle touches a side.
        z, dz = top - span * s**2, span * s * weight
        squared = 1 - z**2
        area, first, last = _arc(low, high, squared)
        volumes += area * dz
        # On the unit sphere dA = dφ dz.
        moments[:, :2, :2] += _arc_moment(first, last) * (squared * dz)[:, None, None]
        moments[:, 0, 2] += (np.sin(last) - np.sin(first)) * np.sqrt(squared) * z * dz
        moments[:, 1, 2] += (np.cos(first) - np.cos(last)) * np.sqrt(squared) * z * dz
        moments[:, 2, 2] += (last - first) * z**2 * dz
    moments[:, 2, :2] = moments[:, :2, 2]
    volume, moment = np.zeros(near.shape[1]), np.zeros((near.shape[1], 3, 3))
    np.add.at(volume, cell, volumes)
    np.add.at(moment, cell, moments)
    return volume, moment
