"""The identities of the de Rham complex, on random boxes and on random trees with holes."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage, sparse
from scipy.sparse.linalg import expm_multiply

from sbpfdec.meshes import TreeMesh
from sbpfdec.operators import DeRhamComplex
from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.operators.sbp.strand import strand

SMALL = [lobatto(1), lobatto(2), lobatto(4), strand(2, 3), strand(2, 6)]
OPERATORS = [*SMALL, lobatto(7), strand(4, 8), strand(4, 11), strand(6, 12), strand(8, 17)]
MASSES = st.sampled_from(["collocated", "narrow"])


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


@st.composite
def boxes(draw, dimension):
    def each(strategy):
        return [draw(strategy) for _ in range(dimension)]

    widths = each(st.lists(st.floats(0.2, 1), min_size=1, max_size=(10, 4, 2)[dimension - 1]))
    edges = [draw(st.floats(-1, 1)) + np.cumsum([0, *w]) for w in widths]
    mesh = TreeMesh.from_edges(edges, periodic=each(st.booleans()))
    return mesh, each(st.sampled_from(OPERATORS[: 7 if dimension == 3 else None]))


@st.composite
def trees(draw, periodic=True):
    """A 4 x 4 mesh less some of its roots, refined around random points."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    holes = [np.divmod(cell, 4) for cell in random.choice(16, random.integers(1, 5), False)]
    centres = random.uniform(0.2, 3.8, (random.integers(1, 4), 2)).repeat(2, axis=0)
    mesh = TreeMesh(
        (0, 0),
        (4, 4),
        4,
        periodic=[periodic and draw(st.booleans()) for _ in range(2)],
        refine=[(centre - 0.1, centre + 0.1) for centre in centres[random.integers(2) :]],
        exclude=[((i, j), (i + 1, j + 1)) for i, j in holes],
    )
    return mesh, [OPERATORS[i] for i in random.integers(len(OPERATORS), size=2)]


@st.composite
def complexes(draw, meshes):
    mesh, operators = draw(meshes)
    essential = [side for side in mesh.sides if draw(st.booleans())]
    return DeRhamComplex(mesh, operators, mass=draw(MASSES), essential=essential)


def sequences(dimension):
    """Chains of (map, its weak adjoint, the adjoint's sign, source, target)."""
    grad = ("grad", "weak_div", -1, "H1", "Hcurl")
    div = ("div", "weak_grad", -1, "Hdiv", "L2")
    if dimension == 1:
        return [[grad], [div]]
    if dimension == 2:
        scalar_curl = ("scalar_curl", "weak_scalar_curl", 1, "Hcurl", "L2")
        return [[grad, scalar_curl], [("curl", "weak_curl", 1, "H1", "Hdiv"), div]]
    return [[grad, ("curl", "weak_curl", 1, "Hcurl", "Hdiv"), div]]


def assert_equal(found, expected, tolerance=1e-12):
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=1))


def check_identities(spaces):
    random = np.random.default_rng(0)
    for sequence in sequences(spaces.mesh.dimension):
        for first, second in itertools.pairwise(getattr(spaces, step[0]) for step in sequence):
            assert_equal(second @ (first @ random.normal(size=first.shape[1])), 0)
        for name, weak_name, sign, source, target in sequence:
            strong, weak = getattr(spaces, name), getattr(spaces, weak_name)
            before, after = spaces.mass(source), spaces.mass(target)
            u, v = (random.normal(size=spaces.size(space)) for space in (source, target))
            for linear, x in ((strong, u), (weak, v), (before, u), (after, v)):
                assert_equal(linear @ x, linear.sparse() @ x)
            assert_equal(sign * (before @ (weak @ v)), strong.T @ (after @ v))


@pytest.mark.parametrize("dimension", [1, 2, 3])
@seeded(12)
@given(data=st.data())
def test_exactness_adjointness_and_sparse_matrices_on_boxes(dimension, data):
    check_identities(data.draw(complexes(boxes(dimension))))


@seeded(15)
@given(complexes(trees()))
def test_exactness_adjointness_and_sparse_matrices_on_trees(spaces):
    check_identities(spaces)


def check_commuting_projections(mesh, operators):
    """On plane waves a sin(k·x + 1), whose derivatives are products of k, a and the cosine."""
    spaces, dimension = DeRhamComplex(mesh, operators), mesh.dimension
    k = np.where(mesh.periodic, 2 * np.pi / np.subtract(mesh.upper, mesh.lower), 1.3)
    a = np.array([1.0, -2.0, 0.7])[:dimension]

    def wave(space, amplitudes, shape):
        def function(x):
            profile = shape(sum(k[i] * x[i] for i in range(dimension)) + 1)
            return [amplitude * profile for amplitude in amplitudes]

        return spaces.project(space, function)

    cases = [("grad", "H1", [1], "Hcurl", k), ("div", "Hdiv", a, "L2", [k @ a])]
    if dimension == 2:
        cases.append(("curl", "H1", [1], "Hdiv", [k[1], -k[0]]))
        cases.append(("scalar_curl", "Hcurl", a, "L2", [k[0] * a[1] - k[1] * a[0]]))
    if dimension == 3:
        cases.append(("curl", "Hcurl", a, "Hdiv", np.cross(k, a)))
    for name, source, before, target, after in cases:
        found = getattr(spaces, name) @ wave(source, before, np.sin)
        assert_equal(found, wave(target, after, np.cos), 1e-13)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@seeded(10)
@given(data=st.data())
def test_projections_commute_on_boxes(dimension, data):
    check_commuting_projections(*data.draw(boxes(dimension)))


@seeded(10)
@given(trees())
def test_projections_commute_on_trees(tree):
    check_commuting_projections(*tree)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@seeded(10)
@given(data=st.data())
def test_point_values_of_the_gradient_are_the_sbp_derivative(dimension, data):
    """D = VΔ, in every direction of every element."""
    mesh, operators = data.draw(boxes(dimension))
    spaces = DeRhamComplex(mesh, operators)
    u = np.random.default_rng(0).normal(size=spaces.size("H1"))
    nodal = (spaces.point_values("H1") @ u).reshape(-1, *(one.points for one in operators))
    gradient = (spaces.point_values("Hcurl") @ (spaces.grad @ u)).reshape(-1, *nodal.shape)
    for axis, operator in enumerate(operators):
        expected = np.moveaxis(nodal, axis + 1, -1) @ operator.derivative.T
        expected /= mesh.element_widths[:, axis].reshape(-1, *[1] * dimension)
        assert_equal(np.moveaxis(gradient[axis], axis + 1, -1), expected)


@pytest.mark.parametrize("operator", [lobatto(1), strand(4, 8)], ids=["lobatto", "strand"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_betti_numbers_of_boxes_tori_and_mixed_periodicity(dimension, operator):
    for periodic in itertools.product([False, True], repeat=dimension):
        mesh = TreeMesh([0] * dimension, [1] * dimension, (2, 1, 1)[:dimension], periodic)
        expected = tuple(math.comb(sum(periodic), k) for k in range(dimension + 1))
        assert DeRhamComplex(mesh, operator).betti_numbers() == expected


@pytest.mark.parametrize(
    ("hole", "refine", "expected"),
    [
        (((1, 1), (2, 2)), [], (1, 1, 0)),
        (((1, 1), (2, 2)), [((0, 0), (1, 2)), ((0.9, 0.9), (1, 1))], (1, 1, 0)),
        (((1, 1, 0), (2, 2, 3)), [], (1, 1, 0, 0)),
        (((1, 1, 1), (2, 2, 2)), [], (1, 0, 1, 0)),
    ],
)
def test_betti_numbers_of_holes_tunnels_and_voids(hole, refine, expected):
    dimension = len(hole[0])
    mesh = TreeMesh([0] * dimension, [3] * dimension, 3, refine=refine, exclude=[hole])
    operator = strand(6, 12) if dimension == 2 else lobatto(3)
    assert DeRhamComplex(mesh, operator).betti_numbers() == expected
    # Lefschetz duality: relative to the whole boundary, they come in reverse order.
    assert DeRhamComplex(mesh, operator, essential=True).betti_numbers() == expected[::-1]


def test_two_opposite_essential_sides_leave_one_harmonic_field():
    spaces = DeRhamComplex(TreeMesh((0, 0), (1, 1), 2), lobatto(2), essential=["x_neg", "x_pos"])
    assert spaces.betti_numbers() == (0, 1, 0)


@seeded(15)
@given(trees(periodic=False))
def test_betti_numbers_of_trees_count_pieces_and_holes(tree):
    mesh, operators = tree
    filled = np.zeros((6, 6), dtype=bool)
    filled[tuple(1 + mesh.element_lower.astype(int).T)] = True
    pieces, holes = ndimage.label(filled)[1], ndimage.label(~filled, np.ones((3, 3)))[1] - 1
    assert DeRhamComplex(mesh, operators).betti_numbers() == (pieces, holes, 0)


def test_a_large_element_is_projected_in_slabs(monkeypatch):
    spaces = DeRhamComplex(TreeMesh((0, 0), (1, 2), (1, 2)), strand(2, 12))
    sizes = []

    def function(x):
        sizes.append(np.broadcast(*x).size)
        return np.exp(x[0] * x[1]), np.sin(x[0] + x[1])

    expected = spaces.project("Hcurl", function)
    sizes.clear()
    monkeypatch.setattr("sbpfdec.operators.derham.projection._BATCH", 120)
    assert_equal(spaces.project("Hcurl", function), expected, 1e-15)
    assert max(sizes) <= 120


@pytest.mark.parametrize("mass", ["collocated", "narrow"])
def test_masses_and_point_values_are_exact_for_polynomials(mass):
    mesh = TreeMesh.from_edges([[0, 0.3, 1], [0, 1.5, 2]], refine=[((0, 0), (0.3, 1))])
    spaces = DeRhamComplex(mesh, (strand(6, 13), lobatto(4)), mass=mass)
    points = np.random.default_rng(0).uniform(0, (1, 2), (50, 2))
    for space in ("H1", "L2"):
        u = spaces.project(space, lambda x: x[0] ** 2 * x[1])
        assert u @ (spaces.mass(space) @ u) == pytest.approx(8 / 15, rel=1e-12)
        assert_equal(spaces.evaluate(space, u, points), points[:, 0] ** 2 * points[:, 1])
    for space in ("Hcurl", "Hdiv"):
        u = spaces.project(space, lambda x: (x[0] * x[1], 3))
        assert u @ (spaces.mass(space) @ u) == pytest.approx(8 / 9 + 18, rel=1e-12)
        values, expected = spaces.point_values(space), spaces.nodes.prod(axis=1)
        assert_equal(values @ u, np.concatenate([expected, 3 + 0 * expected]))
        assert_equal(values.sparse() @ u, values @ u)
        assert_equal(spaces.evaluate(space, u, [[0.3, 1.5]]), np.array([[0.45], [3]]))


@pytest.mark.parametrize(
    ("essential", "expected"), [(True, [2, 5, 5, 8]), ((), [0, 1, 1, 2]), ("x_neg", [0.25, 1.25])]
)
def test_the_laplacian_has_the_eigenvalues_of_its_boundary_conditions(essential, expected):
    mesh = TreeMesh((0, 0), (np.pi, np.pi), refinement_level=1, refine=[((0, 0), (1, 1))])
    spaces = DeRhamComplex(mesh, lobatto(7), essential=essential)
    laplacian = (spaces.weak_div.sparse() @ spaces.grad.sparse()).toarray()
    found = np.sort(-np.linalg.eigvals(laplacian).real)
    assert_allclose(found[: len(expected)], expected, atol=1e-6)


def test_maps_compose_and_take_complex_and_strided_vectors():
    spaces = DeRhamComplex(TreeMesh((0, 0), (1, 1), 3), lobatto(2))
    columns = np.random.default_rng(0).normal(size=(spaces.size("H1"), 2))
    laplacian = spaces.weak_div @ spaces.grad
    expected = spaces.weak_div.sparse() @ spaces.grad.sparse() @ columns
    assert_equal(laplacian @ columns, expected)
    assert_equal(laplacian @ (columns @ [1, 1j]), expected @ [1, 1j])


def test_bad_arguments_are_named():
    line, square = TreeMesh(0, 1), TreeMesh((0, 0), (1, 1), periodic=(True, False))
    spaces = DeRhamComplex(square, lobatto(2))
    for error, message, call in [
        (ValueError, "space 'H2'", lambda: spaces.mass("H2")),
        (ValueError, "2 components", lambda: spaces.project("Hdiv", lambda x: x[0])),
        (ValueError, "finite", lambda: spaces.project("H1", lambda x: np.nan)),
        (TypeError, "function of x", lambda: spaces.project("H1", 1.0)),
        (ValueError, "vector of H1", lambda: spaces.evaluate("H1", [1.0], [[0, 0]])),
        (ValueError, "outside", lambda: spaces.evaluate("L2", np.ones(4), [[0, 2]])),
        (ValueError, "y_neg, y_pos", lambda: DeRhamComplex(square, lobatto(2), essential="x_neg")),
        (TypeError, "essential", lambda: DeRhamComplex(square, lobatto(2), essential=1)),
        (ValueError, "2D or 3D", lambda: DeRhamComplex(line, lobatto(2)).curl),
        (ValueError, "in 2D", lambda: DeRhamComplex(line, lobatto(2)).scalar_curl),
    ]:
        with pytest.raises(error, match=message):
            call()


@pytest.mark.parametrize(("elements", "uniform_error"), [(4, 6.7e-5), (8, 5.3e-6)])
def test_a_refined_patch_keeps_the_accuracy_of_a_standing_wave(elements, uniform_error):
    """The uniform mesh's errors are those of a dense model of the paper's scheme."""
    errors = []
    for refine in ([], [((-0.5, -0.5), (0, 0))]):
        mesh = TreeMesh((-1, -1), (1, 1), elements, periodic=True, refine=refine)
        spaces = DeRhamComplex(mesh, strand(6, 12))
        rate = [[None, -spaces.weak_curl.sparse()], [spaces.curl.sparse(), None]]
        b = spaces.project("H1", lambda x: np.cos(np.pi * x[0]) * np.cos(np.pi * x[1]))
        start = np.concatenate([b, np.zeros(spaces.size("Hdiv"))])
        end = expm_multiply(sparse.block_array(rate, format="csr"), start)
        error = end[: len(b)] - b * np.cos(np.sqrt(2) * np.pi)
        errors.append(np.sqrt(error @ (spaces.mass("H1") @ error)))
    assert errors[0] == pytest.approx(uniform_error, rel=0.01)
    assert errors[1] < 1.3 * uniform_error


def test_importing_the_operators_loads_neither_numba_nor_scipy():
    script = "import sys, sbpfdec.operators; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
