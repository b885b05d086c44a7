"""Runs a generated kernel on Numba's thread pool."""

import functools
from collections.abc import Callable

import numpy as np
from numba import prange

from sbpfdec.operators.kernels.machine import jit, simd


def _spread(kernel: int, table: int, items: int, scratch: int, stride: int, threads: int) -> None:
    for thread in prange(threads):
        index = np.int64(thread)
        start, stop = items * index // threads, items * (index + 1) // threads
        simd.call(kernel, (table, start, stop, scratch + index * stride))


@functools.cache
def compiled_spread() -> Callable[..., None]:
    return jit.threaded(_spread)
