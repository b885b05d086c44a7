"""The fastest mode of a nonlinear system near a state."""

import math

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.program import Operation
from sbpfdec.schemes.fdec.spectrum import rounded_up
from sbpfdec.schemes.fdec.system import System

_POWER_ITERATIONS = 40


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
    return rounded_up(1.05 * math.sqrt(gains[-1] * gains[-2]), digits=3)
