"""Measurements in turns, so that a machine whose speed drifts treats both sides alike."""

import statistics
import time
import warnings
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import sbpfdec as sf
from benchmarks.report import duration, number

Measure = Callable[[], float]


class Comparison(NamedTuple):
    """The medians of first / second and of each, and the ratio in every round."""

    ratio: float
    first: float
    second: float
    ratios: list[float]

    def spread(self) -> str:
        low, *_, high = statistics.quantiles(self.ratios, n=10, method="inclusive")
        return f"{number(low)} to {number(high)} in 80% of the rounds"

    def times(self, unit: str = "") -> str:
        return f"{duration(self.first)} against {duration(self.second)} {unit}".strip()


def compare(first: Measure, second: Measure, rounds: int = 21) -> Comparison:
    return compare_columns(*zip(*[(first(), second()) for _ in range(rounds)], strict=True))


def compare_columns(first: Collection[float], second: Collection[float]) -> Comparison:
    ratios = [a / b for a, b in zip(first, second, strict=True)]
    return Comparison(*(float(statistics.median(one)) for one in (ratios, first, second)), ratios)


def seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def repeated(action: Callable[[], object], per: float = 1.0) -> Measure:
    """The time of a call with warm caches, divided by `per`."""
    action()
    calls = max(1, int(0.04 / seconds(action)))

    def measure() -> float:
        action()
        return seconds(lambda: [action() for _ in range(calls)]) / calls / per

    return measure


def step_time(
    semi: sf.Semidiscretization, integrator: sf.TimeIntegrator, steps: int, **options: Any
) -> float:
    """The time of a step inside `solve`, after as many steps again to warm up."""
    marks: list[float] = []

    def mark(run: sf.Run) -> bool:
        marks.append(time.perf_counter())
        return len(marks) == 3

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "this run takes")  # The callback ends it long before.
        sf.solve(semi, (0, 1e4), integrator, callbacks=sf.Callback(mark, interval=steps), **options)
    return (marks[2] - marks[1]) / steps
