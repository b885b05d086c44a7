"""S-parameters beside Meep's: a coupler's four-port matrix in 2D, and a silicon bend in 3D."""

import contextlib
import io
import time
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

import sbpfdec as sf
from benchmarks.processes import ROOT, meep, require
from benchmarks.report import Row, duration, number

_FREQUENCIES = 1 / np.linspace(1.5, 1.6, 50)
_RADIUS, _HALF_WIDTH, _TURN = 5.0, 0.225, np.arccos(1 - 0.075)
_BEND_RESOLUTION = 30


def _edge(offset: float) -> list[list[complex]]:
    """One side of the upper guide, from left to right: 5 µm straight, between two S-bends."""
    first, second = 2.5 + 5.3j, 2.5 + 2 * _RADIUS * np.sin(_TURN) - 3.95j
    turns = np.exp(1j * np.linspace(0, _TURN, 3))
    right = [
        list(first - 1j * (_RADIUS - offset) * turns),
        list(second + 1j * (_RADIUS + offset) * turns[::-1]),
        [10 + (1.05 + offset) * 1j],
    ]
    return [[-z.conjugate() for z in part[::-1]] for part in right[::-1]] + right


def _coupler(degree: int, size: float, tolerance: float) -> tuple[Any, float]:
    started = time.perf_counter()
    parts = _edge(-_HALF_WIDTH) + [part[::-1] for part in _edge(_HALF_WIDTH)[::-1]]
    guides = [
        sf.Prism([np.squeeze([(z.real, sign * z.imag) for z in part]).tolist() for part in parts])
        for sign in (1, -1)
    ]
    equations = sf.MaxwellTE(epsilon=sf.Shapes(1.444**2, [(one, 2.85**2) for one in guides]))
    mesh = sf.fitted_mesh((-8.5, -3), (8.5, 3), equations, size, frame=0.8)
    operator = sf.sbp_operator("lobatto", degree=degree)
    semi = sf.Semidiscretization(mesh, equations, operator, boundary_conditions=sf.PML(0.8))
    ports = [
        sf.Port((x, low), (x, low + 2.2), direction)
        for x, direction in ((-7, "+x"), (7, "-x"))
        for low in (0, -2.2)
    ]
    result = sf.s_parameters(semi, ports, _FREQUENCIES, tolerance=tolerance, progress=False)
    return result.s, time.perf_counter() - started


def _coupler_row(python: str) -> Row:
    reference, _ = _coupler(9, 2.0, 1e-5)
    for resolution in range(40, 100, 5):
        theirs = meep(python, "meep_coupler.py", resolution)
        column = np.array(theirs["real"]) + 1j * np.array(theirs["imag"])
        # Only Meep's magnitudes count: to get its phases as well would take far longer.
        if (their_error := np.abs(abs(column) - abs(reference[:, :, 0])).max()) <= 1e-2:
            break
    # The square leaves out the sign, which is a convention of the mode solver.
    phase = np.abs(np.angle((column[:, 2] / reference[:, 2, 0]) ** 2)).max() / 2
    s, seconds = sorted((_coupler(8, 2.8, 5e-4) for _ in range(3)), key=lambda one: one[1])[1]
    error = np.abs(s - reference).max()
    if error > 1e-3 or their_error > 1e-2:
        raise AssertionError(f"the coupler's errors are {error:.1e}, and Meep's {their_error:.1e}")
    # The other three inputs take as long as the first, and share its set-up.
    whole = theirs["set-up"] + 4 * theirs["run"]
    details = (
        f"resolution {resolution}: {duration(whole)} ({duration(theirs['set-up'])} + 4 × "
        f"{duration(theirs['run'])}), magnitudes to {their_error:.1e}, phases to {phase:.2f} rad; "
        f"degree 8: {duration(seconds)}, complex S to {error:.1e}"
    )
    return Row(
        "Meep / ours, coupler's 4 × 4 matrix at 50 frequencies", whole / seconds, details, 10
    )


def _bend_row(python: str) -> Row:
    theirs, started = meep(python, "meep_bend.py", _BEND_RESOLUTION), time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        path = ROOT / "examples/elixir_silicon_bend.py"
        run = sf.run_elixir(path, core=3.476**2, cladding=1.444**2, picture=False)
    seconds, power = time.perf_counter() - started, np.abs(run.result.s[:, 1, 0]) ** 2
    details = (
        f"resolution {_BEND_RESOLUTION}: {duration(theirs['seconds'])}, {theirs['power'][10]:.1%} "
        f"at 1.55 µm; degree {run.degree}: {duration(seconds)}, {power[10]:.1%}; they differ by up "
        f"to {number(np.abs(power - theirs['power']).max())}"
    )
    return Row(
        "Meep / ours, transmission of a silicon bend in 3D", theirs["seconds"] / seconds, details
    )


def run(options: Namespace) -> Iterator[Row]:
    require(options.meep, "meep", "name a Python that has it with --meep")
    yield _coupler_row(options.meep)
    yield _bend_row(options.meep)
