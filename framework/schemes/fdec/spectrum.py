"""How fast the fastest mode of a system oscillates or decays."""

from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.layout import Layout


def linear_bound(layout: Layout, rates: Sequence[ex.Node]) -> float:
    """An upper bound on the spectral radius of the linear terms.

    No mode is faster than the fastest one of an element on its own. That in turn is at most the
    Perron root of the matrix of norms between the components, and equal to it for a wave
    equation in 1D and 2D.
    """
    done: dict[ex.Node, dict[int, Floats]] = {}
    bounds = {
        (row, column): bound
        for row, rate in enumerate(rates)
        for column, bound in ex.norms(layout, rate, done).items()
    }
    if not bounds:
        return 0.0
    entries = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, bounds.values())))
    distinct = entries if len(entries) == 1 else np.unique(entries, axis=0)
    (rows, columns), radius = zip(*bounds, strict=True), 0.0
    for start in range(0, len(distinct), 4096):
        batch = distinct[start : start + 4096]
        matrices = np.zeros((len(batch), len(rates), len(rates)))
        matrices[:, rows, columns] = batch
        radius = max(radius, float(np.abs(np.linalg.eigvals(matrices)).max()))
    return rounded_up(layout.world.max(radius), digits=8)


def rounded_up(value: float, digits: int) -> float:
    """`value` rounded up to `digits` digits, so that round-off does not change the time step."""
    return float(f"{value * (1 + 10.0 ** (1 - digits)):.{digits - 1}e}")
