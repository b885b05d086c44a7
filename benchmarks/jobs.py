"""Work for a process of its own: python -m benchmarks.jobs NAME JSON_ARGUMENTS."""

import json
import sys
import time
from typing import Any
from unittest import mock

import sbpfdec as sf
from benchmarks.cases import (
    half_of_open_cube,
    open_cube,
    periodic_box,
    random_state,
    standing_wave,
)
from benchmarks.processes import peak_bytes
from benchmarks.timing import seconds, step_time
from benchmarks.two_cores import step
from sbpfdec.core.world import SERIAL, world
from sbpfdec.operators.kernels.machine.tables import PACK, UNPACK
from sbpfdec.operators.kernels.schedule import Schedule, Stage


def whole_run(elements: int, integrator: str) -> dict[str, float]:
    """Set-up, ten steps and two analyses, after a tiny run that loads everything."""

    def simulate(count: int) -> sf.Solution:
        analysis = sf.AnalysisCallback(exact="standing_wave", output_directory=None)
        dt = 0.02 / count
        return sf.solve(standing_wave(count), (0, 10 * dt), integrator, dt=dt, callbacks=analysis)

    simulate(4)
    interpreter, started = peak_bytes(), time.perf_counter()
    solution = simulate(elements)
    return {
        "seconds": time.perf_counter() - started,
        "nodes": solution.semi.n_nodes,
        "state": solution.u.nbytes,
        "peak": world().max(peak_bytes()),
        "above": world().max(peak_bytes() - interpreter),
    }


def tree(roots: int) -> dict[str, float]:
    """A periodic tree with a hole and a refined quarter, and its neighbour maps."""
    before, started = peak_bytes(), time.perf_counter()
    mesh = sf.TreeMesh(
        (0, 0), (4, 4), roots, True, refine=[((0, 0), (2, 2))], exclude=[((2, 2), (3, 3))]
    )
    return {
        "seconds": time.perf_counter() - started,
        "leaves": mesh.n_elements,
        "above": peak_bytes() - before,
    }


def two_ranks(family: str, parameters: dict[str, int], elements: int) -> dict[str, Any]:
    operator = sf.sbp_operator(family, **parameters)
    return _rounds_of_ranks(
        lambda: standing_wave(elements, operator),
        lambda: standing_wave((elements // 2, elements), operator),
        steps=8,
    )


def two_ranks_with_layers() -> dict[str, Any]:
    return _rounds_of_ranks(open_cube, half_of_open_cube, steps=3)


def _rounds_of_ranks(build: Any, build_half: Any, steps: int) -> dict[str, Any]:
    """Rounds of a step's time: on one rank, on both, and with a separate half mesh on each."""
    ranks, together = world(), step(build(), steps)
    with mock.patch("sbpfdec.schemes.semidiscretization.world", return_value=SERIAL):
        alone, half = step(build(), steps), step(build_half(), steps)
    pause = 1.5 * ranks.max(min(seconds(alone) for _ in range(3)))

    def first_alone() -> float:
        if ranks.is_root:
            return alone()
        time.sleep(pause)  # A rank that waits in MPI keeps its core busy.
        return 0.0

    turns = (first_alone, together, half)
    return {"rounds": [[ranks.max(turn()) for turn in turns] for _ in range(31)]}


def exchanges(side: int) -> dict[str, float]:
    """On two ranks, each with a cube of elements in 3D that meets the other on two faces."""
    semi = periodic_box((2 * side, side, side))
    u, program = random_state(semi), semi.scheme.system.whole
    schedule, halo = Schedule([Stage(program, u, u)]), program.encoded.halo

    def exchange() -> None:
        schedule.run_phases(schedule.table, range(0), PACK)
        halo.start().wait()
        schedule.run_phases(schedule.table, range(0), UNPACK)

    return {
        "stage": step_time(semi, sf.CarpenterKennedy2N54(), 10, u0=u) / 5,
        "exchange": min(seconds(exchange) for _ in range(50)),
        "values": halo.size,
    }


if __name__ == "__main__":
    result: Any = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    if sf.is_root():
        print(json.dumps(result))
