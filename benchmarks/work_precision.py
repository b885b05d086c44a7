"""Error against time on the paper's periodic case, for a short run and for a long one."""

import itertools
import math
import statistics
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

import sbpfdec as sf
from benchmarks.cases import largest_error, standing_wave
from benchmarks.processes import devito, meep
from benchmarks.report import Row, duration
from benchmarks.timing import seconds

Point = tuple[float, float]  # seconds, error
Curves = dict[str, list[Point]]

# At a whole number of periods, Bz would hide an error in phase.
_SPANS = {"T = 1": 1.0, "100⅛ periods": 100.125 * math.sqrt(2)}
_BUDGET = 2.0  # seconds; a curve ends with the first run that takes longer


def _ours(operator: sf.SBPOperator, elements: int, end: float) -> Point:
    def timed() -> Point:
        semi, solutions = standing_wave(elements, operator), []
        time = seconds(lambda: solutions.append(sf.solve(semi, (0, end), sf.Chebyshev(1e-12))))
        return time, largest_error(solutions[0])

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
    sizes = (16, 23, 32, 46, 64, 92, 128, 184, 256, 368, 512)
    runs: dict[str, Iterable[Point]] = {}
    for order in (4, 6, 8):
        operators = [sf.sbp_operator("strand", order=order, points=n) for n in sizes]
        runs[f"order {order}"] = list(_affordable(_ours(one, 1, end) for one in operators))
    runs["Lobatto"] = _affordable(
        _ours(sf.sbp_operator("lobatto", degree=degree), 1, end) for degree in range(6, 21, 2)
    )
    results = (meep(options.meep, "meep_standing_wave.py", 2**k, end) for k in range(3, 10))
    runs["Meep"] = _affordable((result["seconds"], result["error"]) for result in results)
    with devito(options.devito) as ask:

        def leapfrog(points: int, steps: int) -> Point:
            result = ask(points=points, steps=steps, end_time=end)
            return result["seconds"], result["error"]

        # Leapfrog's error in time soon dominates, so each grid gets ever smaller steps.
        runs["Devito"] = [
            point
            for n in (8, 16, 32, 64)
            for point in _affordable(
                _median(lambda n=n, k=k: leapfrog(n, math.ceil(end * n * 3**k))) for k in range(9)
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
    return min((time for time, reached in points if reached <= error), default=math.inf)


def run(options: Namespace) -> Iterator[Row]:
    panels = {title: _curves(end, options) for title, end in _SPANS.items()}
    _draw(panels, options.output_directory / "work_precision.png")
    for (title, curves), error in itertools.product(panels.items(), (1e-2, 1e-6)):
        times = {name: _time_to(points, error) for name, points in curves.items()}
        shown = [f"{name} {duration(time)}" for name, time in times.items() if time < math.inf]
        ratio = min(times.pop("Meep"), times.pop("Devito")) / min(times.values())
        yield Row(f"best peer / best of ours, {title} to {error:.0e}", ratio, ", ".join(shown))
