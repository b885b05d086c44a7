"""The same mathematical checks for every family, then what is special to each."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.polynomial import Legendre
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.operators.sbp.sbp_operator import SBPOperator
from sbpfdec.operators.sbp.strand import strand

SMALLEST = {2: 2, 4: 8, 6: 12, 8: 16}
CASES = [(strand, (o, n), o // 2) for o, m in SMALLEST.items() for n in (m, m + 1, 41, 384)]
CASES += [(strand, (6, 13, 342523 / 518400), 3), (strand, (8, 20, (0.7, -0.1, 0.75)), 4)]
CASES += [(lobatto, (n,), n) for n in (1, 2, 3, 4, 7, 12, 40, 100)]


@pytest.fixture(params=CASES, ids=lambda c: f"{c[0].__name__}{c[1]}", scope="module")
def case(request):
    family, arguments, degree = request.param
    return family(*arguments), degree


def differences(operator):
    return np.diff(np.eye(operator.points), axis=0)


def mass(operator):
    return operator.vandermonde.T * operator.weights @ operator.vandermonde


def test_summation_by_parts(case):
    operator, _ = case
    q = operator.weights[:, None] * operator.derivative
    assert_allclose(q + q.T, np.diag([-1, *[0] * (operator.points - 2), 1]), atol=1e-12, rtol=0)
    assert operator.is_sbp


def test_derivative_is_exact_to_the_measured_degree(case):
    operator, degree = case
    assert operator.degree == degree
    rounding = 5e-16 * np.abs(operator.derivative).sum(axis=1).max()
    for k in range(degree + 1):
        f = Legendre.basis(k, domain=(0, 1))
        error = operator.derivative @ f(operator.nodes) - f.deriv()(operator.nodes)
        assert np.abs(error).max() <= (k + 2) * rounding  # Evaluating f takes k roundings.


def test_quadrature_is_exact_to_twice_the_degree_less_one(case):
    operator, degree = case
    k = np.arange(2 * degree)
    assert_allclose(operator.nodes ** k[:, None] @ operator.weights, 1 / (k + 1), rtol=1e-13)


def test_mirror_symmetry(case):
    operator, _ = case
    assert_allclose(operator.nodes, 1 - operator.nodes[::-1], rtol=0, atol=2e-16)
    assert np.array_equal(operator.weights, operator.weights[::-1])
    assert np.array_equal(operator.derivative, -operator.derivative[::-1, ::-1])


def test_derivative_factors_through_differences(case):
    operator, _ = case
    scale = np.abs(operator.derivative).max()
    product = operator.vandermonde @ differences(operator)
    assert_allclose(product, operator.derivative, rtol=0, atol=2e-15 * scale)
    assert np.linalg.matrix_rank(operator.vandermonde) == operator.points - 1


def test_matrices_on_another_interval_give_the_same_operator(case):
    operator, degree = case
    copy = SBPOperator(3 * operator.nodes - 7, 3 * operator.weights, operator.derivative / 3)
    assert_allclose(copy.nodes, operator.nodes, rtol=0, atol=1e-15)
    assert_allclose(copy.weights, operator.weights, rtol=1e-15)
    assert_allclose(copy.derivative, operator.derivative, rtol=1e-15)
    assert copy.degree == degree
    assert copy.has_spurious_modes == (copy.narrow_term is None) == (degree < operator.points - 1)


@pytest.mark.parametrize(
    ("order", "weights", "stencil"),
    [
        (2, "1/2", "1/2"),
        (4, "17/48 59/48 43/48 49/48", "2/3 -1/12"),
        (6, "13649/43200 12013/8640 2711/4320 5359/4320 7877/8640 43801/43200", "3/4 -3/20 1/60"),
        (
            8,
            "1498139/5080320 1107307/725760 20761/80640 1304999/725760 299527/725760 "
            "103097/80640 670091/725760 5127739/5080320",
            "4/5 -1/5 4/105 -1/280",
        ),
    ],
)
def test_derived_weights_and_stencils_are_the_published_ones(order, weights, stencil):
    weights, stencil = ([float(Fraction(x)) for x in text.split()] for text in (weights, stencil))
    operator = strand(order, 33)
    assert (32 * operator.weights[: len(weights) + 1]).tolist() == [*weights, 1]
    assert (operator.derivative[16, 17 : 18 + len(stencil)] / 32).tolist() == [*stencil, 0]


def test_published_boundary_rows():
    assert_allclose(strand(4, 9).derivative[0, :5] / 8, [-24 / 17, 59 / 34, -4 / 17, -3 / 34, 0])
    first_row = [-1.58253351893912, 2.04489044241717, -0.18755991361086]
    assert_allclose(strand(6, 12).derivative[0, :3] / 11, first_row, rtol=0, atol=1e-14)


def test_free_parameters_are_entries_of_q():
    operator = strand(8, 16, [0.7, -0.1, Fraction(3, 4)])
    q = operator.weights[:, None] * operator.derivative
    assert_allclose([q[5, 6], q[5, 7], q[6, 7]], [0.7, -0.1, 0.75], rtol=1e-15)


def test_lobatto_closed_form():
    operator = lobatto(4)
    inner = np.sqrt(3 / 7)
    assert_allclose(2 * operator.nodes - 1, [-1, -inner, 0, inner, 1], rtol=0, atol=3e-16)
    assert_allclose(2 * operator.weights, [1 / 10, 49 / 90, 32 / 45, 49 / 90, 1 / 10], rtol=2e-15)
    assert operator.derivative[0, 0] == pytest.approx(-10, rel=1e-15)


@pytest.mark.parametrize("degree", [5, 12, 41])
def test_lobatto_nodes_mirror_exactly(degree):
    nodes = lobatto(degree).nodes
    assert np.array_equal(nodes, 1 - nodes[::-1])


@pytest.mark.parametrize("order", SMALLEST)
def test_bands_hold_exact_zeros_outside(order):
    operator = strand(order, 50)
    assert np.count_nonzero(operator.vandermonde[25]) == order
    assert np.count_nonzero(operator.vandermonde, axis=1).max() <= 3 * order // 2
    assert np.count_nonzero(mass(operator)[25]) == 2 * order - 1
    assert np.count_nonzero(operator.narrow_term[25]) == 2 * order - 1
    assert (np.abs(mass(operator) + operator.narrow_term)[25] > 1e-13).sum() == order - 1


def test_rounding_errors_in_a_users_matrix_do_not_widen_the_band():
    clean = strand(4, 30)
    dusty = SBPOperator(clean.nodes, clean.weights, clean.derivative + 1e-15)
    assert np.array_equal(dusty.vandermonde != 0, clean.vandermonde != 0)


def test_two_thousand_points():
    operator = strand(8, 2000)
    assert (operator.degree, operator.is_sbp) == (4, True)


def frequencies(operator, extra):
    """ω/π of the wave equation on [0, 1] with natural ends, without the constant mode."""
    scaled = differences(operator) / np.sqrt(operator.weights)
    return np.sqrt(np.linalg.eigvalsh(scaled.T @ (mass(operator) + extra) @ scaled)[1:]) / np.pi


def test_the_narrow_mass_removes_the_spurious_modes():
    operator = strand(6, 41)
    assert operator.has_spurious_modes
    assert_allclose(frequencies(operator, 0)[:6], [1, 1.739, 2, 3, 3.475, 4], atol=1e-3)
    assert_allclose(
        frequencies(operator, operator.narrow_term)[:5], [1, 2, 3, 4, 4.9999], atol=1e-4
    )


def test_the_narrow_mass_of_order_two_is_yees():
    operator = strand(2, 11)
    assert_allclose(mass(operator) + operator.narrow_term, 10 * np.eye(10), atol=1e-14)


def test_lobatto_has_no_spurious_modes():
    operator = lobatto(24)
    assert not operator.has_spurious_modes
    assert not operator.narrow_term.any()
    assert_allclose(frequencies(operator, 0)[:6], np.arange(1, 7), atol=1e-9)


def matrices(operator):
    return {name: getattr(operator, name).copy() for name in ("nodes", "weights", "derivative")}


def test_users_narrow_coefficients():
    built_in = strand(4, 12)
    own = SBPOperator(**matrices(built_in), narrow_coefficients={3: 18, 4: 144})
    assert np.array_equal(own.narrow_term, built_in.narrow_term)
    assert not SBPOperator(**matrices(built_in), narrow_coefficients={}).narrow_term.any()


def test_a_pair_that_is_not_sbp_needs_permission():
    pair = matrices(strand(6, 20)) | {"weights": strand(4, 20).weights}
    with pytest.raises(ValueError, match=r"SBP identity.*require_sbp=False"):
        SBPOperator(**pair)
    operator = SBPOperator(**pair, require_sbp=False, name="mixed")
    assert repr(operator) == "SBPOperator('mixed', points=20, degree=3, is_sbp=False)"


def test_arrays_are_read_only_copies_and_may_be_sparse():
    given = matrices(strand(2, 5))
    operator = SBPOperator(
        **given | {"derivative": csr_array(given["derivative"])}, narrow_coefficients={2: 4}
    )
    given["weights"][0] = 7
    assert operator.weights[0] == 1 / 8
    assert operator._fingerprint() == strand(2, 5)._fingerprint()
    with pytest.raises(ValueError, match="read-only"):
        operator.derivative[0, 0] = 1


def test_fingerprints_differ():
    operators = [strand(4, 12), strand(6, 12), strand(6, 12, 0.7049), strand(6, 13), lobatto(11)]
    assert len({operator._fingerprint() for operator in operators}) == len(operators)


GOOD = matrices(lobatto(3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes": [0]}, "nodes must be a sequence of at least 2"),
        ({"nodes": [0, 0.6, 0.4, 1]}, "nodes must increase strictly, but 0.4 follows 0.6"),
        ({"weights": np.eye(4)}, r"weights must have shape \(4,\)"),
        ({"derivative": np.eye(3)}, r"derivative must have shape \(4, 4\)"),
        ({"derivative": np.full((4, 4), np.nan)}, "derivative must be finite"),
        ({"weights": [0.5, 0.5, 0, 0]}, r"weights must be positive, but weights\[2\] is 0"),
        ({"weights": 2 * GOOD["weights"]}, "weights must sum to the length"),
        ({"weights": GOOD["weights"] + [1e-8, -1e-8, 0, 0]}, "SBP identity"),
        ({"derivative": GOOD["derivative"] + 1e-7 * np.eye(4)}, "exact for constants"),
        ({"derivative": 2 * GOOD["derivative"]}, "exact for linear functions"),
        ({"derivative": np.zeros((4, 4))}, "exact for linear functions"),
        ({"narrow_coefficients": {2: 4}}, "need equispaced nodes"),
    ],
)
def test_bad_matrices(change, message):
    with pytest.raises(ValueError, match=message):
        SBPOperator(**GOOD | change)


def test_a_dense_derivative_of_low_rank_is_refused():
    nodes = np.linspace(0, 1, 4)
    derivative = np.tile([-1.0, 0, 0, 1], (4, 1))  # The slope between the ends, at every node.
    weights = np.array([0.2, 0.3, 0.3, 0.2])
    with pytest.raises(ValueError, match="rank 3"):
        SBPOperator(nodes, weights, derivative, require_sbp=False)


@pytest.mark.parametrize("points", [21, 1201])
def test_a_banded_derivative_blind_to_the_sawtooth_is_refused(points):
    given = matrices(strand(2, points))
    given["derivative"][[0, -1]] = given["derivative"][[1, -2]]
    with pytest.raises(ValueError, match=f"rank {points - 1}"):
        SBPOperator(**given, require_sbp=False)


@pytest.mark.parametrize(
    ("family", "arguments", "error", "message"),
    [
        (strand, (5, 20), ValueError, "order must be 2, 4, 6 or 8, got 5"),
        (strand, (6, 11), ValueError, "points must be at least 12 for order 6, got 11"),
        (strand, (4, "12"), TypeError, "points must be an integer"),
        (strand, (4, 10**7), ValueError, "10,000,000 points needs about .* GiB"),
        (strand, (4, 12, [0.7]), ValueError, "no free entries"),
        (strand, (8, 16, 0.7), ValueError, r"length 3 for order 8 \(Q\[5,6\]"),
        (strand, (6, 12, np.nan), ValueError, "free_parameters must be finite"),
        (lobatto, (0,), ValueError, "degree must be at least 1"),
        (SBPOperator, ([0, 1j], [1, 1], np.eye(2)), TypeError, "nodes must be .* real numbers"),
    ],
)
def test_bad_arguments(family, arguments, error, message):
    with pytest.raises(error, match=message):
        family(*arguments)
