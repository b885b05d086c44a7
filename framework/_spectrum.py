"""How fast the fastest mode of a system oscillates or decays."""

import math

import numpy as np

from sbpfdec._arrays import Floats
from sbpfdec._system import System
from sbpfdec.operators import _expression as ex
from sbpfdec.operators._program import Operation

_POWER_ITERATIONS = 40


def linear_bound(system: System) -> float:
    """An upper bound on the spectral radius of the linear terms.

    No mode is faster than the fastest one of an element on its own. That in turn is at most the
    Perron root of the matrix of norms between the components, and equal to it for a wave
    equation in 1D and 2D.
    """
    done: dict[ex.Node, dict[int, Floats]] = {}
    bounds = {
        (row, column): bound
        for row, rate in enumerate(system.linear_rates)
        for column, bound in ex.norms(system.layout, rate, done).items()
    }
    if not bounds:
        return 0.0
    entries = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, bounds.values())))
    distinct = entries if len(entries) == 1 else np.unique(entries, axis=0)
    (rows, columns), radius = zip(*bounds, strict=True), 0.0
    for start in range(0, len(distinct), 4096):
        batch = distinct[start : start + 4096]
        matrices = np.zeros((len(batch), len(system.rates), len(system.rates)))
        matrices[:, rows, columns] = batch
        radius = max(radius, float(np.abs(np.linalg.eigvals(matrices)).max()))
    return _rounded_up(system.layout.world.max(radius), digits=8)


def jacobian_estimate(system: System, u: Floats, t: float) -> float:
    """The spectral radius of a nonlinear right-hand side near `u`, by power iteration."""
    storage, layout = system.storage, system.layout
    rate = Operation(system.program(forced=False))
    base, shifted, direction = storage.zeros(), storage.zeros(), system.noise()

    def norm(vector: Floats) -> float:
        values = vector[: storage.offsets[-1]]
        return math.sqrt(layout.world.sum(float(values @ values)))

    rate(base, u, t)
    step, gains = 1e-7 * (norm(u) or 1.0), [1.0]
    for _ in range(_POWER_ITERATIONS):
        size = norm(direction)
        if not 0 < size < math.inf:
            return 0.0
        np.multiply(direction, step / size, out=shifted)
        shifted += u
        rate(direction, shifted, t)
        direction -= base
        gains.append(norm(direction) / step)
    # Waves pass between fields of different scales, so only pairs of gains mean anything.
    return _rounded_up(1.05 * math.sqrt(gains[-1] * gains[-2]), digits=3)


def _rounded_up(value: float, digits: int) -> float:
    """Few enough digits that round-off does not change the time step."""
    return float(f"{value * (1 + 10.0 ** (1 - digits)):.{digits - 1}e}")
