from pathlib import Path

import numpy as np
import pytest
import skrf

import sbpfdec as sf

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_couplers_beat_length_is_that_of_its_supermodes():
    run = sf.run_elixir(
        EXAMPLES / "elixir_directional_coupler.py", wavelengths=np.array([1.5, 1.55]), picture=False
    )
    assert run.beat_length == pytest.approx(run.expected, rel=1e-3)
    assert run.result.reciprocity_error < 1e-4
    assert (np.abs(run.result.s) ** 2).sum(axis=1) == pytest.approx(1, abs=2e-3)
    assert skrf.Network("out/directional_coupler/coupler.s4p").s.shape == (2, 4, 4)


@pytest.mark.slow
def test_the_bend_transmits_what_meep_finds():
    """Meep 1.34 at resolution 30, by benchmarks/peers/meep_bend.py."""
    path = EXAMPLES / "elixir_silicon_bend.py"
    run = sf.run_elixir(path, core=3.476**2, cladding=1.444**2, picture=False)
    assert np.abs(run.result.s[::10, 1, 0]) ** 2 == pytest.approx([0.921, 0.907, 0.888], abs=0.006)
