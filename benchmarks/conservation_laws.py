"""SBP-SAT at degree 3: a stage, flux differencing, adaptation, threads and start-up."""

import statistics
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

import sbpfdec as sf
from benchmarks.cases import standing_wave
from benchmarks.kernels import rhs
from benchmarks.processes import ROOT, execute
from benchmarks.report import Row, duration
from benchmarks.timing import Measure, compare, repeated
from benchmarks.two_cores import share_of_control

_ROUNDS = 101
_FIRST_STEP = """
import sbpfdec as sf
mesh = sf.TreeMesh((-2, -2), (2, 2), 64, periodic=True)
operator = sf.sbp_operator("lobatto", degree=3)
options = {"volume_flux": "ranocha", "shock_capturing": True}
semi = sf.Semidiscretization(mesh, sf.Euler(), operator, "weak_blast_wave", **options)
sf.solve(semi, (0, 1), cfl=1, callbacks=sf.Callback(lambda run: run.steps == 1))
"""


def _lobatto() -> sf.SBPOperator:
    return sf.sbp_operator("lobatto", degree=3)


def _gas(*elements: int, **options: Any) -> sf.Semidiscretization:
    mesh = sf.TreeMesh([-1] * len(elements), [1] * len(elements), elements, periodic=True)
    return sf.Semidiscretization(mesh, sf.Euler(), _lobatto(), "sine_wave", **options)


def _stage(semi: sf.Semidiscretization, per: float = 1.0) -> Measure:
    """A fifth of a default step: the right-hand side with the update of the state."""
    stepper = sf.CarpenterKennedy2N54().make_stepper(semi, semi.project("sine_wave"))
    return repeated(lambda: stepper.advance(np.zeros(1), 1e-6), per=5 * per)


class _TimedAMR(sf.AMRCallback):
    """Counts its own time, and that of binding the kernels to each new mesh."""

    seconds = started = 0.0
    changes = 0

    def start(self, run: sf.Run) -> None:
        self.seconds, self.changes, self.started = 0.0, 0, time.perf_counter()

    def __call__(self, run: Any) -> None:
        started, before = time.perf_counter(), run.semi
        super().__call__(run)
        self.changes += run.semi is not before
        run.semi.scheme.sweeps.prepare()
        self.seconds += time.perf_counter() - started


def _adaptation(name: str, semi: Any, amr: _TimedAMR, end: float, cfl: float, **bar: float) -> Row:
    sf.solve(semi, (0, end / 20), cfl=cfl, callbacks=amr)
    solution = sf.solve(semi, (0, end), cfl=cfl, callbacks=amr)
    total = time.perf_counter() - amr.started
    details = f"{amr.changes} new meshes in {solution.steps} steps and {duration(total)}"
    details += f"; {len(solution.semi.mesh):,} elements at the end"
    return Row(f"adapting every fifth step / run, {name}", amr.seconds / total, details, **bar)


def _adaptive_runs() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = ROOT / "examples/elixir_kelvin_helmholtz.py"
        run = sf.run_elixir(path, t_end=0.0, picture=False, output_directory=folder, quiet=True)
    amr = _TimedAMR(base_level=4, med_threshold=0.002, max_level=6, max_threshold=0.015)
    yield _adaptation("Kelvin–Helmholtz", run.semi, amr, 2.0, 1.3, most=0.25)

    def blob(x: Any, t: float) -> dict[str, Any]:
        return {"rho": 1 + np.exp(-4 * (x[0] ** 2 + x[1] ** 2)), "v": (1.0, 0.7), "p": 1.0}

    weak = sf.Semidiscretization(run.semi.mesh, sf.Euler(), _lobatto(), blob)
    amr = _TimedAMR("value", base_level=4, max_level=7, max_threshold=1.4)
    yield _adaptation("a moving blob in the weak form", weak, amr, 0.5, 1.3, most=0.25)

    def gauss(x: Any, t: float) -> dict[str, Any]:
        return {"u": np.exp(-(x[0] ** 2) - x[1] ** 2)}

    mesh = sf.TreeMesh((-5, -5), (5, 5), periodic=True, refinement_level=4)
    semi = sf.Semidiscretization(mesh, sf.Advection((0.2, -0.7)), _lobatto(), gauss)
    amr = _TimedAMR(
        "value", base_level=4, med_level=5, med_threshold=0.1, max_level=6, max_threshold=0.6
    )
    yield _adaptation("a small scalar advection", semi, amr, 50.0, 1.6)


def _threads() -> Row:
    semi = _gas(64, 64)
    whole, halves = _stage(semi), [_stage(_gas(32, 64)) for _ in range(2)]

    def threaded(action: Any) -> Any:
        numba.set_num_threads(2)
        try:
            return action()
        finally:
            numba.set_num_threads(1)

    serial = sf.solve(semi, (0, 0.05)).u
    np.testing.assert_array_equal(serial, threaded(lambda: sf.solve(semi, (0, 0.05)).u))
    with ThreadPoolExecutor(2, initializer=numba.set_num_threads, initargs=(1,)) as pool:

        def apart() -> float:
            time.sleep(0.01)  # Numba's idle threads spin for a while.
            return max(pool.map(lambda half: half(), halves))

        rounds = [(threaded(whole), apart(), whole()) for _ in range(_ROUNDS)]
    return share_of_control("two threads, Euler stage, 64²", *np.transpose(rounds))


def _first_step() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        variables = {"NUMBA_CACHE_DIR": folder, "NUMBA_NUM_THREADS": "2"}
        first, *later = (
            execute(sys.executable, "-c", _FIRST_STEP, folder=folder, **variables)["process"]
            for _ in range(6)
        )
    name = "a later process with one Euler step, in seconds"
    return Row(name, statistics.median(later), f"{duration(first)} with an empty cache", most=2)


def run(options: Namespace) -> Iterator[Row]:
    waves, gas = standing_wave(64, _lobatto()), _gas(64, 64)
    result = compare(_stage(gas, waves.n_nodes), rhs(waves))
    share = waves.n_nodes / gas.n_nodes
    details = f"{duration(result.first * share)} against {duration(result.second * share)}"
    name = "2D Euler stage / TE right-hand side, 64²"
    yield Row(name, result.ratio, f"{details} per node of an element", most=4)
    weak = _stage(_gas(16, 16, 16), 64**3)
    for where, fluxes in (("volume", {}), ("volume and faces", {"surface_flux": "ranocha"})):
        result = compare(_stage(_gas(16, 16, 16, volume_flux="ranocha", **fluxes), 64**3), weak)
        name = f"3D Euler, Ranocha's flux in the {where} / weak form, 16³"
        yield Row(name, result.ratio, result.times("per node"), most=3)
    yield from _adaptive_runs()
    yield _threads()
    yield _first_step()
