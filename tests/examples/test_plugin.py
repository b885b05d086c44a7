"""The example plugin, installed by pip and run from the command line."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import j0

import sbpfdec as sf
from sbpfdec.core import registry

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
    assert {"floor_plan", "impedance", "ring"} <= set(listed)
    assert {"meshes", "boundaries", "sources"} <= set(lines)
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


def part(module, name):
    return runpy.run_path(str(PLUGIN / f"sbpfdec_example/{module}.py"))[name]


def test_it_uses_no_private_name():
    for path in (PLUGIN / "sbpfdec_example").glob("*.py"):
        text = path.read_text("utf-8")
        assert not re.search(r"\._[a-z]|from sbpfdec|import sbpfdec\.", text), path
        assert set(re.findall(r"\bsf\.(\w+)", text)) <= set(sf.__all__), path


def test_the_floor_plan_gives_what_a_tree_with_a_hole_gives():
    plan = part("floor_plan", "FloorPlan")(["oo", "o."], size=0.5, elements=2)
    tree = sf.TreeMesh((0, 0), (1, 1), 4, exclude=[((0.5, 0), (1, 0.5))])
    source = sf.PointSource((0.25, 0.6), "Jx", sf.GaussianPulse(2.0, width=0.1))
    points, found = [(0.5, 0.5), (0.1, 0.2), (1, 0.8)], []
    for mesh, hole in ((plan, "walls"), (tree, "excluded")):
        sides = dict.fromkeys(mesh.sides, "pec") | {hole: "pmc", "x_neg": sf.PML(0.25)}
        operator = sf.sbp_operator("lobatto", degree=7)
        semi = sf.Semidiscretization(
            mesh, sf.MaxwellTE(), operator, boundary_conditions=sides, sources=source
        )
        sf.solve(semi, (0, 1), dt=0.004, callbacks=sf.SaveRestartCallback(output_directory=hole))
        end = sf.solve(semi, (0, 1.5), restart=hole)
        found.append(list(semi.evaluate(end.u, points).values()))
    assert np.abs(found[1]).max() > 0.01
    assert_allclose(*found, rtol=0, atol=1e-11)
    with pytest.raises(ValueError, match="must lie in a room"):
        plan.locate([(0.75, 0.25)])


@pytest.mark.parametrize("z", [1.0, 6.0, 18.0])
def test_the_impedance_reflects_as_theory_says(z):
    def pulse(x, t):
        p = np.exp(-(((x[0] - 2 * t) / 0.2) ** 2))
        return {"p": p, "vx": p / 6}

    semi = sf.Semidiscretization(
        sf.TreeMesh(-1, 1, 16),
        sf.Acoustics(density=3, sound_speed=2),
        sf.sbp_operator("lobatto", degree=8),
        pulse,
        boundary_conditions={"x_neg": "wall", "x_pos": part("impedance", "Impedance")(z)},
    )
    echo = semi.evaluate(sf.solve(semi, (0, 1)).u, [0.0])["p"][0]
    assert echo == pytest.approx((z - 6) / (z + 6), abs=1e-6)


def test_outside_it_a_ring_radiates_as_j0_times_a_point():
    pulse, fields = sf.GaussianPulse(1.0, width=0.4), []
    ring = part("ring", "RingSource")((0.1, 0), 0.25, "Jz", pulse)
    for source in (ring, sf.PointSource((0.1, 0), "Jz", pulse)):
        semi = sf.Semidiscretization(
            sf.TreeMesh((-2.5, -2.5), (2.5, 2.5), 10),
            sf.MaxwellTM(),
            sf.sbp_operator("lobatto", degree=7),
            boundary_conditions=sf.PML(1.0),
            sources=source,
        )
        monitor = sf.FourierCallback(1.0, points=[(1.2, 0.7)], fields="Ez")
        sf.solve(semi, (0, 12), callbacks=monitor)
        fields.append(monitor.fields["Ez"].item())
    assert fields[0] / fields[1] == pytest.approx(j0(2 * np.pi * 0.25), abs=1e-3)


def test_rooms_in_yaml_by_entry_points_match_a_script(installed):
    table = analysis(installed, "rooms.yaml", "--set", "plots=null")
    assert table["energy"][-1] < table["energy"].max() / 2
    script = """
import sbpfdec as sf
mesh = sf.mesh("floor_plan", rows=["ooo.oo", "oooooo", "ooo..."], elements=2)
sides = dict.fromkeys(mesh.sides, "wall")
sides |= {"x_pos": "absorbing", "walls": sf.boundary("impedance", z=3)}
pulse = sf.GaussianPulse(0.7, width=0.5)
ring = sf.source("ring", center=(1.5, 1.5), radius=0.3, component="q", waveform=pulse)
parts = mesh, sf.Acoustics(), sf.sbp_operator("lobatto", degree=5)
semi = sf.Semidiscretization(*parts, boundary_conditions=sides, sources=ring)
print(semi.energy(sf.solve(semi, (0, 12), callbacks=sf.EnergyCallback(dt=2)).u))
"""
    assert float(python(installed, "-c", script)) == pytest.approx(table["energy"][-1], rel=1e-12)


def test_a_convergence_study_doubles_the_elements_of_a_registered_mesh(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry.Registry())
    sf.register("mesh", "floor_plan")(part("floor_plan", "FloorPlan"))
    Path("run.yaml").write_text(
        "equations: maxwell_tm\n"
        "operator: {name: lobatto, degree: 4}\n"
        "mesh: {name: floor_plan, rows: [oo, o.]}\n"
        "boundary_conditions: pec\n"
        "constants: {w: sqrt(2)*pi}\n"
        "exact:\n"
        "  Ez: sin(pi*x) * sin(pi*y) * cos(w*t)\n"
        "  Bx: -pi/w * sin(pi*x) * cos(pi*y) * sin(w*t)\n"
        "  By: pi/w * cos(pi*x) * sin(pi*y) * sin(w*t)\n"
        "time: {span: [0, 0.5]}\n"
    )
    table = sf.convergence_test("run.yaml", 3)
    assert table.elements.tolist() == [3, 12, 48]
    assert table.orders["l2_Bx"][-1] > 3.5
