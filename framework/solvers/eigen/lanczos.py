"""The lowest modes of a Hermitian problem, by Lanczos's method on a block of vectors.

A block as wide as the count holds every copy of a multiple eigenvalue that can matter, so one
search is enough. That makes it the fastest way to a few bands.
"""

import numpy as np
import scipy.linalg

from sbpfdec.solvers.eigen.problem import Eigenproblem, Filter, Found
from sbpfdec.solvers.harmonic.factorisation import Numbers

_FEWEST_STEPS, _MOST_STEPS = 8, 24
_BEST_GAIN = 30.0  # about the most by which one step lessens a residual


def lowest(problem: Eigenproblem, passed: Filter, count: int, tolerance: float) -> Found | None:
    """The modes with the most gain, or None if the problem does not suit the method. The square
    of the relative residual `tolerance` is about the error of their frequencies."""
    if problem.power != 2 or problem.size < 2 * _MOST_STEPS * count:
        return None
    noise = np.random.default_rng(0).standard_normal((problem.size, count))
    basis, tests = np.empty((2, _MOST_STEPS * count, problem.size), passed.dtype)
    block = passed.apply(noise.astype(passed.dtype))
    matrix: Numbers = np.zeros((len(basis), len(basis)), passed.dtype)
    check = _FEWEST_STEPS
    for step in range(_MOST_STEPS):
        done, new = step * count, slice(step * count, (step + 1) * count)
        weighted = (problem.mass @ block).conj().T
        try:
            factor = np.linalg.cholesky(weighted @ block)
        except np.linalg.LinAlgError:
            return None
        if step >= check:
            gains, mixing = (one[..., -count:] for one in np.linalg.eigh(matrix[:done, :done], "U"))
            residuals = np.linalg.norm(factor.conj().T @ mixing[-count:], axis=0) / gains
            if residuals.max() <= tolerance:
                return _verified(problem, basis[:done].T @ mixing)
            check = step + np.log(residuals.max() / tolerance) / np.log(_BEST_GAIN)
        inverse = np.linalg.inv(factor)
        basis[new], tests[new] = inverse.conj() @ block.T, inverse @ weighted
        block = passed.apply(basis[new].T)
        for _ in range(2):  # Gram–Schmidt needs repeating to stay orthogonal.
            shares = tests[: new.stop] @ block
            block = block - basis[: new.stop].T @ shares
            matrix[: new.stop, new] += shares
    return None


def _verified(problem: Eigenproblem, vectors: Numbers) -> Found | None:
    """The modes in the span, if the problem has turned out to be Hermitian."""
    tests = (problem.mass @ vectors).conj().T
    matrix, mass = tests @ (problem @ vectors), tests @ vectors
    is_orthonormal = np.abs(mass - np.eye(len(mass))).max() <= 1e-3
    if not is_orthonormal or np.abs(matrix - matrix.conj().T).max() > 1e-9 * np.abs(matrix).max():
        return None
    values, mixing = scipy.linalg.eigh(matrix, mass)
    return Found(np.sqrt(values), vectors @ mixing) if values[0] > 0 else None
