"""How many threads a sweep should use."""

import os
import threading
import time

from sbpfdec.operators.kernels.memory.layout import Layout

_NODES_PER_THREAD = 12_000  # Less work than this does not repay waking a thread.
_TOLERATED_LOSS = 0.02  # seconds
_REST_PER_LOSS = 30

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

    return 1 if numba.config.NUMBA_NUM_THREADS == 1 else int(numba.get_num_threads())


class Payoff:
    """Watches whether threads repay themselves. They do not when other programs want the cores,
    since all wait for the one that was put aside. The choice never changes a result."""

    def __init__(self) -> None:
        self._serial_pace: float | None = None
        self._loss = 0.0
        self._resting_until = 0.0

    def wants_threads(self) -> bool:
        return self._serial_pace is not None and time.monotonic() >= self._resting_until

    def record(self, threads: int, work: int, seconds: float) -> None:
        if threads == 1 or self._serial_pace is None:
            self._serial_pace = seconds / work
            return
        self._loss = max(0.0, self._loss + seconds - self._serial_pace * work)
        if self._loss > _TOLERATED_LOSS:
            self._resting_until = time.monotonic() + _REST_PER_LOSS * self._loss
            self._loss = 0.0
