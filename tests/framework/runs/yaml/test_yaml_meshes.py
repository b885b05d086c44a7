"""Fitted meshes, mesh files, regions, layers and terms in YAML."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import jn_zeros

import sbpfdec as sf

DISC = """\
equations: maxwell_tm
operator: {name: lobatto, degree: 6}
mesh:
  name: fitted
  lower: [-1.5, -1.5]
  upper: [1.5, 1.5]
  size: 0.7
  exclude: {name: outside, shape: {name: cylinder, center: [0, 0], radius: 1}}
boundary_conditions: pec
eigenmodes: {count: 1}
"""
SLAB = """\
equations:
  name: maxwell_tm
  epsilon: [{name: box, lower: [0.7, -.inf], upper: [1.23, .inf], value: 4, wrap: true}]
operator: {name: lobatto, degree: 6}
mesh: {name: fitted, lower: [0, 0], upper: [1, 0.1], size: 0.5, periodic: true}
eigenmodes: {count: 2}
"""
TWO_SQUARES = """\
*NODE
1, 0, 0
2, 1, 0
3, 2, 0
4, 0, 1
5, 1, 1
6, 2, 1
*ELEMENT, TYPE=CPS4, ELSET=air
1, 1, 2, 5, 4
*ELEMENT, TYPE=CPS4, ELSET=glass block
2, 2, 3, 6, 5
*ELEMENT, TYPE=T3D2, ELSET=left
3, 1, 4
"""
FROM_FILE = """\
equations: {name: maxwell_tm, epsilon: [{region: glass block, value: 4}]}
operator: {name: lobatto, degree: 8}
mesh: {name: file, path: squares.inp, scale: 0.5}
boundary_conditions: {left: pec, boundary: pmc}
eigenmodes: {count: 1}
"""
PIPE = """\
equations: acoustics
operator: {name: lobatto, degree: 6}
mesh: {name: tree, lower: 0, upper: 4, elements: 16}
initial_condition: {p: exp(-9*(x - 2)^2) * cos(12*x)}
boundary_conditions: wall
time: {span: [0, 6]}
callbacks: [energy]
"""


def run(text, name="run.yaml", **overrides):
    Path(name).write_text(text)
    return sf.run_elixir(name, **overrides)


def test_a_fitted_mesh_of_a_disc():
    assert run(DISC).modes.frequencies[0] == pytest.approx(jn_zeros(0, 1)[0], rel=1e-7)


def test_a_fitted_mesh_follows_the_equations_box_across_a_periodic_side():
    wrapped = run(SLAB)
    inside = {"equations.epsilon.0.lower.0": 0.2, "equations.epsilon.0.upper.0": 0.73}
    assert np.isclose(wrapped.mesh.element_upper[:, 0], 0.23).any()
    assert_allclose(wrapped.modes.frequencies, run(SLAB, **inside).modes.frequencies, rtol=1e-7)


def test_a_mesh_file_beside_the_run_with_its_regions_and_sides():
    Path("case").mkdir()
    Path("case/squares.inp").write_text(TWO_SQUARES)
    (omega,) = run(FROM_FILE, "case/run.yaml").modes.frequencies
    # Ez is sin ωx in air and cos 2ω(1 − x) in glass, and both its value and its slope match.
    assert np.tan(omega / 2) * np.tan(omega) == pytest.approx(0.5, rel=1e-9)
    for overrides, message in [
        ({"equations.epsilon.0.region": "glas block"}, "did you mean 'glass block'"),
        ({"boundary_conditions.lfet": "pec"}, "did you mean 'left'"),
        ({"boundary_conditions": {"left": "pec"}}, "none for boundary"),
        ({"mesh.path": "other.inp"}, "override mesh.path: other.inp: no such file"),
        ({"mesh.name": "fiel"}, "did you mean 'file'"),
    ]:
        with pytest.raises(ValueError, match=message):
            sf.run_elixir("case/run.yaml", **overrides)


def test_an_absorber_and_a_term():
    def left(**overrides):
        energy = run(PIPE, **overrides).energy.history["energy"]
        return energy[-1] / energy[0]

    assert left(boundary_conditions={"name": "absorber", "thickness": 1}) < 1e-4
    loss = {"name": "dispersion", "field": "p", "conductivity": 0.1}
    assert left(terms=loss) == pytest.approx(np.exp(-0.1 * 6), rel=0.01)
