"""Interpolation of nodal values: at any position, and onto the fine side of a hanging face."""

import functools
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.sbp.sbp_operator import SBPOperator

# One-sided interpolation on more equispaced nodes than this amplifies errors over 18 times.
_WIDEST_LOCAL = 10
# A position this close to a node is that node.
_ROUNDING = 2.0**-51

_hanging_cache: WeakKeyDictionary[SBPOperator, Floats] = WeakKeyDictionary()


class Interpolant(Protocol):
    """What interpolation needs to know of an operator, which a stored file also tells."""

    @property
    def nodes(self) -> Floats: ...
    @property
    def degree(self) -> int: ...


def interpolation_matrix(operator: Interpolant, xi: ArrayLike) -> Floats:
    """The (len(xi), points) matrix that takes nodal values to values at `xi` in [0, 1].

    A polynomial operator uses all its nodes. A finite difference operator of boundary order p
    uses the 2p nodes around each position, which keeps its interior order.
    """
    return _dense(len(operator.nodes), *interpolation_stencils(operator, xi))


def interpolation_stencils(operator: Interpolant, xi: ArrayLike) -> tuple[Ints, Floats]:
    """The band of `interpolation_matrix`: each row's first column, and its entries from there."""
    x = np.asarray(xi, dtype=np.float64).reshape(-1)
    outside = ~(np.abs(x - 0.5) <= 0.5 + 1e-12)
    if outside.any():
        raise ValueError(f"xi must lie in [0, 1], got {x[outside][0]}")
    nodes, degree = operator.nodes, operator.degree
    width = min(max(degree + 1, min(2 * degree, _WIDEST_LOCAL)), len(nodes))
    starts = np.minimum(np.maximum(nodes.searchsorted(x) - width // 2, 0), len(nodes) - width)
    return starts, _lagrange(nodes, x, starts, width)


def _dense(points: int, starts: Ints, band: Floats) -> Floats:
    matrix = np.zeros((len(band), points))
    np.put_along_axis(matrix, starts[:, None] + np.arange(band.shape[1]), band, axis=1)
    return matrix


def _lagrange(nodes: Floats, x: Floats, starts: Ints, width: int) -> Floats:
    """Row i interpolates at `x[i]` on the `width` nodes from `starts[i]` on."""
    windows, weights = _windows(np.asarray(nodes, np.float64).tobytes(), width)
    distances = x[:, None] - windows[starts]
    at_node = np.abs(distances) <= _ROUNDING
    terms = weights[starts] / np.where(at_node, 1.0, distances)
    terms = np.where(at_node.any(axis=1, keepdims=True), at_node, terms)
    return np.asarray(terms / terms.sum(axis=1, keepdims=True))


@functools.lru_cache(maxsize=16)
def _windows(nodes: bytes, width: int) -> tuple[Floats, Floats]:
    """Each run of `width` nodes, and its barycentric weights."""
    windows = sliding_window_view(np.frombuffer(nodes), width)
    return windows, _barycentric_weights(windows)


def _barycentric_weights(nodes: Floats) -> Floats:
    """For each row of increasing nodes, `1 / Π_(k ≠ j) (x_j - x_k)` up to a common factor."""
    width = nodes.shape[1]
    # Logarithms of distances on an interval of length 4 keep the products in range at any degree.
    scaled = 4 * nodes / (nodes[:, -1:] - nodes[:, :1])
    distances = np.abs(scaled[:, :, None] - scaled[:, None, :]) + np.eye(width)
    weights: Floats = (-1.0) ** np.arange(width) * np.exp(-np.log(distances).sum(axis=2))
    return weights


def hanging_interpolation(operator: SBPOperator) -> Floats:
    """The read-only (2N + 1, N + 1) matrix P from a coarse face's nodes to those of its halves.

    The halves' shared node comes once. P keeps the end points, is exact to the operator's degree
    p, and has `Pᵀ W_fine xᵏ = W_coarse xᵏ` for k < p, which makes the weak derivative consistent
    on the face. Among such matrices it is the nearest to interpolation on p + 1 nodes.
    """
    if operator not in _hanging_cache:
        fine = np.concatenate([operator.nodes, 1 + operator.nodes[1:]]) / 2
        matrix = _narrowest_interpolation(operator, fine)
        if operator.degree < operator.points - 1:
            matrix[1:-1] += _moment_correction(operator, fine, matrix)
        matrix.setflags(write=False)
        _hanging_cache[operator] = matrix
    return _hanging_cache[operator]


def _narrowest_interpolation(operator: SBPOperator, x: Floats) -> Floats:
    """Interpolation on the p + 1 nearest nodes.

    Starting from 2p nodes instead makes the error of E on a refined patch up to 3 times larger.
    """
    nodes, width = operator.nodes, operator.degree + 1
    switches = (nodes[:-width] + nodes[width:]) / 2
    # Ties go toward the middle, and there both ways, so that mirror symmetry is kept.
    nudged = (x + np.where(left, 1e-12, -1e-12) for left in (x < 0.5, x <= 0.5))
    first, second = (
        _dense(len(nodes), starts, _lagrange(nodes, x, starts, width))
        for starts in (np.searchsorted(switches, position) for position in nudged)
    )
    return (first + second) / 2


def _moment_correction(operator: SBPOperator, fine: Floats, local: Floats) -> Floats:
    """The smallest change to the inner rows of `local` that meets the moment conditions."""
    from numpy.polynomial.legendre import legvander

    fine_weights = np.zeros(len(fine))
    fine_weights[: operator.points] += operator.weights / 2
    fine_weights[operator.points - 1 :] += operator.weights / 2
    polynomials = legvander(2 * operator.nodes - 1, operator.degree)
    fine_moments = legvander(2 * fine - 1, operator.degree - 1).T * fine_weights
    residual = polynomials[:, :-1].T * operator.weights - fine_moments @ local
    # An SBP quadrature is exact to degree 2p - 1, so the residual vanishes on polynomials and the
    # change keeps their exactness. For any other pair, exactness is given priority here.
    basis = np.linalg.qr(polynomials)[0]
    residual -= residual @ basis @ basis.T
    return np.asarray(np.linalg.lstsq(fine_moments[:, 1:-1], residual)[0], dtype=np.float64)
