"""A dipole in a guide of ε = 4 inside a PML, on Meep's own grid, and what monitors add to it."""

import json
import math
import statistics
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import sbpfdec as sf
from benchmarks.processes import execute, meep, peak_bytes
from benchmarks.report import Row, duration, number
from benchmarks.timing import compare, compare_columns, seconds

_END_TIME = 10.0


class Case(NamedTuple):
    dimension: int
    side: int
    resolution: int

    @property
    def nodes(self) -> int:
        return int((self.side * self.resolution) ** self.dimension)

    @property
    def dt(self) -> float | None:
        """In 2D Meep's step, just below the limit. In 3D the limit is known less exactly, so that
        step would be watched for a blow-up, and the automatic one is faster."""
        return 0.99 / math.sqrt(2) / self.resolution if self.dimension == 2 else None

    def semi(self) -> sf.Semidiscretization:
        """Order 2 with the narrow mass is Yee's scheme. An element has the layer's thickness."""
        d, half = self.dimension, self.side / 2
        guide = sf.Box([-math.inf] + [-0.5] * (d - 1), [math.inf] + [0.5] * (d - 1))
        return sf.Semidiscretization(
            sf.TreeMesh([-half] * d, [half] * d, self.side),
            (sf.MaxwellTM if d == 2 else sf.Maxwell3D)([(guide, 4)]),
            sf.sbp_operator("strand", order=2, points=self.resolution + 1),
            boundary_conditions=sf.PML(1),
            sources=sf.PointSource([0.1] * d, "Jz", sf.GaussianPulse(1, width=0.5)),
            mass="narrow",
        )


# Each with one of ten times the nodes, and the target.
CASES = [(Case(2, 16, 16), Case(2, 50, 16), 1.0), (Case(3, 6, 8), Case(3, 13, 8), 1.5)]


def _simulate(case: Case) -> dict[str, float]:
    """In a process of its own, after a tiny run that loads the kernels."""
    tiny = case._replace(side=3, resolution=4)
    sf.solve(tiny.semi(), (0, 1), "leapfrog", dt=tiny.dt)
    before, started = peak_bytes(), time.perf_counter()
    semi = case.semi()
    run = seconds(lambda: sf.solve(semi, (0, _END_TIME), "leapfrog", dt=case.dt))
    whole, peak = time.perf_counter() - started, peak_bytes()
    return {"run": run, "whole": whole, "peak": peak, "above": peak - before}


def _rounds(python: str, case: Case, count: int) -> tuple[list[Any], list[Any]]:
    ours, theirs = [], []
    for _ in range(count):
        ours.append(execute(sys.executable, "-m", "benchmarks.open_guide", json.dumps(case)))
        theirs.append(meep(python, "meep_open_guide.py", *case, _END_TIME))
    return ours, theirs


def _median(results: list[Any], key: str) -> float:
    return float(statistics.median(one[key] for one in results))


def _race(python: str, small: Case, large: Case, most: float) -> Iterator[Row]:
    name = f"open guide in {small.dimension}D"
    ours, theirs = _rounds(python, small, 7 if small.dimension == 2 else 3)
    for title, key, target in (
        (f"{name}, `solve` / Meep's stepping", "run", most),
        ("… with the set-up of both", "whole", None),
    ):
        result = compare_columns(*([one[key] for one in side] for side in (ours, theirs)))
        yield Row(title, result.ratio, result.times(), most=target)

    our_large, their_large = _rounds(python, large, 1)
    times = [_median(one, "run") / case.nodes for one, case in ((our_large, large), (ours, small))]
    ratio = _median(our_large, "run") / _median(their_large, "run")
    details = f"{' against '.join(map(duration, times))}; {number(ratio)} of Meep's stepping"
    yield Row(
        f"{name}, time per node at ten times the nodes", times[0] / times[1], details, most=1.3
    )
    sizes = [
        _median(one, "above") / case.nodes for one, case in ((our_large, large), (ours, small))
    ]
    details = f"{sizes[0]:.0f} against {sizes[1]:.0f} bytes"
    yield Row("… memory per node", sizes[0] / sizes[1], details, most=1.3)
    added = [
        (_median(more, "peak") - _median(fewer, "peak")) / (large.nodes - small.nodes)
        for more, fewer in ((our_large, ours), (their_large, theirs))
    ]
    details = f"{added[0]:.0f} against {added[1]:.0f} bytes"
    yield Row(f"{name}, memory per added node / Meep's", added[0] / added[1], details, most=1)


def _monitors(case: Case) -> Iterator[Row]:
    def timed(end: float, is_watched: bool) -> float:
        semi = case.semi()
        flux = sf.FluxCallback(np.linspace(0.5, 1.5, 100), (-6.5, -6.5), (6.5, 6.5), interval=1)
        probe = sf.TimeSeriesCallback([(2.1, 0.2)], output_directory=None)
        callbacks = [flux, probe] if is_watched else []
        return seconds(
            lambda: sf.solve(semi, (0, end), "leapfrog", dt=case.dt, callbacks=callbacks)
        )

    name = "a flux box of 100 frequencies and a probe, at every step / without"
    for title, end, rounds in ((name, _END_TIME, 21), ("… to t = 100", 100.0, 5)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*incomplete spectrum")
            result = compare(
                lambda end=end: timed(end, True), lambda end=end: timed(end, False), rounds
            )
        yield Row(title, result.ratio, result.times(), most=1.25)


def run(options: Namespace) -> Iterator[Row]:
    yield from _monitors(CASES[0][0])
    for small, large, most in CASES:
        yield from _race(options.meep, small, large, most)


if __name__ == "__main__":
    print(json.dumps(_simulate(Case(*json.loads(sys.argv[1])))))
