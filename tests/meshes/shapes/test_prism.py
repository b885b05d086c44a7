import numpy as np
import pytest

from sbpfdec.meshes import Outside, Prism
from sbpfdec.meshes.shapes.primitives import Cylinder, Polygon

ROUND = [[(1, 0), (0, 1), (-1, 0)], [(-1, 0), (0, -1), (1, 0)]]


@pytest.mark.parametrize("outline", [ROUND, [arc[::-1] for arc in ROUND]])
def test_two_arcs_are_a_cylinder(outline):
    prism, cylinder = Prism(outline, -0.5, 1.5), Cylinder((0, 0, 0.5), 1, height=2)
    rng = np.random.default_rng(0)
    angles, radii = rng.uniform(0, 7, 200), 1 + 1e-6 * rng.normal(size=200)
    close = radii * np.cos(angles), radii * np.sin(angles), 0.5
    np.testing.assert_allclose(prism.signed_distance(close), radii - 1, atol=1e-14)
    x = rng.normal(size=(3, 200))
    np.testing.assert_allclose(prism.signed_distance(x), cylinder.signed_distance(x), atol=3e-4)
    np.testing.assert_allclose(prism.clip(x, x + 1)[0], cylinder.clip(x, x + 1)[0], atol=3e-4)
    np.testing.assert_allclose(Outside(prism).clip(x, x + 1)[0], 1 - prism.clip(x, x + 1)[0])


def test_holes_move_with_the_prism_and_its_text_rebuilds_it():
    triangle = [(0, 0), (0.5, 0), (0, 0.5)]
    prism = Prism(ROUND, holes=[triangle]).translated((2, 0))
    x = np.random.default_rng(0).normal(size=(2, 500))
    expected = (np.hypot(*x) < 1) & ~Polygon(triangle).contains(x)
    assert (prism.contains((x[0] + 2, x[1])) == expected).all()
    assert eval(repr(prism), {"Prism": Prism, "inf": np.inf}) == prism


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([(0, 0), (1, 1), (1, 0), (0, 1)],), "not cross itself"),
        (([(0, 0), (1, 1)],), "enclose an area"),
        (([(0, 0, 0), (1, 1, 0), (1, 0, 0)],), r"must be \(x, y\)"),
        ((ROUND, 1, 0), "bottom must be below top"),
        ((ROUND, 0, 1, [[(2, 0), (3, 0), (2, 1)]]), r"holes\[0\] does not"),
        ((3,), "list of vertices, arcs and splines"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Prism(*arguments)
