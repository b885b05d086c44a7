"""The times of the steps and of the timed callbacks.

Every time is a start plus a whole multiple of an interval, so round-off does not accumulate.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats


class Progress(NamedTuple):
    """Where a run is in time. With the state, this is enough to resume it exactly."""

    start: float  # of the first run, from which timed callbacks count
    t: float
    steps: int
    dt: float
    # Steps lie on a grid: `taken` steps of `size` have been taken since the time `anchor`.
    anchor: float
    taken: int
    size: float


def time_tolerance(interval: float, *times: float) -> float:
    """Times closer than this are the same time."""
    return 1e-10 * interval + 4 * sys.float_info.epsilon * max(map(abs, times))


class StepClock:
    """Takes steps of `dt` toward a stop. To land on it, the last step is shortened, or all of
    them if they must be `even`."""

    def __init__(self, progress: Progress, even: bool) -> None:
        self._start, self.t, self.steps, self.dt, self._anchor, self._count, self._size = progress
        self._even = even

    @property
    def progress(self) -> Progress:
        grid = (self._anchor, self._count, self._size)
        return Progress(self._start, self.t, self.steps, self.dt, *grid)

    def set_step(self, dt: float) -> bool:
        """Take steps of `dt` from now on. Returns whether that is a change."""
        if dt == self.dt:
            return False
        self.dt = dt
        self._regrid(dt)
        return True

    def plan(self, stop: float) -> tuple[int, float]:
        """The number and size of the equal steps that come next on the way to `stop`."""
        if self._size != self.dt and self._even_size(stop) != self._size:
            self._regrid(self.dt)
        self._landing = self._steps_to(stop, self._size)
        if self._landing is None and self._even:
            self._regrid(self.dt)
            self._size = self._even_size(stop)
            self._landing = round((stop - self.t) / self._size)
        elif self._landing is None:
            whole = math.floor((stop - self._anchor) / self._size) - self._count
            if whole > 0:
                return whole, self._size
            self._regrid(stop - self.t)
            self._landing = 1
        return self._landing - self._count, self._size

    def times(self, steps: int) -> Floats:
        """Where the next steps begin."""
        return self._anchor + np.arange(self._count, self._count + steps) * self._size

    def advance(self, steps: int, stop: float) -> None:
        self._count += steps
        self.steps += steps
        self.t = stop if self._count == self._landing else self._anchor + self._count * self._size
        if self._count == self._landing and self._size != self.dt:
            self._regrid(self.dt)

    def _steps_to(self, stop: float, size: float) -> int | None:
        """The number of steps from the anchor to `stop`, if it lies on the grid ahead."""
        count = round((stop - self._anchor) / size)
        gap = abs(self._anchor + count * size - stop)
        return (
            count
            if count > self._count and gap <= time_tolerance(size, self._anchor, stop)
            else None
        )

    def _even_size(self, stop: float) -> float:
        span = stop - self._anchor
        return span / max(
            1, math.ceil((span - time_tolerance(self.dt, self._anchor, stop)) / self.dt)
        )

    def _regrid(self, size: float) -> None:
        self._anchor, self._count, self._size = self.t, 0, size


class Timer:
    """The times `start + k dt` that lie after `t`."""

    def __init__(self, start: float, dt: float, t: float, span: float) -> None:
        self._start, self._dt, self._scale = start, dt, min(dt, span)
        self._count = max(1, math.floor((t - start) / dt))
        self.is_due(t)

    @property
    def next(self) -> float:
        return self._start + self._count * self._dt

    def is_at(self, t: float) -> bool:
        return abs(self.next - t) <= time_tolerance(self._scale, self._start, t)

    def is_due(self, t: float) -> bool:
        """Whether the next time has come; if so, move on to the one after."""
        count = self._count
        while self.next <= t or self.is_at(t):
            self._count += 1
        return self._count > count
