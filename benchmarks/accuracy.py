"""The time to Meep's accuracy at resolution 512, on a smooth periodic mode."""

import json
import statistics
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from benchmarks.processes import execute, meep
from benchmarks.report import Row, duration
from benchmarks.smooth_mode import race

_ORDER_8 = {"name": "strand", "order": 8, "points": 29}
_LOBATTO = {"name": "lobatto", "degree": 11}
# The name, the target, and the arguments of `race`.
ENTRANTS: list[tuple[str, float, Any]] = [
    ("order 8", 200, ([_ORDER_8], [2, 4], 1.0, 1e-6)),
    ("Lobatto", 2000, ([_LOBATTO], [1, 2], 1.0, 1e-6)),
]


def _median(runs: list[dict[str, Any]]) -> dict[str, float]:
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def _process_seconds(arguments: object) -> float:
    result = execute(sys.executable, "-m", "benchmarks.smooth_mode", json.dumps(arguments))
    return float(result["process"])


def run(options: Namespace) -> Iterator[Row]:
    rounds = []
    for _ in range(3):
        theirs = meep(options.meep, "meep_standing_wave.py", 512, 1)
        ours = [
            _median([race(*arguments) for _ in range(21)])
            | {"process": _process_seconds(arguments)}
            for _, _, arguments in ENTRANTS
        ]
        rounds.append((theirs, ours))
    for index, (name, least, _) in enumerate(ENTRANTS):
        pairs = [(theirs, ours[index]) for theirs, ours in rounds]
        slow, fast = (_median(list(side)) for side in zip(*pairs, strict=True))
        if not fast["error"] < slow["error"]:
            raise AssertionError(f"{name} is less accurate than Meep: {fast} against {slow}")
        for title, their_key, our_key, target in (
            (f"smooth mode, Meep's stepping / `solve`, {name}", "seconds", "solve", least),
            ("… against a second `solve`, which compiles nothing", "seconds", "again", None),
            ("… against our stepping alone", "seconds", "stepping", None),
            ("… with operator, mesh and semidiscretization", "seconds", "with_set_up", None),
            ("… as whole processes", "process", "process", None),
        ):
            ratio = statistics.median(a[their_key] / b[our_key] for a, b in pairs)
            details = f"{duration(slow[their_key])} against {duration(fast[our_key])}"
            if target:
                details += f"; errors {slow['error']:.1e} and {fast['error']:.1e}"
            yield Row(title, ratio, details, least=target)
