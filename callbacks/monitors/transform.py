"""Fourier integrals of many signals at once, while their samples arrive."""

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats, Ints

STENCIL = 8  # samples; the quadrature has this order
# In sample spacings: two intervals that are together no longer than this become one. A sliver of
# an interval would give its two ends huge weights of opposite sign.
_MERGED = 1.25
_COLUMNS = 2**14  # signals in one matrix product


class RunningTransform:
    """∫ u(t) exp(2πi f t) dt from `start` on.

    Each interval integrates the polynomial through the nearest samples of the integrand. Between
    even samples that is the plain sum, which is exact for a band-limited pulse; the two ends and
    shortened steps keep the order. Samples are buffered, and added `capacity` at a time.

    Attributes:
        sums: [frequency, signal] for the real parts, and then for the imaginary parts.
        times, rows: the buffered samples; `rows` has room for more.
        done: how many of their intervals are in the sums already.
        peak: the largest magnitude among the samples that have left the buffer.
    """

    def __init__(self, frequencies: Floats, signals: int, start: float, capacity: int) -> None:
        self._frequencies, self._start = frequencies, start
        self.sums = np.zeros((2 * len(frequencies), signals))
        self.rows = np.zeros((capacity, signals))
        self.times: list[float] = []
        self.done, self.peak, self._earlier_swing = 0, 0.0, 0.0
        positive = np.abs(frequencies[frequencies != 0])
        self.period = 1 / float(np.median(positive)) if len(positive) else 0.0

    def row(self, t: float, spacing: float) -> Floats:
        """Where the sample at time `t` must be written."""
        if self._merges(t, spacing):
            self.times.pop()
        elif len(self.times) == len(self.rows):
            # The newest sample may yet be replaced, so no finished interval may use it.
            settled = len(self.times) - 1
            stop, dropped = settled - STENCIL // 2, settled - STENCIL
            self._add(self.sums, self._factors(self.times[:settled], stop), self.rows[:settled])
            self._earlier_swing, self.peak = self.swing_and_peak()
            self.rows[: STENCIL + 1] = self.rows[dropped:]
            self.times, self.done = self.times[dropped:], stop - dropped
        self.times.append(t)
        row: Floats = self.rows[len(self.times) - 1]
        return row

    def result(self, t: float, latest: Floats | None, spacing: float) -> Complexes:
        """[frequency, signal]. A `latest` sample at time `t` counts for this result alone."""
        sums, times = self.sums.copy(), self.times
        if latest is not None:
            times = [*times[: len(times) - self._merges(t, spacing)], t]
        if len(times) > 1:
            factors, kept = self._factors(times, len(times) - 1), len(times) - (latest is not None)
            self._add(sums, factors[:, :kept], self.rows[:kept])
            if latest is not None:
                self._add(sums, factors[:, kept:], latest[None])
        return np.asarray(sums[: len(sums) // 2] + 1j * sums[len(sums) // 2 :])

    def swing_and_peak(self) -> tuple[float, float]:
        """The largest amplitude of oscillation over the last period, and the largest value."""
        rows = self.rows[: len(self.times)]
        if not rows.size:
            return 0.0, self.peak
        first = min(int(np.searchsorted(self.times, self.times[-1] - self.period)), len(rows) - 2)
        swing = float(np.ptp(rows[max(first, 0) :], axis=0).max()) / 2
        if first <= 0:  # The buffer does not hold a whole period.
            swing = max(swing, self._earlier_swing if len(rows) < len(self.rows) else 0.0)
        return swing, max(self.peak, float(rows.max()), -float(rows.min()))

    def _merges(self, t: float, spacing: float) -> bool:
        return len(self.times) > 1 and t - self.times[-2] <= _MERGED * spacing

    def _factors(self, times: list[float], stop: int) -> Floats:
        """What each sample adds to the sums over the intervals from `done` to `stop`."""
        t = np.array(times)
        weights = _weights(t, np.arange(self.done, stop), self._start)
        phases = 2 * np.pi * np.outer(self._frequencies, t)
        return np.asarray(np.vstack([np.cos(phases), np.sin(phases)]) * weights)

    @staticmethod
    def _add(sums: Floats, factors: Floats, rows: Floats) -> None:
        for first in range(0, sums.shape[1], _COLUMNS):
            sums[:, first : first + _COLUMNS] += factors @ rows[:, first : first + _COLUMNS]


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
