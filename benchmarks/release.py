"""Plain steps, beside those of the first release."""

import sys
from argparse import Namespace
from collections.abc import Iterator

from benchmarks.processes import PEERS, execute
from benchmarks.report import Row, Skipped
from benchmarks.timing import compare_columns


def run(options: Namespace) -> Iterator[Row]:
    if options.release is None:
        raise Skipped("name a Python that has sbpfdec 0.1.0 with --release")
    pythons, script = (sys.executable, options.release), PEERS / "plain_steps.py"
    rounds = [[execute(python, script, folder=PEERS) for python in pythons] for _ in range(3)]
    for case in (name for name in rounds[0][0] if name != "process"):
        result = compare_columns(*([one[side][case] for one in rounds] for side in (0, 1)))
        yield Row(f"now / release 0.1.0, {case}", result.ratio, result.times(), most=1.05)
