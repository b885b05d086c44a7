"""Speed and memory under MPI."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from benchmarks.processes import job
from benchmarks.report import Row
from benchmarks.two_cores import gain, share_of_control

# Dense elements that stay in the cache are bound by arithmetic; the larger mesh, by memory too.
_CASES = {
    "Lobatto degree 63, 8²": ("lobatto", {"degree": 63}, 8),
    "64²": ("strand", {"order": 6, "points": 12}, 64),
}


def run(options: Namespace) -> Iterator[Row]:
    for name, case in _CASES.items():
        one, two, separate = np.transpose(job("two_ranks", *case, ranks=2)["rounds"])
        yield gain(f"one rank / two, default step, {name}", one, two, one / separate)
    one, two, separate = np.transpose(job("two_ranks_with_layers", ranks=2)["rounds"])
    yield share_of_control("two ranks, default step, 14³ with PML", two, separate, one)
    one, four = (job("whole_run", 288, "carpenter_kennedy_2n54", ranks=n)["above"] for n in (1, 4))
    details = f"{four / 1e6:.0f} MB against {one / 1e6:.0f} MB above the interpreter"
    yield Row("memory of a rank of four / serial, 10 million nodes", four / one, details, most=0.35)
