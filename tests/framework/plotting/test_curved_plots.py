"""Pictures of curved meshes, from a run and from its frames."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr("sbpfdec.plotting.figure.DPI", 30)


def sector(r):
    """A quarter of the ring 1 < radius < 2; in 3D its top and bottom are tilted."""
    radius, angle = 1.5 + r[0] / 2, np.pi / 4 * (r[1] + 1)
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    return (x, y) if len(r) == 2 else (x, y, r[2] + 0.2 * x)


def ramp(x, t):
    return {"u": sum((2**axis) * part for axis, part in enumerate(x))}


def solved(dimension, operator):
    mesh = sf.StructuredMesh(sector, (2,) * dimension)
    semi = sf.Semidiscretization(
        mesh, sf.Advection([1] * dimension), operator, ramp, boundary_conditions="outflow"
    )
    return sf.solve(semi, (0, 0), dt=0.01, callbacks=sf.SaveSolutionCallback())


def drawn(line):
    path = line.get_xydata()
    return path[~np.isnan(path[:, 0])].T


@pytest.mark.parametrize(
    ("dimension", "operator"),
    [(2, sf.sbp_operator("strand", order=6, points=14)), (3, sf.sbp_operator("lobatto", degree=5))],
)
def test_fields_fill_the_curved_domain(dimension, operator):
    for source in (solved(dimension, operator), "out"):
        (ax,) = sf.plot(source, ["u"], at={"z": 0.1} if dimension == 3 else None).axes
        values, (x0, x1, y0, y1) = (
            ax.images[0].get_array().filled(np.nan),
            ax.images[0].get_extent(),
        )
        rows, columns = ((np.arange(n) + 0.5) / n for n in values.shape)
        x, y = np.meshgrid(x0 + (x1 - x0) * columns, y0 + (y1 - y0) * rows)
        depth = np.min([0.5 - abs(np.hypot(x, y) - 1.5), x, y], axis=0)
        expected = np.where(depth > 0, ramp((x, y, 0.1)[:dimension], 0)["u"], np.nan)
        pixel = (x1 - x0) / len(columns)  # The values are those of places well within the pixel.
        assert_allclose(values[abs(depth) > 1e-4], expected[abs(depth) > 1e-4], atol=pixel / 5)
        assert np.isfinite(values).mean() == pytest.approx(3 * np.pi / 16, rel=0.01)


@pytest.mark.parametrize("dimension", [2, 3])
def test_edges_follow_the_faces(dimension):
    mesh = sf.StructuredMesh(sector, (2,) * dimension)
    x, y = drawn(sf.plot(mesh, at={"z": 0.1} if dimension == 3 else None).axes[0].lines[0])
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    faces = [radius - 1, radius - 1.5, radius - 2, angle, angle - np.pi / 4, angle - np.pi / 2]
    # The plane z = 0.1 cuts the tilted middle faces along x = 0.5.
    is_on = np.abs(faces + [x - 0.5] * (dimension == 3)) < 1e-3
    assert is_on.any(axis=0).all()
    assert is_on.sum(axis=1).min() > 15


def test_a_line_through_the_hole_of_the_ring():
    solution = solved(2, sf.sbp_operator("lobatto", degree=7))
    (ax,) = sf.plot(solution, "u", at={"y": 0.6}).axes
    x, values = ax.lines[0].get_data()
    inside = (x > 0.8) & (x < np.sqrt(4 - 0.36))
    assert_allclose(values, np.where(inside, x + 1.2, np.nan), atol=1e-6)
    assert_allclose(np.unique(drawn(ax.lines[1])[0]), np.sqrt([0.64, 1.89, 3.64]), atol=1e-3)


TWO_CELLS = """*NODE
1, 0, 0
2, 1, 0
3, 2, 0
4, 0, 1
5, 1.5, 1
6, 2, 1
*ELEMENT, TYPE=CPS4, ELSET=glass
1, 1, 2, 5, 4
*ELEMENT, TYPE=CPS4, ELSET=air
2, 2, 3, 6, 5
"""


def test_a_region_is_outlined_in_a_set_up_a_solution_and_its_frames(tmp_path):
    (tmp_path / "cells.inp").write_text(TWO_CELLS)
    semi = sf.Semidiscretization(
        sf.read_mesh(tmp_path / "cells.inp"),
        sf.MaxwellTM([(sf.Region("glass"), 2)]),
        sf.sbp_operator("lobatto", degree=2),
        boundary_conditions="pec",
    )
    solution = sf.solve(semi, (0, 0), callbacks=sf.SaveSolutionCallback(fields="Ez"))
    for source in (semi, solution, "out"):
        (line,) = (one for one in sf.plot(source).axes[0].lines if one.get_label() == "materials")
        x, y = drawn(line)
        assert_allclose(x, 1 + y / 2, atol=0.012)
        assert np.ptp(y) > 0.95
