"""How many threads a sweep should use."""

import os
import threading
import time
from collections.abc import Callable

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.memory.layout import Layout

_NODES_PER_THREAD = 12_000  # Less work than this does not repay waking a thread.
_TOLERATED_LOSS = 0.02  # seconds
_REST_PER_LOSS = 30
_LOADING_TIME = 0.3  # seconds, about, that Numba takes to load code that uses threads

# Numba's fallback thread pool must not be entered by two Python threads at once.
POOL = threading.Lock()
_forked = False


def _after_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def most_threads(layout: Layout) -> int:
    """The number of threads that this much work can keep busy."""
    return max(1, min(layout.blocks, layout.count * layout.size(layout.nodal) // _NODES_PER_THREAD))


def available_threads(layout: Layout) -> int:
    """Numba's thread count. It is 1 in a forked process, where OpenMP would hang, and on MPI
    ranks, which usually fill the cores, unless NUMBA_NUM_THREADS says otherwise."""
    if _forked or (layout.world.size > 1 and "NUMBA_NUM_THREADS" not in os.environ):
        return 1
    import numba

    return 1 if pool_size() == 1 else int(numba.get_num_threads())


def pool_size() -> int:
    """The most threads that Numba can be set to."""
    import numba

    return int(numba.config.NUMBA_NUM_THREADS)


def cut(costs: Floats, blocks: range, threads: int) -> Ints:
    """The ends of ranges of `blocks` with about equal `costs`, one for each thread."""
    own = costs[blocks.start : blocks.stop] + 1
    middles = np.cumsum(own) - own / 2
    return blocks.start + np.searchsorted(middles, np.linspace(0, own.sum(), threads + 1))


def threaded(cuts: Ints, scratch_size: int) -> Callable[..., int]:
    """The sweep with a thread for each range of blocks, and `scratch_size` bytes for each."""
    from sbpfdec.operators.kernels.machine.sweep import threaded_sweep

    sweep = threaded_sweep()

    def run(*arguments: int) -> int:
        with POOL:
            return sweep(*arguments, len(cuts) - 1, cuts.ctypes.data, scratch_size)

    return run


class Payoff:
    """Falls back to one thread for a while if several are slower. That happens when other programs
    use the cores, since all threads wait for the slowest. The choice never changes a result.

    A process also stays on one thread until its sweeps have taken as long as loading threads would.
    """

    serial_seconds = 0.0  # of all instances

    def __init__(self) -> None:
        self._serial_pace: float | None = None
        self._loss = 0.0
        self._resting_until = 0.0

    def wants_threads(self) -> bool:
        if self._serial_pace is None or Payoff.serial_seconds < _LOADING_TIME:
            return False
        return time.monotonic() >= self._resting_until

    def record(self, threads: int, work: int, seconds: float) -> None:
        if threads == 1 or self._serial_pace is None:
            self._serial_pace = seconds / work
            Payoff.serial_seconds += seconds
            return
        self._loss = max(0.0, self._loss + seconds - self._serial_pace * work)
        if self._loss > _TOLERATED_LOSS:
            self._resting_until = time.monotonic() + _REST_PER_LOSS * self._loss
            self._loss = 0.0
