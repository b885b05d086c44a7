"""The Legendre-Gauss-Lobatto collocation derivative, the SBP operator of spectral elements."""

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.checks import integer
from sbpfdec.operators.sbp.sbp_operator import SBPOperator, check_size


def lobatto(degree: int) -> SBPOperator:
    """The derivative of the polynomial of this `degree` through `degree + 1` Lobatto nodes."""
    degree = integer("degree", degree, 1)
    check_size(degree + 1)
    nodes = _nodes(degree)
    legendre = _legendre(degree, 2 * nodes - 1)[1]
    weights = 1 / (degree * (degree + 1) * legendre**2)

    distances = nodes[:, None] - nodes
    np.fill_diagonal(distances, np.inf)
    derivative = legendre[:, None] / (legendre * distances)
    # Taking the diagonal from the row sums keeps the derivative of a constant at round-off.
    diagonal = -derivative.sum(axis=1)
    np.fill_diagonal(derivative, (diagonal - diagonal[::-1]) / 2)
    return SBPOperator(nodes, weights, derivative, name="lobatto")


def _nodes(degree: int) -> Floats:
    """The nodes on [0, 1], each exactly one minus its mirror image."""
    # The inner ones are the zeros of a Jacobi (1, 1) polynomial: the eigenvalues of its recurrence.
    k = np.arange(1, degree - 1)
    recurrence = np.diag(np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3))), -1)
    x = np.concatenate([[-1.0], np.linalg.eigvalsh(recurrence)[: degree - 1], [1.0]])
    before, legendre = _legendre(degree, x)
    x -= (x * legendre - before) / ((degree + 1) * legendre)  # Newton's step gives the last bits.
    nodes: Floats = 0.5 + (x - x[::-1]) / 4
    half = (degree + 1) // 2
    nodes[:half] = 1 - nodes[::-1][:half]
    return nodes


def _legendre(degree: int, x: Floats) -> tuple[Floats, Floats]:
    """The Legendre polynomials of `degree - 1` and `degree` at `x`."""
    before, current = np.ones_like(x), x
    for n in range(1, degree):
        before, current = current, ((2 * n + 1) * x * current - n * before) / (n + 1)
    return before, current
