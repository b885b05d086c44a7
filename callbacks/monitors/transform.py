"""Fourier integrals of many signals at once, while their samples arrive."""

import functools
import math

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats, Ints

STENCIL = 8  # samples; the quadrature has this order
# In sample spacings: two intervals that are together no longer than this become one. A sliver of
# an interval would give its two ends huge weights of opposite sign.
_MERGED = 1.25
_PRODUCT = 2**15  # values in the result of one matrix product, which then stays in the cache
_FINE = np.arange(16.0)  # about as many steps as the square root of a buffer's length


class RunningTransform:
    """∫ u(t) exp(2πi f t) dt from `start` on.

    Each interval integrates the polynomial through the nearest samples of the integrand. Between
    even samples that is the plain sum, which is exact for a band-limited pulse; the two ends and
    shortened steps keep the order. Samples are buffered, and added `capacity` at a time.

    Attributes:
        times, rows: the buffered samples; `rows` has room for more.
        done: how many of their intervals are in the sums already.
        peak: the largest magnitude among the samples that have left the buffer.
    """

    def __init__(self, frequencies: Floats, signals: int, start: float, capacity: int) -> None:
        self._omegas, self._start = 2 * np.pi * frequencies, start
        self._shape = (signals, len(frequencies))
        self.rows = np.empty((capacity, signals))
        self.times: list[float] = []
        self.done, self.peak, self._earlier_swing = 0, 0.0, 0.0
        positive = sorted(abs(f) for f in frequencies.tolist() if f)
        self.period = (
            2 / (positive[len(positive) // 2] + positive[~(len(positive) // 2)])
            if positive
            else 0.0
        )

    @functools.cached_property
    def sums(self) -> Complexes:
        """[signal, frequency], over the intervals that have left the buffer."""
        return np.zeros(self._shape, np.complex128)

    def row(self, t: float, spacing: float) -> Floats:
        """Where the sample at time `t` must be written."""
        if self._merges(t, spacing):
            self.times.pop()
        elif len(self.times) == len(self.rows):
            # The newest sample may yet be replaced, so no finished interval may use it.
            settled = len(self.times) - 1
            stop, dropped = settled - STENCIL // 2, settled - STENCIL
            self._add(self._factors(self.times[:settled], stop), self.sums)
            self._earlier_swing, self.peak = self.swing(), self.largest()
            self.rows[: STENCIL + 1] = self.rows[dropped:]
            self.times, self.done = self.times[dropped:], stop - dropped
        self.times.append(t)
        row: Floats = self.rows[len(self.times) - 1]
        return row

    def result(self, t: float, latest: Floats | None, spacing: float) -> Complexes:
        """[frequency, signal]. A `latest` sample at time `t` counts for this result alone."""
        times = self.times
        if latest is not None:
            times = [*times[: len(times) - self._merges(t, spacing)], t]
        if len(times) < 2:
            return self.sums.T.copy()
        factors, result = self._factors(times, len(times) - 1), np.empty(self._shape, np.complex128)
        self._add(factors if latest is None else factors[:-1], result)
        if latest is not None:
            result += np.outer(latest, factors[-1])
        return result.T

    def largest(self) -> float:
        """The largest magnitude of any sample so far."""
        rows = self.rows[: len(self.times)]
        return max(self.peak, float(rows.max(initial=0)), -float(rows.min(initial=0)))

    def swing(self) -> float:
        """The largest amplitude of oscillation over the last period."""
        rows = self.rows[: len(self.times)]
        if not rows.size:
            return 0.0
        first = min(int(np.searchsorted(self.times, self.times[-1] - self.period)), len(rows) - 2)
        swing = float(np.ptp(rows[max(first, 0) :], axis=0).max()) / 2
        if first <= 0:  # The buffer does not hold a whole period.
            swing = max(swing, self._earlier_swing if len(rows) < len(self.rows) else 0.0)
        return swing

    def _merges(self, t: float, spacing: float) -> bool:
        return len(self.times) > 1 and t - self.times[-2] <= _MERGED * spacing

    def _factors(self, times: list[float], stop: int) -> Complexes:
        """[sample, frequency]: what each adds to the sums over the intervals `done` to `stop`."""
        t, step = np.array(times), (times[-1] - times[0]) / (len(times) - 1)
        even = times[0] + step * np.arange(len(times))
        is_even = np.abs(t - even).max() <= 4 * math.ulp(max(abs(times[0]), abs(times[-1])))
        if not is_even or times[0] < self._start:
            return self._phases(t) * _weights(t, np.arange(self.done, stop), self._start)[:, None]
        # This is the usual case, and takes few exponentials and no equations.
        coarse, fine = self._phases(t[:: len(_FINE)]), self._phases(step * _FINE)
        phases = np.multiply(coarse[:, None], fine).reshape(-1, len(self._omegas))[: len(t)]
        weights = step * _even_weights(len(t), self.done, stop)
        return np.asarray(phases * weights[:, None], np.complex128)

    def _phases(self, times: Floats) -> Complexes:
        return np.asarray(np.exp(1j * np.outer(times, self._omegas)), np.complex128)

    def _add(self, factors: Complexes, result: Complexes) -> None:
        """Write the sums plus the first rows times their `factors` to `result`."""
        rows, real = self.rows[: len(factors)].T, factors.view(np.float64)
        if not self.done:  # The sums are still zero.
            np.matmul(rows, real, out=result.view(np.float64))
            return
        step = max(64, _PRODUCT // len(self._omegas))
        for first in range(0, len(result), step):
            signals = slice(first, first + step)
            product = (rows[signals] @ real).view(np.complex128)
            np.add(self.sums[signals], product, out=result[signals])


@functools.lru_cache(maxsize=16)
def _even_weights(samples: int, first: int, stop: int) -> Floats:
    return _weights(np.arange(float(samples)), np.arange(first, stop), -math.inf)


def _weights(times: Floats, intervals: Ints, start: float) -> Floats:
    """The samples' weights in the integral over those parts of the intervals after `start`."""
    width = min(STENCIL, len(times))
    first = np.clip(intervals + 1 - width // 2, 0, len(times) - width)
    stencils = first[:, None] + np.arange(width)
    centres = (times[intervals] + times[intervals + 1])[:, None] / 2
    nodes = times[stencils] - centres
    scales = np.abs(nodes).max(axis=1, keepdims=True)
    ends = (np.maximum(times[intervals + end], start)[:, None] - centres for end in (0, 1))
    lower, upper = (end / scales for end in ends)
    powers = np.arange(1, width + 1)
    moments = scales * (upper**powers - lower**powers) / powers
    vandermonde = (nodes / scales)[:, None] ** (powers - 1)[:, None]
    weights = np.linalg.solve(vandermonde, moments[..., None])
    return np.asarray(np.bincount(stencils.ravel(), weights.ravel(), len(times)), np.float64)
