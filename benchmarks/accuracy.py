"""The time to Meep's accuracy at resolution 512, on the paper's periodic case."""

import statistics
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from benchmarks import jobs
from benchmarks.processes import job, meep
from benchmarks.report import Row, duration

# The name, the target, and the arguments of `jobs.race`.
ENTRANTS = (
    ("order 6, 4² elements of 32 points", 100, ("strand", {"order": 6, "points": 32}, 4)),
    ("Lobatto, one element of degree 12", 1000, ("lobatto", {"degree": 12}, 1)),
)


def _median(runs: list[dict[str, Any]]) -> dict[str, float]:
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def run(options: Namespace) -> Iterator[Row]:
    rounds = []
    for _ in range(5):
        theirs = meep(options.meep, "meep_standing_wave.py", 512, 1)
        ours = [
            _median([jobs.race(*arguments) for _ in range(21)])
            | {"process": job("race", *arguments)["process"]}
            for _, _, arguments in ENTRANTS
        ]
        rounds.append((theirs, ours))
    for index, (name, least, _) in enumerate(ENTRANTS):
        pairs = [(theirs, ours[index]) for theirs, ours in rounds]
        slow, fast = (_median(list(side)) for side in zip(*pairs, strict=True))
        if not fast["error"] < slow["error"]:
            raise AssertionError(f"{name} is less accurate than Meep: {fast} against {slow}")
        for title, their_key, our_key, target in (
            (f"Meep's stepping / `solve`, {name}", "seconds", "solve", least),
            ("… with operator, mesh and semidiscretization", "seconds", "with_set_up", None),
            ("… as whole processes", "process", "process", None),
        ):
            ratio = statistics.median(a[their_key] / b[our_key] for a, b in pairs)
            details = f"{duration(slow[their_key])} against {duration(fast[our_key])}"
            if target:
                details += f"; errors {slow['error']:.1e} and {fast['error']:.1e}"
            yield Row(title, ratio, details, least=target)
