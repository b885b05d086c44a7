"""Two threads against one, beside what the machine gives two runs that share nothing."""

import functools
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

import sbpfdec as sf
from benchmarks.cases import random_state, standing_wave
from benchmarks.kernels import rhs
from benchmarks.report import Row, number
from benchmarks.timing import Measure, compare_columns, repeated

_ROUNDS = 101
_TWO_CORES = 1.8  # a gain of the separate halves that two hyperthreads of one core do not reach


def _threaded(measure: Measure) -> float:
    numba.set_num_threads(2)
    try:
        return measure()
    finally:
        numba.set_num_threads(1)


def _step(semi: sf.Semidiscretization) -> Measure:
    stepper = sf.CarpenterKennedy2N54()._stepper(semi, random_state(semi))
    times = np.zeros(10)
    return repeated(lambda: stepper.advance(times, 1e-6), per=len(times) * semi.n_nodes)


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
    halves = [_step(standing_wave((16, 32))) for _ in range(2)]
    with ThreadPoolExecutor(2, initializer=numba.set_num_threads, initargs=(1,)) as pool:

        def apart() -> float:
            time.sleep(0.01)  # Numba's idle threads spin for a while.
            return max(pool.map(lambda half: half(), halves)) / 2

        rate, step = rhs(semi), _step(semi)
        turns = [rate, functools.partial(_threaded, rate), functools.partial(_threaded, step)]
        turns += [step, apart]
        rounds = np.array([[turn() for turn in turns] for _ in range(_ROUNDS)])
    free = rounds[:, 3] / rounds[:, 4] >= _TWO_CORES
    for name, (one, two) in {"right-hand side": (0, 1), "default step": (3, 2)}.items():
        result = compare_columns(rounds[:, one], rounds[:, two])
        details = f"{result.times('per node')}; equal bits"
        if free.any():
            best = compare_columns(rounds[free, one], rounds[free, two])
            details += f"; {number(best.ratio)} with two whole cores"
        yield Row(f"one thread / two threads, {name}, 32²", result.ratio, details, least=1.6)
    control = compare_columns(rounds[:, 3], rounds[:, 4])
    details = (
        f"two whole cores, a gain of {_TWO_CORES} or more, in {free.sum()} of {_ROUNDS} rounds"
    )
    yield Row("control: one thread / two separate half meshes at once", control.ratio, details)
