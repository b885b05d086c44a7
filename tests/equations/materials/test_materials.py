import json
from math import inf

import numpy as np
import pytest

from sbpfdec.equations.materials.material import Material, Shapes
from sbpfdec.equations.materials.poles import Drude, Lorentz
from sbpfdec.meshes.shapes.primitives import Box, Cylinder, Polygon, Sphere

CRYSTAL = np.array([[3, 0.5, 0.2], [0.5, 2, -0.3], [0.2, -0.3, 4]])
HALF = Box((0, -inf), (inf, inf))


def mesh(d, elements, n):
    """Nodes and cells of the trapezoidal rule on (−1, 1)^d."""
    origins = np.indices((elements,) * d).reshape(d, -1, *[1] * d)
    nodes = np.linspace(0, 1, n)
    edges = np.concatenate([[0], (nodes[1:] + nodes[:-1]) / 2, [1]])
    return [
        tuple((o + s) * 2 / elements - 1 for o, s in zip(origins, np.ix_(*[part] * d), strict=True))
        for part in (nodes.clip(1e-13, 1 - 1e-13), edges[:-1], edges[1:])
    ]


def epsilon(spec):
    return Material("epsilon", spec, allow_tensor=True)


def test_constants_and_functions_keep_only_the_axes_they_vary_along():
    x, lower, upper = mesh(2, 2, 4)
    constant = epsilon(2).averaged(x, lower, upper, "tensor")
    assert (constant.values.shape, constant.is_tensor, epsilon(2).constant) == ((), False, 2.0)
    assert (constant.inverse().entry(1, 1), constant.entry(0, 1)) == (0.5, 0)
    graded = epsilon(lambda x: 2 + x[0])
    assert graded.constant is None
    np.testing.assert_array_equal(graded.at(x).values, 2 + x[0], strict=True)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ([2, 3], np.diag([2.0, 3, 1])),
        (np.array([2, 3, 4]), np.diag([2.0, 3, 4])),
        ([[2, 1], [1, 3]], np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, 1]])),
        (CRYSTAL, CRYSTAL),
        (lambda x: CRYSTAL, CRYSTAL),
        (lambda x: [2 + 0 * x[0], 3], np.diag([2.0, 3, 1])),
        (lambda x: np.multiply.outer(CRYSTAL, 1 + 0 * x[0]), CRYSTAL),
    ],
)
@pytest.mark.parametrize("as_shape", [False, True])
def test_tensors(spec, expected, as_shape):
    sampled = epsilon([(Sphere((0, 0), 9), spec)] if as_shape else spec).at(mesh(2, 2, 4)[0])
    np.testing.assert_array_equal(sampled.values, expected, strict=True)
    np.testing.assert_allclose(sampled.inverse().values @ expected, np.eye(3), atol=1e-15)


def test_later_shapes_are_on_top_and_functions_see_only_their_own_points():
    spec = [(Box(0, 3), lambda x: 1 + np.sqrt(x[0])), (Box(2, 5), 7)]
    material = Material("sigma", spec, default=0, rule="non_negative")
    assert material.at((np.array([-1, 1, 2.5, 6]),)).values.tolist() == [0, 2, 7, 0]
    described = json.loads(json.dumps(material.description()))
    assert described["shapes"][1] == ["Box(lower=(2.0,), upper=(5.0,))", 7]


@pytest.mark.parametrize("offset", [0, 5e-13, -5e-13])
@pytest.mark.parametrize("kind", ["box", "polygon"])
def test_an_interface_on_element_faces_cuts_nothing(kind, offset):
    a = 1 / 3 + offset
    square = Polygon([(-a, -a), (a, -a), (a, a), (-a, a)])
    material = epsilon([(Box((-a, -a), (a, a)) if kind == "box" else square, 12.25)])
    sampled = material.averaged(*mesh(2, 3, 5), "tensor")
    assert sampled.values.shape == (9, 1, 1)
    assert sampled.values.ravel().tolist() == [1, 1, 1, 1, 12.25, 1, 1, 1, 1]


def test_interfaces_that_do_not_show_cut_nothing():
    spec = [(Sphere((0.5, 0), 0.3), 5), (HALF, 2), (Sphere((-0.5, 0), 0.3), 1)]
    sampled = epsilon(spec).averaged(*mesh(2, 2, 6), "tensor")
    assert sampled.values.ravel().tolist() == [1, 1, 2, 2]


def one_cell(spec, d, mean):
    corners = [(np.full((1,) * (d + 1), value),) * d for value in (0.5, 0.0, 1.0)]
    return epsilon(spec).averaged(*corners, mean).values


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_thin_film_in_a_cell(d):
    # The film's other sides lie on the cell's faces, and must not tilt the normal.
    spec = [(Box([0.2, 0, 0][:d], [0.3, 1, 1][:d]), 5)]
    assert one_cell(spec, d, "arithmetic") == pytest.approx(1.4, rel=1e-14)
    assert one_cell(spec, d, "harmonic") == pytest.approx(1 / 0.92, rel=1e-14)
    np.testing.assert_allclose(one_cell(spec, d, "tensor"), np.diag([1 / 0.92, 1.4, 1.4]), 1e-14)


@pytest.mark.parametrize("inner", [5.0, CRYSTAL])
def test_the_tensor_mean_maps_a_laminates_mean_e_to_its_mean_d(inner):
    wedge = Polygon([(-1, 1), (3, -1), (-1, -1)])
    normal, fraction = np.array([1, 2, 0]) / np.sqrt(5), 0.25
    effective = one_cell(Shapes([2, 3, 4], [(wedge, inner)]), 3, "tensor")
    isotropic = one_cell([(wedge, inner)], 3, "tensor")
    inside = inner * np.eye(3) if np.isscalar(inner) else inner
    for mean, outside in ((effective, np.diag([2, 3, 4])), (isotropic, np.eye(3))):
        for e in np.eye(3):
            # Tangential E and normal D are continuous.
            e_in = e + normal * (normal @ (outside - inside) @ e) / (normal @ inside @ normal)
            mean_d = fraction * inside @ e_in + (1 - fraction) * outside @ e
            mean_e = fraction * e_in + (1 - fraction) * e
            np.testing.assert_allclose(mean @ mean_e, mean_d, atol=1e-13)


@pytest.mark.parametrize(
    ("shape", "d", "across"),
    [
        (Cylinder((0.03, 0.1), 0.7), 2, [0, 1]),
        (Cylinder((0.03, 0.1), 0.7, "x"), 3, [1, 2]),
        (Sphere((0.03, 0.1, 0), 0.7), 3, [0, 1, 2]),
    ],
)
def test_curved_interfaces_are_harmonic_along_the_radius(shape, d, across):
    x, lower, upper = mesh(d, 3, 12)
    material = epsilon([(shape, 4)])
    tensor = material.averaged(x, lower, upper, "tensor").values
    harmonic = material.averaged(x, lower, upper, "harmonic").values
    radial = np.zeros((*np.broadcast(*x).shape, 3))
    for axis, center in zip(across, shape.center, strict=True):
        radial[..., axis] = x[axis] - center
    radial /= np.linalg.norm(radial, axis=-1, keepdims=True)
    along = np.einsum("...i,...ij,...j", radial, tensor, radial)
    np.testing.assert_allclose(along, np.broadcast_to(harmonic, along.shape), rtol=5e-3)
    whole = np.broadcast_to(np.isin(harmonic, [1, 4]), along.shape)
    assert 0.8 < whole.mean() < 0.99
    expected = material.at(x).values[..., None, None] * np.eye(3)
    assert (tensor == expected).all(axis=(-2, -1))[whole].mean() == 1


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (0, "epsilon must be positive, got 0"),
        (np.nan, "epsilon must be finite"),
        (2 + 1j, "epsilon must be real"),
        ("glass", "epsilon must be a number"),
        (True, "epsilon must be a number"),
        ([[2, 1], [0, 2]], "must be symmetric"),
        ([[1, 2], [2, 1]], "positive definite"),
        ([[1, 0], [0]], "square tensor"),
        ([(HALF, -2)], r"epsilon in Box\(.*must be positive, got -2"),
        ((HALF, 2), r"list of \(shape, value\) pairs"),
    ],
)
def test_bad_constants_are_refused_at_once(spec, message):
    with pytest.raises((TypeError, ValueError), match=message):
        epsilon(spec)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (lambda x: x[0], r"epsilon must be positive, got -1.0 at x = \(-1, 0.5\)"),
        (lambda x: np.where(x[1] > 1, inf, 1), r"finite, got inf at x = \(2, 3\)"),
        (lambda x: [[1, x[0]], [x[0], 1]], r"definite, got \[\[1.0, 2.0\], .* at x = \(2, 0.5\)"),
        (lambda x: None, "must give real numbers"),
        (lambda x: np.ones((5, 5)), "must broadcast"),
        ([2], "2 × 2 or 3 × 3 in 2D"),
        ([(Box(0, 1), 2)], "epsilon: Box.* is a 1D shape, but is used in 2D"),
    ],
)
def test_bad_samples_are_refused_with_their_position(spec, message):
    with pytest.raises((TypeError, ValueError), match=message):
        epsilon(spec).at(np.ix_([2.0, -1.0], [0.5, 3.0]))


def test_tensors_need_permission():
    with pytest.raises(ValueError, match="mu must be a scalar"):
        Material("mu", [1, 2])


def test_poles():
    w = np.array([0.5, 2.0])
    np.testing.assert_allclose(Lorentz(3, 2, 0.1).susceptibility(w), [12 / (3.75 - 0.05j), 60j])
    np.testing.assert_allclose(Drude(2, 0.1, 3).susceptibility(w), -12 / (w**2 + 0.1j * w))
    slab = Drude(2, strength=[(Box(0, 1), 1)])
    assert slab.material.at((np.array([-1, 0.5]),)).values.tolist() == [0, 1]
    assert repr(Lorentz(3, 2)) == "Lorentz(strength=3, omega=2.0, gamma=0.0)"
    with pytest.raises(ValueError, match="constant strength"):
        slab.susceptibility(1)
    with pytest.raises(ValueError, match="Lorentz strength must not be negative"):
        Lorentz(-1, 1)
    with pytest.raises(ValueError, match="Drude gamma must not be negative"):
        Drude(1, -1)
