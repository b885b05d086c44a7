import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from sbpfdec.operators.sbp.interpolation import hanging_interpolation, interpolation_matrix
from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.operators.sbp.sbp_operator import SBPOperator
from sbpfdec.operators.sbp.strand import strand

CASES = [(strand, a) for a in [(2, 2), (2, 3), (2, 9), (4, 8), (4, 21), (6, 12), (8, 16), (8, 99)]]
CASES += [(lobatto, (n,)) for n in (1, 2, 5, 12, 60)]
POSITIONS = np.linspace(0, 1, 1001)


@pytest.fixture(params=CASES, ids=lambda c: f"{c[0].__name__}{c[1]}", scope="module")
def operator(request):
    family, arguments = request.param
    return family(*arguments)


def polynomials(x, degree):
    return chebvander(2 * x - 1, degree)


def halves(operator):
    """The nodes and assembled weights of the fine side of a hanging face."""
    nodes = np.concatenate([operator.nodes / 2, 0.5 + operator.nodes[1:] / 2])
    rest = operator.points - 1
    return nodes, (np.pad(operator.weights, (0, rest)) + np.pad(operator.weights, (rest, 0))) / 2


def test_nodes_get_exact_unit_rows(operator):
    assert np.array_equal(interpolation_matrix(operator, operator.nodes), np.eye(operator.points))


def test_interpolation_is_exact_and_stable(operator):
    degree = min(2 * operator.degree, operator.points) - 1
    matrix = interpolation_matrix(operator, POSITIONS)
    exact = polynomials(POSITIONS, degree)
    assert_allclose(matrix @ polynomials(operator.nodes, degree), exact, rtol=0, atol=2e-13)
    assert np.abs(matrix).sum(axis=1).max() < 7  # The Lebesgue constant of 8 equal steps is 6.93.


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_local_interpolation_has_the_interior_order(order):
    def error(points):
        operator = strand(order, points)
        values = interpolation_matrix(operator, POSITIONS) @ np.exp(3 * operator.nodes)
        return np.abs(values - np.exp(3 * POSITIONS)).max()

    assert np.log2(error(33) / error(65)) == pytest.approx(order, abs=0.3)


def test_no_positions_and_positions_outside():
    assert interpolation_matrix(lobatto(3), []).shape == (0, 4)
    with pytest.raises(ValueError, match=r"xi must lie in \[0, 1\], got 1.5"):
        interpolation_matrix(lobatto(3), [0.5, 1.5])


def test_hanging_interpolation_meets_its_conditions(operator):
    matrix, p = hanging_interpolation(operator), operator.degree
    fine, fine_weights = halves(operator)
    assert np.array_equal(matrix[[0, -1]], np.eye(operator.points)[[0, -1]])
    assert_allclose(matrix, matrix[::-1, ::-1], rtol=0, atol=2e-13)
    assert_allclose(matrix.sum(axis=1), 1, rtol=0, atol=2e-15)
    assert_allclose(matrix @ polynomials(operator.nodes, p), polynomials(fine, p), atol=2e-13)
    moments = matrix.T * fine_weights @ polynomials(fine, p - 1)
    expected = operator.weights[:, None] * polynomials(operator.nodes, p - 1)
    assert_allclose(moments, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("arguments", [(4, 9), (6, 12), (6, 15)])
def test_hanging_interpolation_is_the_nearest_to_local_interpolation(arguments):
    operator = strand(*arguments)
    fine, fine_weights = halves(operator)
    local = np.zeros((len(fine), operator.points))
    for row, x in zip(local, fine, strict=True):
        distances = np.abs(operator.nodes - x) + 1e-9 * np.abs(operator.nodes - 0.5)
        near = np.argsort(distances)[: operator.degree + 1]
        row[near] = np.linalg.inv(np.vander(operator.nodes[near] - x))[-1]
    change = (hanging_interpolation(operator) - local)[1:-1]
    exactness = np.kron(np.eye(len(change)), polynomials(operator.nodes, operator.degree).T)
    tests = (polynomials(fine, operator.degree - 1).T * fine_weights)[:, 1:-1]
    allowed = null_space(np.vstack([exactness, np.kron(tests, np.eye(operator.points))]))
    assert np.abs(change).max() > 1e-3
    assert np.abs(change.ravel() @ allowed).max() < 1e-13


def test_a_pair_that_is_not_sbp_keeps_its_exactness():
    sixth = strand(6, 14)
    operator = SBPOperator(sixth.nodes, strand(4, 14).weights, sixth.derivative, require_sbp=False)
    values = hanging_interpolation(operator) @ polynomials(operator.nodes, 3)
    assert_allclose(values, polynomials(halves(operator)[0], 3), rtol=0, atol=1e-14)


def test_hanging_interpolation_is_cached_and_read_only(operator):
    assert hanging_interpolation(operator) is hanging_interpolation(operator)
    assert not hanging_interpolation(operator).flags.writeable
