"""Point probes."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbpfdec as sf


def mode(x, t):
    """A mode of the square, and of the L-shape, with conducting walls."""
    a, b, w = np.pi, 2 * np.pi, np.sqrt(5) * np.pi
    return {
        "Ex": -b / w * np.cos(a * x[0]) * np.sin(b * x[1]) * np.sin(w * t),
        "Ey": a / w * np.sin(a * x[0]) * np.cos(b * x[1]) * np.sin(w * t),
        "Bz": np.cos(a * x[0]) * np.cos(b * x[1]) * np.cos(w * t),
    }


def l_shape(operator, level=0):
    boxes = {"refine": [((-1, 0), (0, 1))], "exclude": [((0, -1), (1, 0))]}
    mesh = sf.TreeMesh((-1, -1), (1, 1), 2, refinement_level=level, **boxes)
    return sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, mode, boundary_conditions="pec")


@pytest.mark.parametrize(
    ("operator", "order"),
    [
        (sf.sbp_operator("strand", order=4, points=9), 2),
        (sf.sbp_operator("strand", order=6, points=12), 3),
        (sf.sbp_operator("lobatto", degree=5), 5),
    ],
)
def test_probes_are_as_accurate_as_the_nodes(operator, order):
    inside = np.random.default_rng(0).uniform((-1, 0), (1, 1), (100, 2))
    # On hanging faces, at the re-entrant corner, on the hole's face and in a corner of the domain.
    points = np.vstack([inside, [(0, 0.3), (-0.4, 0), (0, 0), (0, -0.7), (1, 1)]])
    errors = []
    for level in (2, 3):
        semi = l_shape(operator, level)
        probes = sf.TimeSeriesCallback(points, dt=0.1, output_directory=None)
        analysis = sf.AnalysisCallback(mode, dt=0.1, output_directory=None, quiet=True)
        sf.solve(semi, (0, 0.3), cfl=0.5, callbacks=[probes, analysis])
        history = probes.history
        exact = mode(points.T[:, :, None], history["t"])
        errors.append([])
        for name in semi.fields:
            found = [history[f"{name}_{k}"] for k in range(len(points))]
            errors[-1].append(np.abs(found - exact[name]).max())
            assert errors[-1][-1] < 1.5 * analysis.history[f"linf_{name}"].max()
    assert np.log2(np.divide(*errors)).min() > order - 0.3


@pytest.fixture(scope="module")
def semi():
    return l_shape(sf.sbp_operator("lobatto", degree=9), 1)


def test_the_file_holds_the_history_to_the_last_bit(semi):
    probes = sf.TimeSeriesCallback([(0.3, 0.1), (-0.9, -0.2)], ["Bz", "Ex"], interval=2)
    sf.solve(semi, (0, 0.01), dt=0.002, callbacks=probes)
    table = np.genfromtxt("out/time_series.csv", delimiter=",", names=True)
    assert table.dtype.names == ("step", "t", "Bz_0", "Ex_0", "Bz_1", "Ex_1")
    assert table["step"].tolist() == [0, 2, 4, 5]
    for name, values in probes.history.items():
        assert_array_equal(table[name], values)
    assert_allclose(table["Ex_1"], mode((-0.9, -0.2), table["t"])["Ex"], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": (0.5, -0.5)}, r"points.*0\.5, -0\.5"),
        ({"points": [(0, 0), (2, 0)]}, r"points.*2"),
        ({"points": (0, 0, 0)}, "points must"),
        ({"points": []}, "points must hold at least one point"),
        ({"points": (0, 0), "fields": "Bx"}, "unknown field 'Bx'"),
    ],
)
def test_bad_probes_are_refused_before_any_file_is_made(semi, arguments, message):
    with pytest.raises(ValueError, match=message):
        sf.solve(semi, (0, 1), callbacks=sf.TimeSeriesCallback(**arguments))
    assert not Path("out").exists()
