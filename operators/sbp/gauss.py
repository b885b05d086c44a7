"""Gauss–Legendre quadrature."""

import functools

import numpy as np

from sbpfdec.core.arrays import Floats


@functools.cache
def gauss_rule(points: int) -> tuple[Floats, Floats]:
    """The nodes and weights on [0, 1]. They must not be changed."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / weights.sum()


def gauss(breaks: Floats, points: int) -> tuple[Floats, Floats]:
    """The composite rule with so many `points` between neighbouring `breaks`."""
    (nodes, weights), widths = gauss_rule(points), (breaks[1:] - breaks[:-1])[:, None]
    return (breaks[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()
