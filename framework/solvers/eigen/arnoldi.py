"""Arnoldi's method on a filter, repeated until no wanted mode is missing."""

import math

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigs

from sbpfdec.solvers.eigen.lanczos import lowest
from sbpfdec.solvers.eigen.problem import Eigenproblem, Filter, Found
from sbpfdec.solvers.harmonic.factorisation import Numbers

# Relative to the problem's scale: slower modes count as static. The low pass peaks at its square
# root, so that its gain there is that at the scale itself.
_STATIC = 1e-4
_DENSE_SIZE = 120
_TIE = 1e-7


def search(problem: Eigenproblem, count: int, near: float, tolerance: float) -> Found:
    """The `count` lossless modes nearest to ω = `near`, in any order, or as many as there are.
    The lowest ones' vectors may have a relative residual of `tolerance`."""
    if not problem.scale:
        return Found(np.zeros(0), np.zeros((problem.size, 0)))
    static = _STATIC * problem.scale
    if near > problem.scale:
        band = _Search(problem, problem.band_pass(near), near, count)
        band.extend(count)
        # A wide band would need the gain of very slow modes, which very fast ones have too.
        if len(band.found.frequencies) == count and band.found.frequencies.real.max() < 1.5 * near:
            return band.run()
        del band
    low_pass = problem.low_pass(math.sqrt(static * problem.scale))
    found = None if near else lowest(problem, low_pass, count, tolerance)
    if found and found.frequencies.min() >= static:
        return found
    return _Search(problem, low_pass, near, count).run()


class _Search:
    """An invariant subspace that grows by the filter's dominant directions outside it.

    One Krylov space holds a single copy of a multiple eigenvalue, but for round-off. So the
    search ends only when a fresh start, away from all that is known, finds nothing better.
    """

    def __init__(self, problem: Eigenproblem, passed: Filter, near: float, count: int) -> None:
        self._problem, self._filter, self._near, self._count = problem, passed, near, count
        self._static = _STATIC * problem.scale
        self._basis: Numbers = np.zeros((problem.size, 0), passed.dtype)
        self._random = np.random.default_rng(0)
        self._exhausted = False
        self.found = Found(np.zeros(0), self._basis)

    def run(self) -> Found:
        """Look at every mode that may be among the nearest."""
        more = 1
        while not self._exhausted:
            missing = self._count - len(self.found.frequencies)
            if not self.extend(max(missing, more), self._least_gain()):
                break
            more = more if missing else min(2 * more, 16)
        return self.found

    def extend(self, count: int, least_gain: float = 0.0) -> bool:
        """Add up to `count` directions, unless none has more than the `least_gain`."""
        gains, vectors = self._dominant(count)
        if not gains.max() > least_gain * (1 + _TIE):
            return False
        vectors = vectors[:, gains > least_gain]
        if self._filter.dtype is float:
            vectors = np.hstack([vectors.real, vectors.imag])
        fresh = scipy.linalg.orth(self._outside(self._outside(vectors)), rcond=1e-3)
        self._basis = np.hstack([self._basis, fresh])
        frequencies, vectors = self._ritz_pairs()
        is_static = np.abs(frequencies) < self._static
        self._exhausted = bool(is_static.any()) or len(frequencies) >= self._problem.size
        wanted = np.flatnonzero(~is_static & ((frequencies.real > 0) | (self._problem.power == 2)))
        order = np.argsort(np.abs(frequencies[wanted] - self._near), kind="stable")
        nearest = wanted[order[: self._count]]
        self.found = Found(frequencies[nearest], vectors[:, nearest])
        return True

    def _least_gain(self) -> float:
        """A mode with less gain is further from the target than those found."""
        if len(self.found.frequencies) < self._count:
            return 0.0
        reach = float(np.abs(self.found.frequencies - self._near).max())
        ends = max(self._near - reach, self._static), self._near + reach
        return min(map(self._filter.gain, ends))

    def _outside(self, vectors: Numbers) -> Numbers:
        return np.asarray(vectors - self._basis @ (self._basis.T @ vectors.conj()).conj())

    def _dominant(self, count: int) -> tuple[Numbers, Numbers]:
        size, dtype = self._problem.size, self._filter.dtype

        def apply(vectors: Numbers) -> Numbers:
            return self._outside(self._filter.apply(self._outside(vectors)))

        if size <= max(_DENSE_SIZE, 4 * (count + self._basis.shape[1])):
            rest: Numbers = scipy.linalg.null_space(self._basis.conj().T).astype(dtype)
            values, vectors = np.linalg.eig(rest.conj().T @ apply(rest))
            largest = np.argsort(-np.abs(values))[:count]
            return np.abs(values[largest]), rest @ vectors[:, largest]
        start = apply(self._random.standard_normal(size).astype(dtype))
        operator: LinearOperator = LinearOperator((size, size), matvec=apply, dtype=dtype)
        values, vectors = eigs(operator, count, v0=start, tol=1e-11)
        return np.abs(values), vectors

    def _ritz_pairs(self) -> Found:
        """In the mass inner product, where B is usually symmetric and errors enter squared."""
        basis, problem = self._basis, self._problem
        tests = (problem.mass @ basis).conj().T
        matrix, mass = tests @ (problem @ basis), tests @ basis
        if np.abs(matrix - matrix.conj().T).max() <= 1e-9 * np.abs(matrix).max():
            values, vectors = scipy.linalg.eigh(matrix, mass)
        else:
            values, vectors = scipy.linalg.eig(matrix, mass)
        return Found(values.astype(complex) ** (1 / problem.power), basis @ vectors)
