"""The analysis, energy, divergence, summary and progress callbacks."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf


@pytest.fixture(scope="module")
def semi():
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements=2, periodic=True)
    operator = sf.sbp_operator("strand", order=6, points=12)
    return sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")


def columns(path):
    with open(path, newline="") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, dtype=float).T.tolist(), strict=True))


def test_the_analysis_is_printed_recorded_and_written(semi, capsys):
    analysis = sf.AnalysisCallback("standing_wave", dt=0.5)
    solution = sf.solve(semi, (0, 1), "ssprk33", dt=1e-3, callbacks=analysis)
    table = columns("out/analysis.csv")
    assert table == {name: values.tolist() for name, values in analysis.history.items()}
    errors = [f"{norm}_{field}" for norm in ("l2", "linf") for field in ("Ex", "Ey", "Bz")]
    assert list(table) == ["step", "t", *errors, "energy", "divergence", "seconds_per_node_and_rhs"]
    assert (table["step"], table["t"]) == ([0, 500, 1000], [0, 0.5, 1])
    assert analysis.errors == semi.errors(solution.u, "standing_wave", 1)
    assert_allclose(table["l2_Bz"][-1], 5.705334e-3, rtol=1e-5)  # the paper's first table
    assert_allclose(table["energy"], 0.5, rtol=1e-4)
    assert table["divergence"][-1] == semi.divergence(solution.u)
    assert np.sign(table["seconds_per_node_and_rhs"]).tolist() == [0, 1, 1]
    last = capsys.readouterr().out.split("step 1000")[1]
    assert re.search(r"L2 error +2.1595e-03 +2.1595e-03 +5.7053e-03", last)
    for label in ("t = 1", "ns per node and right-hand side", "max error", "energy", "divergence"):
        assert label in last


def test_an_analysis_without_solution_file_or_print(semi, capsys):
    analysis = sf.AnalysisCallback(output_directory=None, quiet=True)
    sf.solve(semi, (0, 0.1), callbacks=analysis)
    assert (analysis.errors, analysis.history["t"].tolist()) == ({}, [0, 0.1])
    assert (capsys.readouterr().out, os.listdir()) == ("", [])


def test_an_analysis_of_a_field_at_rest(semi, capsys):
    sf.solve(semi, (0, 0.1), callbacks=sf.AnalysisCallback(), u0=semi.project(None))
    assert "nan" not in capsys.readouterr().out
    assert columns("out/analysis.csv")["energy"] == [0, 0]


def test_a_second_run_sets_the_first_one_aside(semi):
    analysis = sf.AnalysisCallback(quiet=True)
    for end in (0.1, 0.2):
        sf.solve(semi, (0, end), callbacks=analysis)
    assert columns("out/earlier_1/analysis.csv")["t"] == [0, 0.1]
    assert columns("out/analysis.csv")["t"] == [0, 0.2]


def test_a_wrong_name_touches_no_file(semi):
    sf.solve(semi, (0, 0.1), callbacks=sf.AnalysisCallback(quiet=True))
    with pytest.raises(ValueError, match="valid names: standing_wave, cavity_mode"):
        sf.solve(semi, (0, 0.1), callbacks=sf.AnalysisCallback("wave"))
    assert os.listdir("out") == ["analysis.csv"]


def test_two_callbacks_cannot_share_a_file(semi):
    with pytest.raises(ValueError, match="two callbacks would write"):
        sf.solve(semi, (0, 0.1), callbacks=[sf.AnalysisCallback(), sf.AnalysisCallback(dt=1)])


def test_a_file_in_place_of_the_folder(semi):
    Path("out").write_text("mine")
    with pytest.raises(ValueError, match="output_directory must be a folder"):
        sf.solve(semi, (0, 0.1), callbacks=sf.AnalysisCallback())
    assert Path("out").read_text() == "mine"


def test_rows_survive_a_blow_up(semi):
    with pytest.raises(sf.InstabilityError):
        sf.solve(semi, (0, 100), "ssprk33", cfl=2.2, callbacks=sf.EnergyCallback(1, None, "out"))
    steps = columns("out/energy.csv")["step"]
    assert steps == list(range(max(2, len(steps))))


def test_energy_and_divergence_against_closed_forms(semi):
    charged = semi.project(lambda x, t: {"Ex": np.sin(np.pi * x[0]), "Bz": 2})
    callbacks = [sf.EnergyCallback(5, output_directory="a"), sf.DivergenceCallback(5, None, "a")]
    sf.solve(semi, (0, 0.5), callbacks=callbacks, u0=charged)
    assert_allclose(columns("a/energy.csv")["energy"], 1 + 8, rtol=1e-3)
    assert_allclose(columns("a/divergence.csv")["divergence"], np.pi, rtol=1e-2)


def test_the_summary(semi, capsys):
    sf.solve(semi, (0, 1), "ssprk33", dt=0.01, callbacks=sf.SummaryCallback())
    text = capsys.readouterr().out
    for part in ("MaxwellTE", "strand order 6", "484", "SSPRK33(), dt = 0.01"):
        assert part in text
    assert text.count("Reached t = 1 in 100 steps and 300 right-hand sides") == 1


def test_progress_is_silent_without_a_terminal(semi, capfd):
    sf.solve(semi, (0, 1), callbacks=sf.ProgressCallback())
    assert capfd.readouterr() == ("", "")


SCRIPT = """
import sbpfdec as sf
mesh, operator = sf.TreeMesh(0, 2, 2, True), sf.sbp_operator("lobatto", degree=2)
semi = sf.Semidiscretization(mesh, sf.Acoustics(), operator, "standing_wave")
callbacks = [sf.ProgressCallback(), sf.Callback(lambda run: print("t", run.t), dt=1)]
sf.solve(semi, (1, 3), dt=0.01, callbacks=callbacks)
sf.solve(semi, (0, 4), dt=0.01, callbacks=[callbacks[0], sf.Callback(lambda run: run.t >= 1)])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_on_a_terminal_leaves_standard_output_alone():
    screen, terminal = os.openpty()
    process = subprocess.Popen(
        [sys.executable, "-c", SCRIPT],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "100"},
    )
    os.close(terminal)
    shown = b""
    try:
        while chunk := os.read(screen, 4096):
            shown += chunk
    except OSError:  # Linux reports the far end's closing as an error.
        pass
    os.close(screen)
    assert process.communicate()[0].decode().split() == ["t", "1.0", "t", "2.0", "t", "3.0"]
    assert process.returncode == 0
    text = re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", shown.decode())
    assert re.search(r"t = 3 +step 200 .* 100% 0:00:00 left", text)
    assert re.search(r"t = 1 +step 100 .* 25% ", text)
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l")  # The cursor is back.
