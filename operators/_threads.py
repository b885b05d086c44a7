"""How many threads a sweep should use."""

import os
import threading

from sbpfdec.operators._layout import Layout

_NODES_PER_THREAD = 12_000  # Less work than this does not repay waking a thread.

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
