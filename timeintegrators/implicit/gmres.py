"""Restarted GMRES for vectors that are spread over the ranks."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.world import World
from sbpfdec.operators.kernels.memory.layout import aligned_zeros

Map: TypeAlias = Callable[[Floats, Floats], None]  # (target, source)

TOLERANCE = 2e-16
_RESTART = 24
_GAIN_PER_CYCLE = 1e-6  # Beyond this, one pass of Gram–Schmidt loses its orthogonality.
_PATIENCE = 20  # cycles, in which the residual must fall by a thousandth of itself


class NotConverged(ValueError):
    """A system of equations could not be solved."""


class Gmres:
    """Minimises the residual in the inner product of `mass`, which each rank applies to its part.

    SciPy's has neither that product nor reductions across ranks.
    """

    def __init__(self, world: World, shape: tuple[int, ...], mass: Map) -> None:
        self._world, self._mass = world, mass
        vectors = aligned_zeros((_RESTART + 2) * math.prod(shape)).reshape(-1, *shape)
        self._work, self._basis = vectors[0], vectors[1:]

    def solve(self, operator: Map, residual: Floats, inverse: Map | None = None) -> Floats:
        """The solution to round-off, from a guess of zero. `residual`, the right-hand side, is
        overwritten; `inverse` approximates the operator's."""
        largest = float(np.abs(residual).max())
        scale = self._world.max(largest if largest < math.inf else math.inf)
        if not 0 < scale < math.inf:
            return residual
        residual /= scale  # Squares must neither overflow nor underflow.
        solution, norms = np.zeros_like(residual), [self._norm(residual)]
        target = TOLERANCE * norms[0]
        while norms[-1] > target:
            correction, estimate = self._cycle(operator, inverse, residual, norms[-1], target)
            solution += correction
            if estimate <= target:
                break
            # An updated residual, unlike a recomputed one, falls below the solution's round-off.
            operator(self._work, correction)
            residual -= self._work
            norms.append(self._norm(residual))
            earlier = norms[-_PATIENCE] if len(norms) > _PATIENCE else math.inf
            if not norms[-1] < 0.999 * earlier:
                raise NotConverged(f"their residual stalls at {norms[-1] / norms[0]:.1e}")
        solution *= scale
        return solution

    def _products(self, vectors: Floats, other: Floats) -> Floats:
        self._mass(self._work, other)
        products: Floats = vectors.reshape(-1, other.size) @ self._work.ravel()
        return self._world.sum(products)

    def _norm(self, vector: Floats) -> float:
        return math.sqrt(abs(self._products(vector, vector)[0]))

    def _cycle(
        self, operator: Map, inverse: Map | None, residual: Floats, norm: float, target: float
    ) -> tuple[Floats, float]:
        """A correction, and the norm of the residual that it leaves."""
        basis, directions = self._basis, []
        hessenberg = np.zeros((_RESTART + 1, _RESTART))
        null = np.ones(_RESTART + 1)  # Its left null vector gives the residual without a solve.
        np.divide(residual, norm, out=basis[0])
        for count in range(1, _RESTART + 1):
            known, new, direction = basis[:count], basis[count], basis[count - 1]
            if inverse:
                directions.append(direction := np.zeros_like(new))
                inverse(direction, known[-1])
            operator(new, direction)
            column = hessenberg[:count, count - 1] = self._products(known, new)
            np.dot(column, known.reshape(count, -1), out=self._work.ravel())
            new -= self._work
            length = hessenberg[count, count - 1] = self._norm(new)
            if not math.isfinite(length):
                raise NotConverged("their matrix is singular, or too large for floating point")
            null[count] = -(null[:count] @ column) / length if length else math.inf
            # Ranks with different processors may round differently, but must stop together.
            gain = self._world.max(1 / math.hypot(*null[: count + 1]))
            if gain <= max(target / norm, _GAIN_PER_CYCLE):
                break
            new /= length
        matrix, first = hessenberg[: count + 1, :count], norm * np.eye(count + 1)[0]
        weights = np.linalg.lstsq(matrix, first)[0]
        weights, left = self._world.broadcast((weights, math.hypot(*first - matrix @ weights)))
        vectors = np.array(directions) if inverse else basis[:count]
        return (weights @ vectors.reshape(count, -1)).reshape(residual.shape), left
