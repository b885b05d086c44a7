"""The time to the holey waveguide's f within 0.1% and Q within 5%, beside Meep's."""

import contextlib
import io
import statistics
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import sbpfdec as sf
from benchmarks.processes import ROOT, meep
from benchmarks.report import Row, duration

_END_TIME = 150.0
_FREQUENCY, _Q = 0.23508749, 382.064  # by finite elements of orders 6 and 8 (NGSolve 6.2)
Run = Callable[[int], dict[str, Any]]


def _ours(points: int) -> dict[str, Any]:
    path, started = ROOT / "examples/elixir_holey_waveguide.py", time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        run = sf.run_elixir(
            path, points=points, t_end=_END_TIME, picture=False, output_directory=None
        )
    return {"f": run.mode.frequency, "q": run.mode.q, "seconds": time.perf_counter() - started}


def _coarsest(run: Run, resolutions: Iterable[int]) -> int:
    """The first that is accurate enough and is followed by another, so that luck does not count."""
    passed = None
    for resolution in resolutions:
        result = run(resolution)
        if abs(result["f"] / _FREQUENCY - 1) > 1e-3 or abs(result["q"] / _Q - 1) > 0.05:
            passed = None
        elif passed:
            return passed
        else:
            passed = resolution
    raise AssertionError(f"none of {resolutions} is accurate enough")


def run(options: Namespace) -> Iterator[Row]:
    def theirs(resolution: int) -> dict[str, Any]:
        return meep(options.meep, "meep_holey_waveguide.py", resolution, _END_TIME)

    resolution, points = _coarsest(theirs, range(15, 60, 5)), _coarsest(_ours, range(5, 20))
    pairs = [(theirs(resolution), _ours(points)) for _ in range(3)]
    details = "; ".join(
        f"{label}: {duration(one['seconds'])}, f = {one['f']:.5f}, Q = {one['q']:.0f}"
        for label, one in zip(
            (f"resolution {resolution}", f"{points} points"), pairs[1], strict=True
        )
    )
    ratio = statistics.median(a["seconds"] / b["seconds"] for a, b in pairs)
    yield Row("Meep / ours, holey waveguide, set-up included", ratio, details)
