"""What is known of a medium: its complex index over a range of wavelengths, in metres."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.core.units import METRES, PHOTON_METRES, SPEED_OF_LIGHT

_HERTZ = {"THz": 1e12, "GHz": 1e9, "MHz": 1e6, "Hz": 1.0}
_LENGTHS = {name: METRES[name] for name in ("nm", "um", "mm", "cm", "m")} | {"angstrom": 1e-10}
# A number in one of these units, times the wavelength in metres.
_INVERSE = {"eV": PHOTON_METRES, "meV": 1e3 * PHOTON_METRES, "1/cm": 1e-2}
_INVERSE |= {name: SPEED_OF_LIGHT / size for name, size in _HERTZ.items()}
SPECTRAL_UNITS = (*_LENGTHS, *_INVERSE)

_NOISE = 1e-3  # of n: a negative k that is smaller than this counts as 0


@dataclass(frozen=True)
class Curve:
    """n or k as a function of the wavelength. `points` are those of a table, if it is one."""

    at: Callable[[Floats], Floats]
    lowest: float
    highest: float
    points: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class OpticalData:
    """`index` gives n + ik between the wavelengths `lowest` and `highest`."""

    name: str
    source: str
    index: Callable[[Floats], Complexes]
    lowest: float
    highest: float
    points: Floats = field(default_factory=lambda: np.empty(0))


def in_metres(values: Floats, unit: str) -> Floats:
    """The wavelengths for numbers in one of the `SPECTRAL_UNITS`."""
    return values * _LENGTHS[unit] if unit in _LENGTHS else _INVERSE[unit] / values


def tabulated(owner: str, label: str, wavelengths: Floats, values: Floats) -> Curve:
    """A smooth curve through the rows, in any order, that does not overshoot them."""
    from scipy.interpolate import PchipInterpolator

    points, first, which = np.unique(wavelengths, return_index=True, return_inverse=True)
    if len(points) < 2:
        raise ValueError(f"{owner}: {label} must be given at two wavelengths at least")
    kept = np.bincount(which, values) / np.bincount(which)
    # Tables that round the wavelength repeat it, with nearly the same value.
    clash = np.abs(values - values[first][which]) > 0.02 * np.abs(values).max()
    if clash.any():
        row = int(clash.argmax())
        raise ValueError(
            f"{owner}: {label} is both {values[first][which][row]:g} and {values[row]:g} at the "
            f"wavelength {wavelengths[row] * 1e6:.6g} µm; keep one measurement in a file"
        )
    curve = PchipInterpolator(np.log(points), kept)
    lowest, highest = float(points[0]), float(points[-1])
    return Curve(functools.partial(_interpolated, curve, lowest, highest), lowest, highest, points)


def combined(name: str, source: str, n: Curve, k: Curve | None) -> OpticalData:
    """The data for the range in which both n and k are known."""
    loss = k or Curve(np.zeros_like, 0.0, np.inf)
    lowest, highest = max(n.lowest, loss.lowest), min(n.highest, loss.highest)
    if lowest >= highest:
        raise ValueError(f"{name}: n and k must share a range of wavelengths, but do not")
    points = np.union1d(n.points, loss.points)
    points = points[(points >= lowest) & (points <= highest)]
    for label, values, bad in (
        ("n must be positive", n.at(points), n.at(points) <= 0),
        (
            "k must not be negative (if the table is for n − ik, change its sign)",
            loss.at(points),
            loss.at(points) < -_NOISE * n.at(points),
        ),
    ):
        if bad.any():
            raise ValueError(
                f"{name}: {label}, got {values[bad][0]:g} at {points[bad][0] * 1e6:.6g} µm"
            )
    return OpticalData(name, source, functools.partial(_index, n, loss), lowest, highest, points)


def _interpolated(curve: Callable[[Floats], Floats], low: float, high: float, w: Floats) -> Floats:
    return curve(np.log(w.clip(low, high)))


def _index(n: Curve, k: Curve, wavelengths: Floats) -> Complexes:
    return np.asarray(n.at(wavelengths) + 1j * k.at(wavelengths).clip(0))
