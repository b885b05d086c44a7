"""Two threads against one, which must give the same bits."""

import functools
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

import sbpfdec as sf
from benchmarks.cases import random_state, standing_wave
from benchmarks.report import Row
from benchmarks.timing import Measure, repeated
from benchmarks.two_cores import gain, step

_ROUNDS = 201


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


def run(options: Namespace) -> Iterator[Row]:
    semi = standing_wave(32)
    _check_bits(semi)
    halves = [step(standing_wave((16, 32)), 40) for _ in range(2)]
    with ThreadPoolExecutor(2, initializer=numba.set_num_threads, initargs=(1,)) as pool:

        def apart() -> float:
            time.sleep(0.01)  # Numba's idle threads spin for a while.
            return max(pool.map(lambda half: half(), halves))

        u, du = random_state(semi), semi.project(None)
        rate, whole = repeated(lambda: semi.rhs(du, u, 0.0)), step(semi, 40)
        threaded = [functools.partial(_threaded, measure) for measure in (rate, whole)]
        rounds = [[turn() for turn in (rate, *threaded, whole, apart)] for _ in range(_ROUNDS)]
    one_rate, two_rate, two_step, one_step, separate = np.transpose(rounds)
    control = one_step / separate
    yield gain("one thread / two, right-hand side, 32²", one_rate, two_rate, control)
    yield gain("one thread / two, default step, 32²", one_step, two_step, control)
