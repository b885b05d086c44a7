"""The example plugin, installed by pip and run from the command line."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

PLUGIN = Path(__file__).parents[2] / "examples/plugin"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(PLUGIN, folder / "source")  # A build leaves files behind.
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target"]
    command = [sys.executable, "-m", "pip", "install", *options, folder / "site", source]
    subprocess.run(command, check=True, capture_output=True)
    return folder / "site"


def python(site, *arguments):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr
    return done.stdout


def analysis(site, name, *words):
    python(site, "-m", "sbpfdec", "run", PLUGIN / name, *words)
    folder = Path(name).stem.removeprefix("elixir_")
    return np.genfromtxt(f"out/{folder}/analysis.csv", delimiter=",", names=True)


def test_its_parts_are_listed_with_their_provider(installed):
    lines = python(installed, "-m", "sbpfdec", "plugins").splitlines()
    listed = " ".join(line for line in lines if "sbpfdec-example" in line).split()
    assert {"maxwell_te_copy", "shallow_water", "sine_gordon", "mattsson_nordstrom"} <= set(listed)


@pytest.mark.parametrize("name", ["maxwell_te", "shallow_water", "sine_gordon"])
def test_an_equation_takes_a_page(name):
    assert len((PLUGIN / f"sbpfdec_example/{name}.py").read_text("utf-8").splitlines()) <= 60


def test_shallow_water_keeps_its_energy_and_follows_its_wave(installed):
    table = analysis(installed, "elixir_shallow_water.py")
    assert_allclose(table["energy"], table["energy"][0], rtol=1e-13)
    assert table["t"][-1] == 2
    assert table["l2_h"].max() < 1e-3


def test_sine_gordon_follows_the_kink(installed):
    table = analysis(installed, "sine_gordon.yaml")
    assert table["t"][-1] == 10
    assert table["linf_phi"].max() < 5e-5
    assert_allclose(table["energy"], 8 / np.sqrt(1 - 0.5**2), rtol=1e-6)


def test_the_copy_of_te_gives_the_built_in_numbers(installed):
    table = analysis(installed, "maxwell_te_copy.yaml")
    errors = sf.run_elixir(PLUGIN.parent / "elixir_standing_wave.py", picture=None).analysis.errors
    assert_allclose([table[name][-1] for name in errors], list(errors.values()), rtol=1e-9)


def test_its_parts_pass_the_checks(installed):
    script = """
import sbpfdec as sf
from sbpfdec import testing
operator = sf.sbp_operator("mattsson_nordstrom", points=15)
testing.check_operator(operator, degree=3, interior_order=6)
derived = sf.sbp_operator("strand", order=6, points=15, free_parameters=[342523 / 518400])
assert abs(operator.derivative - derived.derivative).max() < 1e-11
for name in ("shallow_water", "sine_gordon", "maxwell_te_copy"):
    testing.check_equation(sf.equation(name))
testing.check_solution(sf.equation("shallow_water"), "poincare_wave")
print("passed")
"""
    assert python(installed, "-c", script) == "passed\n"


def test_an_edit_takes_effect_at_once(installed):
    """The same kernels, from their warm cache, run the new equation."""
    site = shutil.copytree(installed, Path("site").resolve())
    assert analysis(site, "maxwell_te_copy.yaml")["l2_Bz"][-1] < 1e-4
    source = site / "sbpfdec_example/maxwell_te.py"
    source.write_text(source.read_text("utf-8").replace("-sf.weak", "-0.25 * sf.weak"), "utf-8")
    omega = np.sqrt(2) * np.pi
    slowed = abs(np.cos(omega / 2) - np.cos(omega))
    assert analysis(site, "maxwell_te_copy.yaml")["l2_Bz"][-1] == pytest.approx(slowed, rel=1e-3)
