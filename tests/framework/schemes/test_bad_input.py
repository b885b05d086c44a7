"""A newcomer's mistakes get one clear message, from Python and from the command line."""

import re
from pathlib import Path

import pytest

import sbpfdec as sf
from sbpfdec.cli.main import main

SCRIPT = """
import numpy as np
import sbpfdec as sf

lower, elements, periodic, walls = (-1, -1), 2, True, None
family, points, field, value = "strand", 12, "Bz", 1.0
dt = 0.01

def initial_condition(x, t):
    return {field: float(value) * np.cos(np.pi * x[0])}

mesh = sf.TreeMesh(lower, (1, 1), elements, periodic)
operator = sf.sbp_operator(family, order=6, points=points)
semi = sf.Semidiscretization(
    mesh, sf.MaxwellTE(), operator, initial_condition, boundary_conditions=walls
)
solution = sf.solve(semi, (0, 10), sf.SSPRK33(), dt=dt)
"""
MISTAKES = [
    ({"lower": (1, -1)}, r"lower must be .* upper"),
    ({"points": 11}, "points must be at least 12 for order 6, got 11"),
    ({"family": "strang"}, "unknown operator 'strang'.*valid names: .*lobatto.*strand"),
    ({"field": "Ez"}, "unknown field 'Ez'.*valid names: Ex, Ey, Bz"),
    ({"periodic": False, "walls": {"left": "pec"}}, "unknown side 'left'.*x_neg, x_pos, y_neg"),
    ({"periodic": False, "walls": "metal"}, "unknown boundary condition 'metal'.*pec, pmc"),
    ({"element": 4}, "unknown override 'element'.*valid names: lower, elements, periodic"),
    ({"walls": "pec"}, "left out when every side is periodic"),
    ({"periodic": (True, False), "walls": {"x_neg": "pec"}}, "'x_neg', but that side is periodic"),
    ({"periodic": (True, False)}, "has none for y_neg, y_pos"),
    ({"periodic": False, "walls": {"x_neg": "pec"}}, "has none for x_pos, y_neg, y_pos"),
    ({"value": "nan"}, r"Bz of initial_condition must be finite, got nan at x = \("),
    ({"field": "Ex", "value": "inf"}, "Ex of initial_condition must be finite"),
    ({"dt": 0}, "dt must be positive, got 0"),
    ({"dt": -1}, "dt must be positive, got -1"),
    ({"elements": 10**6}, r"1,000,000,000,000 elements needs about [\d,.]+ GiB"),
    ({"elements": 300, "points": 1200}, r"90,000 elements of .* needs about [\d,.]+ GiB"),
    ({"dt": 0.1}, r"blowing up .* stable here up to dt = 0.0528 "),
]


@pytest.fixture
def script():
    Path("elixir.py").write_text(SCRIPT)
    return "elixir.py"


def test_the_script_itself_is_sound(script):
    assert main(["run", script]) == 0


@pytest.mark.parametrize(("overrides", "message"), MISTAKES, ids=lambda value: str(value)[:40])
def test_mistakes(script, overrides, message, capsys):
    with pytest.raises(sf.InstabilityError if "blowing" in message else ValueError, match=message):
        sf.run_elixir(script, **overrides)
    with pytest.raises(SystemExit) as stop:
        main(["run", script, *(f"--set={name}={value!r}" for name, value in overrides.items())])
    printed = capsys.readouterr().err
    assert stop.value.code == 1
    assert re.search(message, printed)
    assert "Traceback" not in printed


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"mesh": (0, 1)}, TypeError, "mesh must be a Mesh"),
        ({"mesh": sf.TreeMesh(0, 1, periodic=True)}, ValueError, "needs a mesh in 2D, got 1D"),
        ({"equations": sf.MaxwellTE}, TypeError, r"an Equation such as MaxwellTE\(\)"),
        ({"operator": "strand"}, TypeError, "operator must be an SBPOperator"),
        ({"form": "week"}, ValueError, "did you mean 'weak'"),
        ({"mass": "lumped"}, ValueError, "valid names: collocated, narrow"),
        ({"initial_condition": {"Bz": 1}}, TypeError, r"must be a function f\(x, t\)"),
        ({"initial_condition": lambda x: {}}, TypeError, r"arguments \(x, t\), got .* of \(x\)"),
        ({"initial_condition": lambda x, t: x[0]}, TypeError, "a mapping over Ex, Ey, Bz"),
        ({"initial_condition": lambda x, t: {"Bz": 1j}}, TypeError, "must be real numbers"),
        ({"initial_condition": lambda x, t: {"Bz": [1] * 99}}, ValueError, "must broadcast"),
    ],
)
def test_bad_arguments_of_a_semidiscretization(arguments, error, message):
    sound = {
        "mesh": sf.TreeMesh((0, 0), (1, 1), periodic=True),
        "equations": sf.MaxwellTE(),
        "operator": sf.sbp_operator("lobatto", degree=2),
    }
    with pytest.raises(error, match=message):
        sf.solve(sf.Semidiscretization(**sound | arguments), (0, 1))


def test_the_de_rham_complex_refuses_hanging_faces_in_3d():
    mesh = sf.TreeMesh((0, 0, 0), (1, 1, 1), 2, periodic=True, refine=[((0, 0, 0), (0.5,) * 3)])
    operator = sf.sbp_operator("lobatto", degree=2)
    with pytest.raises(ValueError, match="hanging faces are not supported in 3D"):
        sf.Semidiscretization(mesh, sf.Maxwell3D(), operator)
    with pytest.raises(ValueError, match="hanging faces are not supported in 3D"):
        sf.DeRhamComplex(mesh, operator).betti_numbers()
