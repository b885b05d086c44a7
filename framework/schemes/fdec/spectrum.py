"""An upper bound on how fast the fastest mode of a system oscillates or decays."""

from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.layout import Layout


def linear_bound(layout: Layout, rates: Sequence[ex.Node]) -> float:
    """An upper bound on the spectral radius of the linear terms. No mode is faster than the
    fastest one of an element on its own."""
    return rounded_up(layout.world.max(float(element_bounds(layout, rates).max())), digits=8)


def element_bounds(layout: Layout, rates: Sequence[ex.Node]) -> Floats:
    """For each slot, a bound on the spectral radius of that element alone: the Perron root of the
    matrix of norms between the components. It is exact for waves in a uniform 1D or 2D box."""
    done: dict[ex.Node, dict[int, Floats]] = {}
    bounds = {
        (row, column): bound
        for row, rate in enumerate(rates)
        for column, bound in ex.norms(layout, rate, done).items()
    }
    if not bounds:
        return np.zeros(layout.count)
    entries = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, bounds.values())))
    rows_as_bytes = np.ascontiguousarray(entries).view(f"V{entries[0].nbytes}").ravel()
    _, firsts, which = np.unique(rows_as_bytes, return_index=True, return_inverse=True)
    distinct = entries[firsts]
    (rows, columns), radii = zip(*bounds, strict=True), np.empty(len(distinct))
    for start in range(0, len(distinct), 4096):
        batch = distinct[start : start + 4096]
        matrices = np.zeros((len(batch), len(rates), len(rates)))
        matrices[:, rows, columns] = batch
        radii[start : start + 4096] = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
    return np.broadcast_to(radii[which], layout.count)


def rounded_up(value: float, digits: int) -> float:
    """`value` rounded up to `digits` digits, so that round-off does not change the time step."""
    return float(f"{value * (1 + 10.0 ** (1 - digits)):.{digits - 1}e}")
