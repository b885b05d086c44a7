"""Resonance frequencies and quality factors from a ringing signal.

The method is filter diagonalisation (Mandelshtam and Taylor, J. Chem. Phys. 107, 6756, 1997):
the signal's Hankel pencil is restricted to the Fourier vectors of one frequency window at a time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Complexes, Floats

_FEWEST_SAMPLES = 16
# In Fourier vectors: the part of a window whose modes are kept, and the margin on each side.
_CORE, _MARGIN = 60, 20
# The share of its line width by which a true mode may move between two fits.
_AGREEMENT = 0.03


@dataclass(frozen=True)
class Resonance:
    """One mode: amplitude · exp(−decay_rate · s) · cos(2π frequency s + phase), s = t − times[0].

    `q` is π |frequency| / decay_rate: infinite or huge for an undamped mode, negative for a
    growing one. `error` estimates the relative error of the complex frequency, so the relative
    error of `q` is about 2 q · error. It knows nothing of the discretisation's error.
    """

    frequency: float
    q: float
    decay_rate: float
    amplitude: float
    error: float


def resonances(times: ArrayLike, signal: ArrayLike, band: Sequence[float]) -> list[Resonance]:
    """The modes of `signal` with frequencies f = ω/2π in `band` = (f_min, f_max), strongest first.

    Pass only the part of the signal after the sources have stopped. `times` must be evenly
    spaced, except that a shorter last interval is dropped. A complex signal's modes go as
    exp(−2πi f t), and its band may reach negative frequencies.

    Left out are static fields, modes with |Q| below 1, and fits that change when the signal's
    ends are cut off, as fits to noise do.
    """
    step, samples = _uniform(times, signal)
    is_real = not samples.imag.any()
    low, high = (f * step for f in _band(band, step, is_real))
    peak = float(np.abs(samples).max())
    if peak == 0:
        return []
    samples = samples / peak

    # From here on time is counted in samples, and a mode is exp(−2πi f n) with f complex.
    fits: list[_Fit] = []
    length, slowest = len(samples), -math.inf
    while True:
        fits += [f for f in _confirmed(samples[:length], low, high) if -f.frequency.imag > slowest]
        if (high - low) * length < 2 * _CORE:
            break
        # A line as broad as the windows is seen better in the signal's beginning alone.
        length, slowest = length // 4, 4 / length

    modes = []
    for fit in _distinct(fits):
        frequency, decay = fit.frequency.real, -2 * math.pi * fit.frequency.imag
        if abs(frequency) * len(samples) < 0.25 or math.pi * abs(frequency) < abs(decay):
            continue
        if -max(20 * math.pi * fit.shift, 1e-9 / len(samples)) < decay <= 0:
            decay = 0.0
        modes.append(
            Resonance(
                frequency=frequency / step,
                q=math.pi * abs(frequency) / decay if decay else math.inf,
                decay_rate=decay / step,
                amplitude=fit.amplitude * peak * (2 if is_real else 1),
                error=fit.shift / abs(fit.frequency),
            )
        )
    return sorted(modes, key=lambda mode: -mode.amplitude)


@dataclass(frozen=True)
class _Fit:
    frequency: complex
    amplitude: float
    shift: float
    tolerance: float
    window: tuple[int, int]


class _Pencil:
    """The Hankel matrices c[n + m] and c[n + m + 1] of a signal, in the Fourier basis."""

    def __init__(self, samples: Complexes) -> None:
        self.size = size = len(samples) // 2
        n = np.arange(size)
        self._sums = []
        for shift in (0, 1):
            head = samples[shift : size + shift]
            tail = np.append(samples[size + shift : 2 * size - 1 + shift], 0)
            parts = np.array([head - tail, (n + 1) * head + (size - 1 - n) * tail])
            self._sums.append(np.fft.ifft(parts, norm="forward"))
        self._rounding = 1e-12 * np.abs(self._sums[0][1]).max()

    def modes(self, low: float, high: float) -> tuple[Complexes, Floats]:
        """The complex frequencies and the amplitudes that fit the spectrum around this range."""
        first, last = math.floor(low * self.size) - _MARGIN, math.ceil(high * self.size) + _MARGIN
        bins = np.unique(np.arange(first, last + 1) % self.size)
        roots = np.exp(2j * np.pi * bins / self.size)
        gaps = roots[:, None] - roots + np.eye(len(bins))
        overlap, advance = (
            np.subtract.outer(roots * sums, roots * sums) / gaps + np.diag(diagonal)
            for sums, diagonal in (both[:, bins] for both in self._sums)
        )
        left, singular, right = np.linalg.svd(overlap)
        # White noise's singular values end at about eight times their lower quartile.
        noise = 10 * np.quantile(singular, 0.25)
        keep = singular > max(noise, self._rounding)
        basis = right[keep].conj().T
        reduced = left[:, keep].conj().T @ advance @ basis / singular[keep, None]
        factors, vectors = np.linalg.eig(reduced)
        # Anything that grows or decays faster than this is an artefact, and would overflow.
        sane = (np.abs(factors) > 1e-10) & (np.abs(factors) < math.exp(30 / self.size))
        factors, vectors = factors[sane], basis @ vectors[:, sane]
        # The overlap matrix is the sum of amplitude · line · lineᵀ over the modes, where a line
        # is a unit mode's Fourier sums. An eigenvector picks out one term.
        exponents = np.log(roots[:, None] * factors)
        exponents[exponents == 0] = 1e-100
        lines, images = np.expm1(self.size * exponents) / np.expm1(exponents), overlap @ vectors
        multiples = (lines.conj() * images).sum(axis=0) / (np.abs(lines) ** 2).sum(axis=0)
        amplitudes = np.abs(multiples**2 / (vectors * images).sum(axis=0))
        return 1j * np.log(factors) / (2 * np.pi), amplitudes


def _confirmed(samples: Complexes, low: float, high: float) -> Iterator[_Fit]:
    """The modes that a second fit, to the signal without its ends, finds too."""
    length = len(samples)
    skipped = 1 + int(min(length / 20, 1 / max(-low, high)))
    whole, trimmed = _Pencil(samples), _Pencil(samples[skipped : length - length // 10])
    edges = np.linspace(low, high, math.ceil((high - low) * whole.size / _CORE) + 1)
    for window in range(len(edges) - 1):
        start, end = edges[window : window + 2]
        frequencies, amplitudes = whole.modes(start, end)
        if not frequencies.size:
            continue
        refits = trimmed.modes(start, end)[0]
        for frequency, amplitude in zip(frequencies.tolist(), amplitudes.tolist(), strict=True):
            shift = float(np.abs(refits - frequency).min(initial=np.inf))
            tolerance = _AGREEMENT * max(abs(frequency.imag), 1 / length)
            # Windows overlap a little, so that a mode on an edge is not lost between two.
            inside = max(low, start - tolerance) <= frequency.real <= min(high, end + tolerance)
            if inside and shift < tolerance and amplitude > 1e-10:
                yield _Fit(frequency, amplitude, shift, tolerance, (length, window))


def _distinct(fits: list[_Fit]) -> list[_Fit]:
    """The best fit of each mode that several windows found."""
    kept: list[_Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.shift):
        if not any(
            other.window != fit.window and abs(other.frequency - fit.frequency) < 10 * fit.tolerance
            for other in kept
        ):
            kept.append(fit)
    return kept


def _uniform(times: ArrayLike, signal: ArrayLike) -> tuple[float, Complexes]:
    """The sampling interval and the samples."""
    t, samples = np.asarray(times), np.asarray(signal)
    for name, array, kinds in (("times", t, "iuf"), ("signal", samples, "iufc")):
        if array.dtype.kind not in kinds:
            raise TypeError(f"{name} must be an array of numbers, got dtype {array.dtype}")
        if array.ndim != 1:
            raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
        if not np.isfinite(array).all():
            index = np.isfinite(array).argmin()
            raise ValueError(f"{name} must be finite, got {array[index]} at index {index}")
    if len(t) != len(samples):
        raise ValueError(f"times and signal must be equally long, got {len(t)} and {len(samples)}")
    if len(t) < _FEWEST_SAMPLES:
        raise ValueError(f"signal must have at least {_FEWEST_SAMPLES} samples, got {len(t)}")
    intervals = np.diff(t.astype(np.float64))
    step = float(np.median(intervals))
    if step <= 0:
        raise ValueError(f"times must increase, got intervals of {step:g}")
    uneven = np.abs(intervals - step) > 1e-6 * step
    if uneven[-1] and 0 <= intervals[-1] < step:
        t, samples, uneven = t[:-1], samples[:-1], uneven[:-1]
    if uneven.any():
        index = uneven.argmax()
        raise ValueError(
            f"times must be evenly spaced, got an interval of {intervals[index]:.8g} "
            f"after t = {t[index]:g} where most are {step:.8g}"
        )
    return float(t[-1] - t[0]) / (len(t) - 1), samples.astype(np.complex128)


def _band(band: Sequence[float], step: float, is_real: bool) -> tuple[float, float]:
    try:
        low, high = band
    except (TypeError, ValueError):
        raise TypeError(f"band must be a pair (f_min, f_max), got {band!r}") from None
    low = (checks.non_negative if is_real else checks.finite)("band's f_min", low)
    high = checks.finite("band's f_max", high)
    if low >= high:
        raise ValueError(f"band must have f_min below f_max, got {band!r}")
    if max(-low, high) * step > 0.5 + 1e-9:
        raise ValueError(
            f"band must stay below the Nyquist frequency {0.5 / step:g} of samples {step:g} "
            f"apart, got {band!r}"
        )
    return low, high
