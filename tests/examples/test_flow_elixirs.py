"""Small versions of the examples of conservation laws."""

from pathlib import Path

import numpy as np
import pytest

import sbpfdec as sf

EXAMPLES = Path(__file__).parents[2] / "examples"
STRAND = sf.sbp_operator("strand", order=4, points=8)


def run_with_picture(name, **overrides):
    run = sf.run_elixir(EXAMPLES / name, **overrides)
    assert len(list(Path(run.output_directory).glob("*.png"))) == 1
    return run


@pytest.mark.parametrize(
    ("overrides", "gain"),
    [
        ({}, 3.3),
        ({"surface_flux": "lax_friedrichs"}, 3.3),
        ({"surface_flux": "hll"}, 3.3),
        ({"operator": STRAND}, 2.1),
    ],
)
def test_sods_tube_converges_to_the_exact_solution(overrides, gain):
    """A jump allows first order, which is a gain of 4 here. Differences leave ripples behind it."""
    runs = [
        sf.run_elixir(EXAMPLES / "elixir_sod.py", elements=n, picture=not overrides, **overrides)
        for n in (25, 100, 400)
    ]
    assert Path("out/sod/sod.png").exists() == (not overrides)
    # The tabulated pressure and speed between the waves
    assert (runs[0].p_star, runs[0].v_star) == pytest.approx((0.30313, 0.92745), abs=1e-5)
    errors = [list(run.errors.values()) for run in runs]
    assert (np.divide(errors[:-1], errors[1:]) > gain).all()
    assert max(errors[-1]) < 2e-3


def test_kelvin_helmholtz_conserves_and_its_frames_follow_the_mesh():
    run = run_with_picture("elixir_kelvin_helmholtz.py", base_level=3, max_level=5, t_end=1.5)
    history = run.analysis.history
    drifts = [values for name, values in history.items() if name.startswith("conservation_error")]
    assert len(drifts) == 4
    assert np.abs(drifts).max() < 1e-12
    assert (np.diff(history["entropy"]) < 0).all()
    frames = sf.read_solution(run.output_directory)
    assert len(frames[-1]["rho"]) == len(run.solution.semi.mesh) != len(frames[0]["rho"])


def test_the_taylor_green_vortex_starts_to_decay_at_the_viscous_rate():
    run = run_with_picture(
        "elixir_taylor_green.py", elements=4, degree=5, reynolds=100.0, t_end=0.25
    )
    # The velocity is an eigenfunction of the Laplacian, with the eigenvalue −3.
    assert run.history["kinetic"][0] == pytest.approx(1 / 8, rel=1e-3)
    assert run.dissipation[0] == pytest.approx(2 * 3 / 8 / 100, rel=0.01)
    assert run.history["kinetic"][-1] == pytest.approx(np.exp(-6 / 100 * 0.25) / 8, rel=2e-3)


def test_the_gas_sticks_to_the_cylinder_and_stagnates_before_it():
    run = run_with_picture("elixir_cylinder_flow.py", t_end=1.0, degree=5)
    angles = np.linspace(np.pi, -np.pi, 40)
    wall = run.semi.evaluate(
        run.solution.u, 0.5001 * np.column_stack([np.cos(angles), np.sin(angles)])
    )
    assert np.hypot(wall["vx"], wall["vy"]).max() < 0.05
    assert wall["p"][0] - run.stream["p"] == pytest.approx(0.5, abs=0.1)  # Bernoulli's ρv²/2


def test_the_two_schemes_agree_on_the_fields_but_not_on_the_divergence():
    run = run_with_picture("elixir_maxwell_two_schemes.py")
    points = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    sat, fdec = (one.semi.evaluate(one.u, points) for one in run.solutions.values())
    for name in ("Ex", "Ey", "Bz"):
        assert np.abs(sat[name] - fdec[name]).max() < 1e-3 < np.abs(fdec[name]).max() / 50
    lost, kept = (one.history["divergence"].max() for one in run.divergences.values())
    assert lost > 1e-2
    assert kept < 1e-12
