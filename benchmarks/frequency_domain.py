"""Bands beside MPB, a leaky mode beside NGSolve, and modes among those of a layer."""

import statistics
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import sbpfdec as sf
from benchmarks.processes import PEERS, execute, meep, require
from benchmarks.report import Row, Skipped, duration
from benchmarks.timing import compare, seconds

_STEPS = 5  # on each leg of Γ–X–M–Γ, as in MPB's tutorial
_FREQUENCY, _Q = 0.23508749, 382.064  # of the holey waveguide, by elements of orders 6 and 8
_ORDERS_AND_SIZES = [f"{order},{size}" for order in (3, 4, 5) for size in (0.25, 0.5, 1)]
_DEGREES_AND_SIZES = [(degree, size) for degree in (4, 5, 6) for size in (1.5, 2, 3)]


def _lobatto(degree: int) -> sf.SBPOperator:
    return sf.sbp_operator("lobatto", degree=degree)


def _bands(degree: int) -> Any:
    rods = sf.MaxwellTE([(sf.Cylinder((0, 0), 0.2), 12)])
    mesh = sf.fitted_mesh((-0.5, -0.5), (0.5, 0.5), rods, 1, periodic=True)
    semi = sf.Semidiscretization(mesh, rods, _lobatto(degree))
    return sf.band_structure(semi, "GXMG", 4, steps=_STEPS, progress=False).f


def _rods(options: Namespace) -> Iterator[Row]:
    exact = _bands(9)

    def errors(f: Any) -> Any:
        """The largest at each wavevector."""
        return (np.abs(f - exact) / np.where(exact > 0, exact, 1)).max(axis=1)

    degree = next(degree for degree in range(3, 9) if errors(_bands(degree)).max() <= 1e-5)
    runs: list[dict[str, Any]] = []

    def theirs() -> float:
        runs.append(meep(options.meep, "mpb_rods.py", 128, _STEPS))
        return float(runs[-1]["seconds"])

    def ours() -> float:
        return statistics.median(seconds(lambda: _bands(degree)) for _ in range(5))

    race = compare(theirs, ours, rounds=3)
    typical, worst = np.median(errors(np.array(runs[0]["f"]))), errors(_bands(degree)).max()
    details = f"resolution 128, degree {degree}: {race.times()}; "
    details += f"MPB's median error {typical:.0e}, our largest {worst:.0e}"
    yield Row("MPB / ours, four TE bands of rods at 16 wavevectors", race.ratio, details, least=20)


def _holey_waveguide(degree: int, size: float) -> dict[str, float]:
    started = time.perf_counter()
    holes = [(sf.Cylinder((x, 0), 0.36), 1) for x in (0.7, 1.7, 2.7)]
    guide = sf.MaxwellTE([(sf.Box((-np.inf, -0.6), (np.inf, 0.6)), 13), *holes])
    mesh = sf.fitted_mesh((0, 0), (6.2, 3), guide, size, frame={"x_pos": 1, "y_pos": 1})
    sides: Any = {"x_neg": "pec", "y_neg": "pec", "x_pos": sf.PML(1), "y_pos": sf.PML(1)}
    semi = sf.Semidiscretization(mesh, guide, _lobatto(degree), boundary_conditions=sides)
    mode = sf.eigenmodes(semi, 1, near=2 * np.pi * 0.235)
    return {"f": mode.f[0], "q": mode.q[0], "seconds": time.perf_counter() - started}


def _fastest(settings: list[Any], runs: list[dict[str, float]]) -> tuple[Any, str]:
    """The setting of the fastest run that is accurate enough, and its errors."""
    errors = [(abs(one["f"] / _FREQUENCY - 1), abs(one["q"] / _Q - 1)) for one in runs]
    good = [k for k, (f, q) in enumerate(errors) if f <= 1e-5 and q <= 0.01]
    best = min(good, key=lambda k: runs[k]["seconds"])
    return settings[best], f"f to {errors[best][0]:.0e}, Q to {errors[best][1]:.1%}"


def _leaky_mode(options: Namespace) -> Iterator[Row]:
    require(options.ngsolve, "ngsolve", "pip install ngsolve, or name a Python with --ngsolve")

    def ngsolve(*settings: str) -> list[dict[str, float]]:
        script = PEERS / "ngsolve_holey_waveguide.py"
        return list(execute(options.ngsolve, script, *settings)["runs"])

    _holey_waveguide(4, 3)
    theirs, their_errors = _fastest(_ORDERS_AND_SIZES, ngsolve(*_ORDERS_AND_SIZES))
    runs = [_holey_waveguide(*setting) for setting in _DEGREES_AND_SIZES]
    ours, our_errors = _fastest(_DEGREES_AND_SIZES, runs)
    race = compare(
        lambda: statistics.median(one["seconds"] for one in ngsolve(*[theirs] * 3)),
        lambda: statistics.median(_holey_waveguide(*ours)["seconds"] for _ in range(3)),
        rounds=5,
    )
    details = f"{race.times()}; order and size {theirs}: {their_errors}; {ours}: {our_errors}"
    yield Row("NGSolve / ours, the holey waveguide's mode", race.ratio, details, least=1)


def _cavity(options: Namespace) -> Iterator[Row]:
    """In processes of their own, so that the script also runs on an earlier release."""

    def timed(python: str, count: int, rounds: int) -> float:
        script = PEERS / "open_cavity_modes.py"
        return float(execute(python, script, count, rounds, folder=PEERS)["seconds"])

    race = compare(lambda: timed(sys.executable, 3, 5), lambda: timed(sys.executable, 1, 5), 5)
    three, details = race.first, f"{race.times()}, set-up included"
    yield Row("three modes / one, an open cavity inside a PML", race.ratio, details, most=2)
    if options.release is None:
        raise Skipped("name a Python that has sbpfdec 0.1.0 with --release")
    before = timed(options.release, 3, 1)
    details = f"{duration(before)} against {duration(three)}"
    yield Row("release 0.1.0 / now, those three modes", before / three, details, least=30)


def run(options: Namespace) -> Iterator[Row]:
    parts: list[Callable[[Namespace], Iterator[Row]]] = [_rods, _leaky_mode, _cavity]
    missing = []
    for part in parts:
        try:
            yield from part(options)
        except Skipped as reason:
            missing.append(str(reason))
    if missing:
        raise Skipped("; ".join(missing))
