"""Speed and memory under MPI."""

from argparse import Namespace
from collections.abc import Iterator

from benchmarks.processes import job
from benchmarks.report import Row
from benchmarks.timing import compare


def run(options: Namespace) -> Iterator[Row]:
    result = compare(
        lambda: job("steps", 64, 100)["seconds"],
        lambda: job("steps", 64, 100, ranks=2)["seconds"],
        rounds=9,
    )
    yield Row("one rank / two ranks, default step, 64²", result.ratio, result.times(), least=1.6)
    one, four = (job("whole_run", 288, "carpenter_kennedy_2n54", ranks=n)["above"] for n in (1, 4))
    details = f"{four / 1e6:.0f} MB against {one / 1e6:.0f} MB above the interpreter"
    yield Row("memory of a rank of four / serial, 10 million nodes", four / one, details, most=0.35)
