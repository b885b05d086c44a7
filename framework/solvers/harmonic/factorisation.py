"""Sparse LU factors, in an order that follows the elements."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.assembly import Sparse

Numbers: TypeAlias = NDArray[Any]  # real or complex

# The pattern is symmetric, and pivots from the diagonal keep the fill of the ordering.
_PIVOTING: dict[str, Any] = {
    "diag_pivot_thresh": 1e-4,
    "relax": 1,
    "panel_size": 8,
    "options": {"SymmetricMode": True},
}


def factorised(matrix: Sparse, order: Ints | None = None) -> Callable[[Numbers], Numbers]:
    """Solves with `matrix`, whose unknowns are eliminated in this `order` or by minimum degree."""
    if order is None:
        return splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", **_PIVOTING).solve
    factors = splu(sp.csc_array(matrix[order][:, order]), "NATURAL", **_PIVOTING)
    back = np.argsort(order)
    return lambda load: factors.solve(load[order])[back]


def nested_dissection(centres: Floats, elements: Ints, unknowns: Ints) -> Ints:
    """An order in which the unknowns that two halves of the mesh share come after both halves'.

    Args:
        centres: [element, coordinate].
        elements, unknowns: the pairs of an element and an unknown that it has.
    """
    codes = _bisected(centres)[elements]
    first = np.full(unknowns.max(initial=-1) + 1, np.iinfo(np.int64).max)
    last = np.zeros_like(first)
    np.minimum.at(first, unknowns, codes)
    np.maximum.at(last, unknowns, codes)
    # The smallest part that holds all of an unknown's elements is the codes' common beginning.
    height = np.frexp((first ^ last).astype(np.float64))[1].astype(np.int64)
    return np.lexsort((height, last | ((1 << height) - 1)))


def _bisected(centres: Floats) -> Ints:
    """[element]: its path through repeated cuts across the longest direction, as bits."""
    codes, everything = np.zeros(len(centres), np.int64), np.arange(len(centres))
    # Ranks among the distinct coordinates count elements, whatever their sizes.
    rounded = np.round(centres / (np.abs(centres).max() or 1), 9)
    ranks = np.array([np.unique(x, return_inverse=True)[1] for x in rounded.T]).T
    is_grid = np.prod(ranks.max(axis=0) + 1.0) <= 4 * len(centres)
    places = ranks.astype(np.float64) if is_grid else centres
    for _ in range(50):
        parts, part, sizes = np.unique(codes, return_inverse=True, return_counts=True)
        if len(parts) == len(codes):
            break
        starts = np.cumsum(sizes) - sizes
        grouped = places[np.argsort(part, kind="stable")]
        extents = np.maximum.reduceat(grouped, starts) - np.minimum.reduceat(grouped, starts)
        x = places[everything, extents.argmax(axis=1)[part]]
        ordered = x[np.lexsort((x, part))]
        median, least = ordered[starts + sizes // 2][part], ordered[starts][part]
        codes = 2 * codes + np.where(median > least, x >= median, x > median)
    return codes
