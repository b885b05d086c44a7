"""Numerical fluxes that suit every law. Each is a function `f(left, right, normal, law)`."""

from typing import Any

import numpy as np

from sbpfdec.equations.conservation.law import TwoPointFlux, Value


def central(left: Value, right: Value, normal: Value, law: Any) -> Value:
    """The mean of the two fluxes, without dissipation."""
    return (law.flux(left, normal) + law.flux(right, normal)) / 2


def lax_friedrichs(left: Value, right: Value, normal: Value, law: Any) -> Value:
    """The local Lax–Friedrichs or Rusanov flux, with the larger of the two wave speeds."""
    speed = np.maximum(law.wave_speed(left, normal), law.wave_speed(right, normal))
    return central(left, right, normal, law) - speed / 2 * law.jump(left, right)


def lax_friedrichs_naive(left: Value, right: Value, normal: Value, law: Any) -> Value:
    """The same with the larger speed of the flow plus the larger speed of sound."""
    lowest, highest = np.transpose([law.signal_speeds(u, normal) for u in (left, right)])
    speed = (np.maximum(*np.abs(highest + lowest)) + np.maximum(*(highest - lowest))) / 2
    return central(left, right, normal, law) - speed / 2 * law.jump(left, right)


def hll(left: Value, right: Value, normal: Value, law: Any) -> Value:
    """The flux of Harten, Lax and van Leer, between the extreme signal speeds of both states."""
    lowest, highest = np.transpose([law.signal_speeds(u, normal) for u in (left, right)])
    back, forth = np.minimum(np.minimum(*lowest), 0), np.maximum(np.maximum(*highest), 0)
    share = np.where(forth > back, forth / (forth - back), 0.5)
    upwinded = share * law.flux(left, normal) + (1 - share) * law.flux(right, normal)
    return upwinded + share * back * law.jump(left, right)


GENERAL: dict[str, TwoPointFlux] = {
    flux.__name__: flux for flux in (central, lax_friedrichs, lax_friedrichs_naive, hll)
}


def logarithmic_mean(a: Value, b: Value) -> tuple[Value, Value]:
    """The numerator and the denominator of (b − a)/(log b − log a), by a series where a ≈ b."""
    z = ((a - b) / (a + b)) ** 2
    is_close, series = z < 1e-4, 2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7)))
    # Each logarithm belongs to one state, so flux differencing takes it once per node.
    return np.where(is_close, a + b, b - a), np.where(is_close, series, np.log(b) - np.log(a))
