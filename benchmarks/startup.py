"""The demo as a whole process, with an empty cache of compiled code and with a full one."""

import statistics
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator

from benchmarks.processes import ROOT, execute
from benchmarks.report import Row, duration


def run(options: Namespace) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def demo(*more: str) -> float:
            command = ("-m", "sbpfdec", "run", ROOT / "examples/elixir_standing_wave.py", *more)
            caches = {"NUMBA_CACHE_DIR": folder, "MPLCONFIGDIR": folder, "NUMBA_NUM_THREADS": "2"}
            return float(execute(sys.executable, *command, folder=folder, **caches)["process"])

        yield Row("demo, first time, in seconds", demo(), most=30)
        later = statistics.median(demo() for _ in range(9))
        plain = statistics.median(demo("--set", "picture=None") for _ in range(3))
        yield Row(
            "demo, later, in seconds", later, f"{duration(plain)} without its picture", most=2
        )
