"""Two threads against one, which must give the same bits."""

import functools
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

import sbpfdec as sf
from benchmarks.cases import half_of_open_cube, open_cube, random_state, standing_wave
from benchmarks.report import Row
from benchmarks.timing import Measure, repeated
from benchmarks.two_cores import gain, share_of_control, step

_ROUNDS = 41


def _threaded(measure: Measure) -> float:
    numba.set_num_threads(2)
    try:
        return measure()
    finally:
        numba.set_num_threads(1)


def _check_bits(semi: sf.Semidiscretization) -> None:
    states = []

    def solve() -> float:
        states.append(sf.solve(semi, (0, 0.5)).u)
        return 0.0

    solve()
    _threaded(solve)
    np.testing.assert_array_equal(*states)


def _rounds(measures: Sequence[Measure], halves: Sequence[Measure]) -> Any:
    """Each measure on one thread and on two, and then the halves side by side."""
    with ThreadPoolExecutor(2, initializer=numba.set_num_threads, initargs=(1,)) as pool:

        def apart() -> float:
            time.sleep(0.01)  # Numba's idle threads spin for a while.
            return max(pool.map(lambda half: half(), halves))

        turns = [turn for one in measures for turn in (one, functools.partial(_threaded, one))]
        return np.transpose([[turn() for turn in (*turns, apart)] for _ in range(_ROUNDS)])


def run(options: Namespace) -> Iterator[Row]:
    semi = standing_wave(32)
    _check_bits(semi)
    u, du = random_state(semi), semi.project(None)
    measures = [repeated(lambda: semi.rhs(du, u, 0.0)), step(semi, 40)]
    halves = [step(standing_wave((16, 32)), 40) for _ in range(2)]
    one_rate, two_rate, one, two, separate = _rounds(measures, halves)
    yield gain("one thread / two, right-hand side, 32²", one_rate, two_rate, one / separate)
    yield gain("one thread / two, default step, 32²", one, two, one / separate)
    halves = [step(half_of_open_cube(), 4) for _ in range(2)]
    one, two, separate = _rounds([step(open_cube(), 4)], halves)
    yield share_of_control("two threads, default step, 14³ with PML", two, separate, one)
