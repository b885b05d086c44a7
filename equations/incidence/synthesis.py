"""Signals in time, from a waveform and the response of many points to each frequency."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sbpfdec.core.arrays import Complexes, Floats, Ints
from sbpfdec.equations.sources.waveforms import ContinuousWave, GaussianPulse, as_waveform
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.layout import Layout

# From frequencies f, of either sign, and some columns to [frequency, column].
Transfer: TypeAlias = Callable[[Floats, Ints], Complexes]

_DEVIATIONS = 6.0  # of a pulse's spectrum that count; beyond, it is below 2e-8
_TOLERANCE = 1e-8
_MOST_TAPS = 8192
_OFFSETS = np.arange(-5, 7)
_LAGRANGE = np.linalg.inv(np.vander(_OFFSETS - 0.5, increasing=True))


class Band(NamedTuple):
    """A waveform, and the frequencies that it holds. They fade out over a further `margin`."""

    waveform: Callable[[float], object]
    low: float
    high: float
    margin: float
    delay: float  # a bound on how early or late the wave is anywhere in the domain

    @classmethod
    def of(cls, waveform: Callable[[float], object], resolved: float, delay: float) -> "Band":
        """Of an unknown waveform, all frequencies count that the mesh has `resolved`."""
        if isinstance(waveform, GaussianPulse):
            reach = _DEVIATIONS * waveform.bandwidth / (2 * math.pi)
            return cls(
                waveform, waveform.frequency - reach, waveform.frequency + reach, reach, delay
            )
        if isinstance(waveform, ContinuousWave) and waveform.ramp:
            resolved = min(resolved, waveform.frequency + 15 / waveform.ramp)
        return cls(waveform, -resolved, resolved, resolved / 2, delay)

    def window(self, f: Floats) -> Floats:
        window = _fade((np.abs(f) - self.high) / self.margin)
        if self.low > self.margin:
            window = window * _fade((self.low - np.abs(f)) / self.margin)
        return window

    def weight(self, f: Floats) -> Floats:
        """How much each frequency matters."""
        if isinstance(self.waveform, GaussianPulse):
            spectrum = np.abs(self.waveform.spectrum(f))
            return np.asarray(spectrum / spectrum.max())
        return self.window(f)


class Synthesis:
    """A few frequencies' responses span all the others'. Each is multiplied by its own filtered
    copy of the waveform, so a time costs one small matrix product.

    Args:
        samples: columns that stand for all `count`.
        band: gives the band, when a run in time first needs it.
    """

    def __init__(
        self, transfer: Transfer, count: int, samples: Ints, band: Callable[[], Band]
    ) -> None:
        self.transfer, self.count, self._samples, self._band = transfer, count, samples, band

    def at(self, times: Floats, is_imaginary: bool) -> Floats:
        """[time, column]."""
        waveform, step, taps, profiles = self._filters
        # The filters are applied at fixed times, and interpolated, to ask less of the waveform.
        below = np.floor(times / step).astype(np.int64)
        first, half = below.min() + _OFFSETS[0], len(taps) // 2
        grid = np.arange(first - half + 1, below.max() + _OFFSETS[-1] + half + 1)
        values = as_waveform("IncidentWave waveform", waveform)(grid * step)
        if not values.any():
            return np.zeros((len(times), self.count))
        needed, places = np.unique(np.add.outer(below - first, _OFFSETS), return_inverse=True)
        filtered = sliding_window_view(values, len(taps))[needed, ::-1] @ taps
        shares = np.power.outer(times / step - below - 0.5, np.arange(len(_OFFSETS))) @ _LAGRANGE
        mixed = np.einsum("tk,tkr->tr", shares, filtered[places.reshape(shares.shape)])
        weights = mixed.real, mixed.imag
        parts = (weights[1], weights[0]) if is_imaginary else (weights[0], -weights[1])
        return np.asarray(np.hstack(parts) @ profiles)

    @functools.cached_property
    def _filters(self) -> tuple[Callable[[float], object], float, Complexes, Floats]:
        """The waveform, the taps' step, [delay, profile], and the profiles' two parts."""
        from scipy.linalg import lstsq, qr

        band = self._band()
        step = 0.25 / (band.high + band.margin)
        count = 2 ** math.ceil(math.log2(4 * (band.delay + 5 / band.margin) / step))
        while True:
            # Half a spacing off, the frequencies miss zero, where conductors have no response.
            f = (np.arange(count) - count / 2 + 0.5) / (count * step)
            delays = (np.arange(count) - count // 2) * step
            weight, table = band.weight(f), np.zeros((count, len(self._samples)), complex)
            is_passed = band.window(f) > _TOLERANCE / 100
            table[is_passed] = self.transfer(f[is_passed], self._samples)
            weighted = table * weight[:, None]
            echoes = np.abs(_in_time(weighted * band.window(f)[:, None])).max(axis=1)
            is_late = np.abs(delays) > count * step / 4
            if count >= _MOST_TAPS or echoes[is_late].max() <= 10 * _TOLERANCE * echoes.max():
                break
            count *= 2
        triangle, order = qr(weighted[is_passed].T, mode="r", pivoting=True)
        sizes = np.abs(np.diagonal(triangle))
        rank = max(int((sizes > _TOLERANCE * sizes[0]).sum()), 1)
        chosen = np.flatnonzero(is_passed)[order[:rank]]
        gains = lstsq(table[chosen].T, table.T)[0].T * band.window(f)[:, None]
        taps = _in_time(gains) * _fade(4 * np.abs(delays) / (count * step) - 1)[:, None]
        profiles = self.transfer(f[chosen], np.arange(self.count))
        return band.waveform, step, taps, np.vstack([profiles.real, profiles.imag])


@dataclass(frozen=True)
class Response:
    """The real or the imaginary part of a `Synthesis`, as a signal's amplitudes."""

    synthesis: Synthesis
    is_imaginary: bool = False

    def __call__(self, times: Floats) -> Floats:
        if not self.synthesis.count:
            return np.zeros((len(times), 1))
        return self.synthesis.at(times, self.is_imaginary)

    def harmonic(self, frequency: float) -> Complexes | complex:
        """The amplitudes at exp(−2πi f t). The real part's stand for the whole."""
        if self.is_imaginary or not self.synthesis.count:
            return 0j
        return np.asarray(
            self.synthesis.transfer(np.array([frequency]), np.arange(self.synthesis.count))[0]
        )


def _fade(x: Floats) -> Floats:
    """From 1 at x = 0 to 0 at x = 1, to within 1e-9."""
    from scipy.special import erfc

    return np.asarray(erfc(8.6 * (x - 0.5)) / 2)


def _in_time(spectra: Complexes | Floats) -> Complexes:
    """The mean of spectra · exp(−2πi f τ) over the frequencies f, for each delay τ."""
    count = len(spectra)
    shifts = np.exp(-1j * np.pi * (np.arange(count) - count // 2) / count)[:, None]
    summed = np.fft.fft(np.fft.ifftshift(spectra, axes=0), axis=0)
    return np.asarray(np.fft.fftshift(summed, axes=0) * shifts / count)


def signals(
    layout: Layout, kinds: str, entries: Ints, synthesis: Synthesis, components: int = 1
) -> list[ex.Node]:
    """For each component, the signal that has its share of the columns at the `entries`."""
    from scipy.sparse import coo_array

    # A rank without entries gets an idle column, so that all ranks agree that there are signals.
    amplitudes = ex.Amplitudes(max(synthesis.count, 1), Response(synthesis), separable=False)
    shape, ones = (layout.count * layout.size(kinds), amplitudes.count), np.ones(len(entries))
    return [
        ex.Signal(kinds, coo_array((ones, (entries, columns)), shape=shape), amplitudes)
        for columns in np.arange(synthesis.count).reshape(components, len(entries))
    ]
