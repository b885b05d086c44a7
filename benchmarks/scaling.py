"""Time and memory as the mesh grows."""

import statistics
from argparse import Namespace
from collections.abc import Iterator

from benchmarks.processes import job
from benchmarks.report import Row, duration, number

_ELEMENTS = (158, 288, 498)  # 3, 10 and 30 million nodes
_ALLOWANCE = 300e6


def _runs() -> Iterator[Row]:
    rounds = [[job("whole_run", n, "carpenter_kennedy_2n54") for n in _ELEMENTS] for _ in range(2)]
    for name, key in (("time", "seconds"), ("memory", "above")):
        costs = [[run[key] / run["nodes"] for run in runs] for runs in rounds]
        spread = statistics.median(max(one) / min(one) for one in costs)
        medians = map(statistics.median, zip(*costs, strict=True))
        details = ", ".join(duration(x) if key == "seconds" else f"{x:.0f} bytes" for x in medians)
        title = f"largest / smallest {name} per node, at 3, 10 and 30 million nodes"
        yield Row(title, spread, details, most=1.5)
    peaks = {"CarpenterKennedy2N54": rounds[0][-1]}
    for name in ("SSPRK33", "Leapfrog", "Chebyshev"):
        peaks[name] = job("whole_run", _ELEMENTS[-1], name.lower())
    states = {name: (run["peak"] - _ALLOWANCE) / run["state"] for name, run in peaks.items()}
    details = ", ".join(f"{name} {number(value)}" for name, value in states.items())
    yield Row("peak memory less 300 MB, in states", max(states.values()), details, most=4)


def _trees() -> Iterator[Row]:
    pairs = [(job("tree", 772), job("tree", 244)) for _ in range(2)]
    ratio = statistics.median(
        (large["seconds"] / large["leaves"]) / (small["seconds"] / small["leaves"])
        for large, small in pairs
    )
    large = pairs[1][0]
    details = f"{large['leaves']:,} leaves in {duration(large['seconds'])}"
    details += f", {large['above'] / large['leaves']:.0f} bytes each at the peak"
    yield Row("tree of 10⁶ leaves / of 10⁵, time per leaf", ratio, details, most=1.5)


def run(options: Namespace) -> Iterator[Row]:
    yield from _runs()
    yield from _trees()
