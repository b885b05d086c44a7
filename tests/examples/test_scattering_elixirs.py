"""Fresnel reflection, the dipole and the dielectric cylinder, against their closed forms."""

from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

EXAMPLES = resources.files("sbpfdec.examples")


@pytest.mark.parametrize("equation", ["maxwell_te", "maxwell_tm", "maxwell_3d"])
def test_fresnel_reflection(equation):
    picture = equation == "maxwell_te"
    run = sf.run_elixir(EXAMPLES / "elixir_fresnel.py", equation=equation, picture=picture)
    assert_allclose(run.reflectance, 25 / 81, rtol=0, atol=1e-7)
    assert_allclose(run.reflectance + run.transmittance, 1, rtol=0, atol=3e-7)
    assert Path("out/fresnel/fresnel.png").is_file() == picture


def test_the_dipole():
    run = sf.run_elixir(EXAMPLES / "elixir_dipole.py")
    assert run.errors.max() < 1e-4
    assert run.divergence.history["divergence"].max() < 1e-10
    assert Path("out/dipole/Bz.png").is_file()


# The faces lie on multiples of 0.5 in x, and of 0.5 or, stretched, of 0.2 in y.
@pytest.mark.parametrize(
    ("component", "position", "elements"),
    [
        pytest.param("Jz", (0.13, 0.21), 12, id="TM inside"),
        pytest.param("Jz", (0.0, 0.21), 12, id="TM face"),
        pytest.param("Jz", (0.0, 0.0), 12, id="TM corner"),
        pytest.param("Jz", (0.13, 0.2), (12, 30), id="TM stretched"),
        pytest.param("Jx", (0.0, 0.21), 12, id="TE across a face"),
        pytest.param("Jy", (0.0, 0.21), 12, id="TE along a face"),
        pytest.param("Jx", (0.0, 0.0), 12, id="TE corner"),
        pytest.param("Jx", (0.13, 0.27), (12, 30), id="TE stretched"),
    ],
)
def test_a_point_source_gives_the_greens_function(component, position, elements):
    run = sf.run_elixir(
        EXAMPLES / "elixir_dipole.py",
        component=component,
        position=position,
        elements=elements,
        operator=sf.sbp_operator("lobatto", degree=6),
        picture=False,
    )
    assert run.errors.max() < 1e-3


def test_finite_differences_give_the_greens_function_with_the_narrow_mass():
    run = sf.run_elixir(
        EXAMPLES / "elixir_dipole.py",
        component="Jz",
        position=(0.0, 0.2),
        elements=4,
        operator=sf.sbp_operator("strand", order=6, points=45),
        mass="narrow",
        picture=False,
    )
    assert run.errors.max() < 1e-3


@pytest.mark.parametrize("equation", ["maxwell_tm", "maxwell_te"])
def test_the_cylinder_scatters_as_the_mie_series_says(equation):
    picture = equation == "maxwell_tm"
    run = sf.run_elixir(
        EXAMPLES / "elixir_cylinder_scattering.py", equation=equation, picture=picture
    )
    assert np.abs(run.errors).max() < 2e-3
    assert Path("out/cylinder_scattering/cylinder_scattering.png").is_file() == picture
