from math import inf, pi

import numpy as np
import pytest

from sbpfdec.meshes.shapes.fractions import visible_fractions
from sbpfdec.meshes.shapes.primitives import Box, Cylinder, Polygon, Sphere

ELL = [(-0.7, -0.6), (0.8, -0.6), (0.8, 0.1), (0.1, 0.1), (0.1, 0.7), (-0.7, 0.7)]
TRIANGLE = [(-0.8, -0.7), (-0.8, 0.5), (0.8, -0.7)]
# Shape, dimension, and its volume and surface within (−1, 1)^d.
CASES = [
    (Box(-0.3, 0.41), 1, 0.71, 2),
    (Sphere([0.1], 0.3), 1, 0.6, 2),
    (Box((-inf, -0.3), (inf, 0.41)), 2, 1.42, 4),
    (Box((0.1, 0.2, -0.3), (0.11, 0.7, 0.7)), 3, 0.005, 1.03),
    (Cylinder((0.1, 0.03), 0.7), 2, 0.49 * pi, 1.4 * pi),
    (Cylinder((0.1, 0.03), 0.01), 2, 1e-4 * pi, 0.02 * pi),
    (Cylinder((0.1, 0.03), 0.7, "y"), 3, 0.98 * pi, 2.8 * pi),
    (Cylinder((0.1, 0.03, 0.2), 0.5, "x", 0.8), 3, 0.2 * pi, 1.3 * pi),
    (Sphere((0.1, 0.03, -0.2), 0.7), 3, 4 / 3 * pi * 0.343, 4 * pi * 0.49),
    (Polygon(ELL), 2, 1.53, 5.6),
    (Polygon(TRIANGLE), 2, 0.96, 4.8),
    (Polygon(TRIANGLE), 3, 1.92, 9.6),
]


def cells(d, n):
    lower = np.indices((n,) * d).reshape(d, -1) * 2 / n - 1
    return lower, lower + 2 / n


@pytest.mark.parametrize(("shape", "d", "volume", "surface"), CASES)
def test_the_cells_add_up_to_the_volume_and_the_surface(shape, d, volume, surface):
    assert visible_fractions([shape], *cells(d, 9), 1e-12)[1].sum() * (2 / 9) ** d == pytest.approx(
        volume, rel=1e-6 if isinstance(shape, Sphere) else 1e-12
    )
    assert np.trace(shape.clip(*cells(d, 9))[1].sum(axis=0)) == pytest.approx(surface, rel=1e-4)
    assert eval(repr(shape)) == shape


@pytest.mark.parametrize(("shape", "d"), [case[:2] for case in CASES])
def test_the_normal_is_the_distances_gradient_and_leads_to_the_surface(shape, d):
    x = np.random.default_rng(0).uniform(-1, 1, (d, 200))
    distance, normal = shape.signed_distance(x), np.array(shape.normal(x))
    gradient = [(shape.signed_distance(x + 1e-8 * e[:, None]) - distance) / 1e-8 for e in np.eye(d)]
    np.testing.assert_allclose(normal, gradient, atol=1e-5)
    np.testing.assert_allclose(shape.signed_distance(x - distance * normal), 0, atol=1e-14)


def test_contains_broadcasts_and_includes_the_surface():
    x = (np.array([[0.0], [0.5], [0.8]]), np.array([[0.0, 0.5]]))
    assert Polygon(ELL).contains(x).tolist() == [[True, True], [True, False], [True, False]]
    assert Sphere((0, 0), 0.5).contains(x).tolist() == [[True, True], [True, False], [False] * 2]
    assert Box((0, 0), (0.5, inf)).contains((0.5, 7))
    assert Polygon([*ELL, ELL[0]]) == Polygon(np.array(ELL))


def test_each_cell_of_a_sphere_matches_a_quadrature_of_its_height():
    lower, upper = cells(3, 6)
    s = (np.arange(300) + 0.5) / 900
    x, y = lower[0, :, None, None] + s[:, None], lower[1, :, None, None] + s
    fractions = visible_fractions([Sphere((0.1, 0.03, 0), 0.8)], lower, upper, 1e-12)[1]
    for i, fraction in enumerate(fractions):
        height = np.sqrt((0.64 - (x[i] - 0.1) ** 2 - (y[i] - 0.03) ** 2).clip(0))
        inside = height.clip(lower[2, i], upper[2, i]) - (-height).clip(lower[2, i], upper[2, i])
        assert fraction == pytest.approx(3 * inside.mean(), abs=2e-5)


LENS = 0.5 * np.arccos(0.4) - 0.2 * np.sqrt(0.84)
BALL = 4 / 3 * pi


@pytest.mark.parametrize(
    ("shapes", "d", "volumes", "tolerance"),
    [
        ([Sphere((-0.2, 0), 0.5), Sphere((0.2, 0), 0.5)], 2, [pi / 4 - LENS, pi / 4], 1e-4),
        ([Sphere((0, 0), 0.51), Sphere((0, 0), 0.5)], 2, [0.0101 * pi, pi / 4], 1e-12),
        ([Sphere((0, 0, 0), 0.51), Sphere((0, 0, 0), 0.5)], 3, [0.007651 * BALL, BALL / 8], 1e-4),
        ([Sphere((0, 0, 0), 0.5), Box((0, -1, -1), (1, 1, 1))], 3, [BALL / 16, 4], 1e-4),
        (
            [Sphere((-0.2, 0, 0), 0.5), Sphere((0.2, 0, 0), 0.5)],
            3,
            [BALL / 8 - 0.072 * pi, BALL / 8],
            2e-3,
        ),
        ([Polygon(TRIANGLE), Polygon([*TRIANGLE[1:], (0.8, 0.5)])], 2, [0.96, 0.96], 1e-4),
        ([Box((0, 0), (0.5, 0.5)), Box((0.3, 0.3), (0.52, 0.7))], 2, [0.21, 0.088], 1e-12),
        ([Box(0.01, 0.02), Box(0.03, 0.05), Box(0.04, 0.07)], 1, [0.01, 0.01, 0.03], 1e-12),
    ],
)
def test_overlapping_shapes(shapes, d, volumes, tolerance):
    """The tolerance is for the whole shape, in cells."""
    fractions = visible_fractions(shapes, *cells(d, 9), 1e-12)
    expected = np.divide(volumes, (2 / 9) ** d)
    np.testing.assert_allclose(fractions[1:].sum(axis=1), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Box((0, 1), (1, 1)), "lower must be below upper"),
        (lambda: Box((0, 0), (1,)), "upper must have 2 coordinates"),
        (lambda: Box((0, np.nan), (1, 1)), "lower must be finite"),
        (lambda: Sphere((0, inf), 1), "center must be finite"),
        (lambda: Sphere((0, 0), 0), "radius must be positive"),
        (lambda: Cylinder((0, 0), 1, "w"), "unknown Cylinder axis"),
        (lambda: Cylinder((0, 0), 1, height=1), "3 coordinates"),
        (lambda: Cylinder((0, 0), 1, "x").contains((0, 0)), "3D shape, but is used in 2D"),
        (lambda: Polygon([(0, 0), (1, 1)]), "at least 3"),
        (lambda: Polygon([(0, 0), (1, 1), (2, 2)]), "enclose an area"),
        (lambda: Polygon([(0, 0), (1, 1), (1, 0), (0, 2)]), "must not cross"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
