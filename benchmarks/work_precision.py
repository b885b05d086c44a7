"""Error against time on a smooth periodic mode, for a short run and for a long one."""

import functools
import itertools
import math
import statistics
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.processes import devito, meep
from benchmarks.report import Row, duration
from benchmarks.smooth_mode import OMEGA, race

Point = tuple[float, float]  # seconds, error
Curves = dict[str, list[Point]]

# At a whole number of periods, Bz would hide an error in phase.
_SPANS = {"T = 1": 1.0, "100⅛ periods": 100.125 * 2 * math.pi / OMEGA}
_BUDGET = 1.0  # seconds; a curve ends with the first run that takes longer


def _ours(operators: list[dict[str, Any]], end: float) -> Point:
    def timed() -> Point:
        result = race(operators, [1, 1], end, 1e-12)
        return result["solve"], result["error"]

    return _median(timed)


def _median(timed: Callable[[], Point]) -> Point:
    time, error = timed()
    return statistics.median([time, *(timed()[0] for _ in range(4 if time < 0.3 else 0))]), error


def _affordable(points: Iterable[Point]) -> Iterator[Point]:
    for point in points:
        yield point
        if point[0] > _BUDGET or point[1] < 1e-10:
            return


def _best(points: Iterable[Point]) -> list[Point]:
    """The runs that no other beats in both time and error."""
    front: list[Point] = []
    for point in sorted(points):
        if point[1] < (front[-1][1] if front else 0.5):
            front.append(point)
    return front


def _curves(end: float, options: Namespace) -> Curves:
    sizes = (16, 23, 32, 46, 64, 92, 128, 184, 256, 368)
    runs: dict[str, Iterable[Point]] = {}
    # The mode has twice as many waves along y.
    for order in (4, 6, 8):
        pairs = [
            [{"name": "strand", "order": order, "points": k * n} for k in (1, 2)] for n in sizes
        ]
        runs[f"order {order}"] = list(_affordable(_ours(one, end) for one in pairs))
    pairs = [[{"name": "lobatto", "degree": k * p // 2} for k in (2, 3)] for p in range(6, 21, 2)]
    runs["Lobatto"] = list(_affordable(_ours(one, end) for one in pairs))
    results = (meep(options.meep, "meep_standing_wave.py", 2**k, end) for k in range(3, 10))
    runs["Meep"] = _affordable((result["seconds"], result["error"]) for result in results)
    with devito(options.devito) as ask:

        def leapfrog(points: int, order: int, steps: int) -> Point:
            result = ask(points=points, order=order, steps=steps, end_time=end)
            return result["seconds"], result["error"]

        # Leapfrog's error in time soon dominates, so each grid gets ever smaller steps.
        runs["Devito"] = [
            point
            for n, order in ((8, 6), (16, 6), (32, 6), (8, 12), (16, 12), (32, 12))
            for point in _affordable(
                _median(functools.partial(leapfrog, n, order, math.ceil(end * n * 3**k)))
                for k in range(9)
            )
        ]
    return {name: _best(points) for name, points in runs.items()}


def _draw(panels: dict[str, Curves], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4), layout="constrained")
    for axes, (title, curves) in zip(
        figure.subplots(1, 2, sharey=True), panels.items(), strict=True
    ):
        for (name, points), marker in zip(curves.items(), itertools.cycle("os^Dxv")):
            style = "--" if name in ("Meep", "Devito") else "-"
            axes.loglog(*np.transpose(points), style, marker=marker, markersize=4, label=name)
        axes.set(title=title, xlabel="seconds")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("L2 error")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=100)


def _time_to(points: list[Point], error: float) -> float:
    """Interpolated, so that a run which just misses the error is not held against a code."""
    if not points or points[-1][1] > error:
        return math.inf
    times, errors = np.log(points).T
    return float(np.exp(np.interp(-math.log(error), -errors, times)))


def run(options: Namespace) -> Iterator[Row]:
    panels = {title: _curves(end, options) for title, end in _SPANS.items()}
    _draw(panels, options.output_directory / "work_precision.png")
    for (title, curves), error in itertools.product(panels.items(), (1e-2, 1e-6)):
        times = {name: _time_to(points, error) for name, points in curves.items()}
        shown = [f"{name} {duration(time)}" for name, time in times.items() if time < math.inf]
        ratio = min(times.pop("Meep"), times.pop("Devito")) / min(times.values())
        yield Row(f"best peer / best of ours, {title} to {error:.0e}", ratio, ", ".join(shown))
