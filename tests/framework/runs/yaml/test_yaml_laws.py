"""Conservation laws in YAML."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

FALLING = """\
constants: {g: 0.5}
equations: euler
operator: {name: lobatto, degree: 3}
mesh: {lower: 0, upper: 1, elements: 2, periodic: true}
initial_condition: {rho: 2, p: 1}
sources:
  rho_vx: -g * rho * ((x > -1) + (x > -2)) * t
  rho_e: -2 * g * rho * vx * t
time: {span: [0, 1], rtol: 1e-9, atol: 1e-9}
callbacks:
  - {name: analysis, integrals: {twice: p * ((x > -1) + (x > -2))}}
"""
WARPED = """\
equations: {name: advection, velocity: [1, 0.5]}
operator: {name: lobatto, degree: 3}
mesh:
  name: structured
  mapping: [x + 0.1 * sin(pi*y), y + 0.1 * sin(pi*x)]
  elements: 4
  periodic: true
exact: {u: sin(pi*(x - t)) * cos(pi*(y - t/2))}
time: {span: [0, 0.3]}
"""
CHANNEL = """\
equations: {name: navier_stokes, viscosity: 0.1}
operator: {name: lobatto, degree: 3}
mesh: {lower: [0, 0], upper: [1, 1], elements: 1, periodic: [true, false]}
initial_condition: {rho: 1, p: 1}
boundary_conditions:
  y_neg: no_slip
  y_pos: {name: no_slip, velocity: [0.01, 0], temperature: 1}
time: {span: [0, 12]}
"""


def run(text, **overrides):
    Path("run.yaml").write_text(text)
    return sf.run_elixir("run.yaml", **overrides)


def test_sources_and_integrals_name_the_fields():
    done = run(FALLING)
    found = done.semi.evaluate(done.solution.u, [0.3])
    assert_allclose([found["vx"], found["p"]], [[-0.5], [1]], rtol=1e-7)
    assert done.analysis.history["twice"][-1] == pytest.approx(2, rel=1e-7)
    assert run(FALLING, **{"time.dt": 0.02}).solution.steps == 50


def test_a_convergence_study_on_a_mapped_mesh():
    Path("run.yaml").write_text(WARPED)
    table = sf.convergence_test("run.yaml", 3)
    assert table.elements.tolist() == [16, 64, 256]
    assert_allclose(table.h[:-1] / table.h[1:], 2, rtol=0.01)
    assert table.orders["l2_u"][-1] == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("indicator", ["value", "u", "abs(x - t) < 0.2"])
def test_the_mesh_follows_an_indicator(indicator):
    amr = {"name": "amr", "base_level": 0, "max_level": 2, "max_threshold": 0.3}
    done = run(
        "equations: {name: advection, velocity: 1}\n"
        "operator: {name: lobatto, degree: 3}\n"
        "mesh: {lower: -1, upper: 2, elements: 12, periodic: true}\n"
        "exact: {u: exp(-30 * (x - t)^2)}\n"
        "time: {span: [0, 1]}\n",
        callbacks=amr | {"indicator": indicator},
        plots={"source": "mesh", "output": "mesh.png"},
    )
    finest = done.mesh.element_lower[done.mesh.element_widths < 0.1]
    assert len(finest) >= 6
    assert np.abs(finest - 1).max() < 0.4
    assert done.analysis.errors["linf_u"] < 0.02


def test_a_wall_with_and_without_parameters():
    done = run(CHANNEL)
    found = done.semi.evaluate(done.solution.u, [(0.5, 0.25), (0.5, 0.75)])
    assert_allclose(found["vx"], np.array([0.25, 0.75]) * 0.01, rtol=1e-3)  # Couette's flow


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"surface_flux": "hlc"}, "override surface_flux: .*did you mean 'hll"),
        ({"shock_capturing": {"alpha": 1}}, "override shock_capturing: .*'alpha_m"),
        ({"limiter": "maybe"}, "true or false"),
        ({"sources.p": 1}, "unknown variable 'p'"),
        ({"sources.rho": "vy"}, "unknown name 'vy'"),
        ({"sources.rho": "erf(x)"}, "override sources.rho: .*erf"),
        ({"sources": "point"}, "a formula for each variable"),
        ({"mass": "narrow"}, "override mass: "),
        ({"mesh.periodic": False}, "run.yaml:4: boundary_conditions must cover"),
        ({"mesh.periodic": False, "boundary_conditions": "pec"}, "valid names: outflow, slip"),
        ({"equations": "acoustics", "sources": None, "initial_condition": None, "limiter": True},
         "override limiter: "),
    ],
)  # fmt: skip
def test_mistakes(overrides, message):
    with pytest.raises(ValueError, match=message):
        run(FALLING, **overrides)
