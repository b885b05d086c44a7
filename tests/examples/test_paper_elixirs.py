"""The elixirs of the paper's experiments against its tables, and the refined patch."""

from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

EXAMPLES = resources.files("sbpfdec.examples")


def l2_errors(run):
    return [run.analysis.errors[f"l2_{field}"] for field in ("Ex", "Ey", "Bz")]


def test_the_demo(capsys):
    run = sf.run_elixir(EXAMPLES / "elixir_standing_wave.py")
    # At CFL 1 the time error adds 0.6 % to the published errors.
    assert_allclose(l2_errors(run), [2.37442e-4, 2.37442e-4, 6.683885e-5], rtol=0.01)
    assert run.divergence.history["divergence"].max() < 1e-12
    assert "L2 error" in capsys.readouterr().out
    assert Path("out/standing_wave/Bz.png").read_bytes().startswith(b"\x89PNG")


def test_the_standing_wave_with_the_step_of_the_paper():
    overrides = {"elements": 1, "order": 4, "points": 16, "integrator": "crank_nicolson"}
    run = sf.run_elixir(
        EXAMPLES / "elixir_standing_wave.py", **overrides, dt=2e-5, interval=0, picture=None
    )
    assert_allclose(l2_errors(run), [9.078998e-3, 9.078998e-3, 1.586407e-2], rtol=2e-4)


def test_the_standing_wave_as_a_convergence_study():
    table = sf.convergence_test(EXAMPLES / "elixir_standing_wave.py", 3, picture=None)
    assert_allclose(table.orders["l2_Ex"], [3.93, 3.12], atol=0.05)
    assert_allclose(table.orders["l2_Bz"], [3.67, 3.24], atol=0.05)


def test_the_cavity_mode():
    run = sf.run_elixir(EXAMPLES / "elixir_cavity_mode.py")
    assert run.divergence.history["divergence"].max() < 1e-12
    run = sf.run_elixir(EXAMPLES / "elixir_cavity_mode.py", elements=1, dt=2e-5, interval=0)
    assert_allclose(l2_errors(run), [1.6079e-3, 1.8418e-3, 2.8864e-3], rtol=2e-4)


@pytest.mark.parametrize(
    ("form", "e", "b"), [("weak", 1.840316e-1, 1.938346e-1), ("strong", 1.541206e-2, 3.321995e-2)]
)
def test_the_non_sbp_operator(form, e, b):
    run = sf.run_elixir(EXAMPLES / "elixir_non_sbp.py", form=form, elements=1)
    assert_allclose(l2_errors(run), [e, e, b], rtol=2e-4)
    change = np.ptp(run.energy.history["energy"])
    assert change < 1e-12 if form == "weak" else change > 1e-4


def test_a_pulse_crosses_the_refined_patch():
    run = sf.run_elixir(EXAMPLES / "elixir_refined_patch.py")
    assert Path("out/refined_patch/Bz_t0.80.png").is_file()
    plain = sf.run_elixir(EXAMPLES / "elixir_refined_patch.py", refine=[], pictures=False)
    assert len(run.mesh) == len(plain.mesh) + 3 * 16 + 3 * 16
    assert run.analysis.errors["l2_Bz"] < 1.5 * plain.analysis.errors["l2_Bz"] < 2.5e-3
    # The pulse has no Ex, so that is what the patch scatters.
    assert run.analysis.history["linf_Ex"].max() < 1.5e-3
    assert run.analysis.history["divergence"].max() < 1e-11
