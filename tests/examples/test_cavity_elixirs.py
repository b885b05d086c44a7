"""Cavities against closed forms and published resonances."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

EXAMPLES = Path(__file__).parents[2] / "examples"
L_SHAPE = np.array([1.47562182408, 3.53403136678, np.pi**2, np.pi**2, 11.3894793979])


@pytest.mark.parametrize(
    ("name", "overrides", "largest"),
    [
        ("elixir_maxwell_tm.py", {}, 1.5e-4),
        ("elixir_maxwell_3d.py", {}, 6.5e-4),
        ("elixir_acoustics.py", {}, 3e-4),
        ("elixir_acoustics.py", {"dimension": 1}, 5e-4),
    ],
)
def test_a_mode_against_its_exact_solution(name, overrides, largest):
    run = sf.run_elixir(EXAMPLES / name, **overrides)
    assert run.solution.t == 1
    assert max(value for key, value in run.analysis.errors.items() if "l2" in key) < largest
    assert run.divergence.history["divergence"].max() < 1e-11
    assert len(list(Path(run.output_directory).glob("*.png"))) == 1


def test_the_l_shaped_cavity():
    run = sf.run_elixir(EXAMPLES / "elixir_l_shaped_cavity.py")
    assert run.semi.n_nodes <= 10_000
    assert_allclose(run.modes.frequencies**2, L_SHAPE, rtol=0, atol=1e-7)


def test_the_extruded_l():
    """The TM modes come from the L-shaped membrane (Trefethen and Betcke, 2006)."""
    run = sf.run_elixir(EXAMPLES / "elixir_l_shaped_cavity.py", dimension=3, picture=False)
    membrane = [9.6397238440, 15.1972519267, 2 * np.pi**2, 9.6397238440 + np.pi**2]
    expected = np.sort([*(L_SHAPE + np.pi**2), *membrane])
    assert_allclose(run.modes.frequencies**2, expected, rtol=0, atol=1e-3)


def test_the_holey_waveguide():
    run = sf.run_elixir(EXAMPLES / "elixir_holey_waveguide.py")
    assert run.mode.frequency == pytest.approx(0.23508749, rel=1e-5)
    assert run.mode.q == pytest.approx(382.064, rel=2e-3)


def test_the_ring_resonator():
    run = sf.run_elixir(EXAMPLES / "elixir_ring_resonator.py")
    assert run.mode.frequency == pytest.approx(0.175779374, rel=5e-5)
    assert run.mode.q == pytest.approx(1634.21, rel=2e-3)


@pytest.mark.parametrize("epsilon", [1.0, 6.0])
def test_the_dielectric_block(epsilon):
    path = EXAMPLES / "elixir_dielectric_block_3d.py"
    run = sf.run_elixir(path, epsilon=epsilon, picture=epsilon > 1)
    empty = np.hypot(1, 1 / 1.5) / 2
    lowest = run.modes.frequencies[0] / (2 * np.pi)
    assert run.heard[0] == pytest.approx(lowest, rel=1e-5)
    assert run.divergence.history["divergence"].max() < 1e-10
    if epsilon == 1:
        assert lowest == pytest.approx(empty, rel=1e-5)
    else:
        assert empty / np.sqrt(epsilon) < lowest < 0.8 * empty
