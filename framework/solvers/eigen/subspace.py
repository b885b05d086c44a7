"""Modes without a matrix: subspace iteration with a Chebyshev filter, on the kernels.

A block of vectors holds every copy of a multiple eigenvalue, so no second search is needed.
"""

import math

import numpy as np
import scipy.linalg

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.program import Program, averaging, compiled
from sbpfdec.operators.kernels.schedule import Operation, Schedule, Stage
from sbpfdec.schemes.fdec.system import System
from sbpfdec.solvers.eigen.problem import Found, masses
from sbpfdec.solvers.harmonic.factorisation import Numbers
from sbpfdec.timeintegrators.structure import Halves

_RESIDUAL = 1e-6  # relative; its square bounds the error of an eigenvalue
_MOST_ROUNDS = 30
_BLOCKS_IN_MEMORY = 5


class ReducedSystem:
    """S = −A² on the weak half, whose eigenvalues are ω² and at most `bound`.

    A block holds one vector in each row.
    """

    def __init__(self, system: System, split: Halves, fastest: float) -> None:
        self._system, self.bound = system, fastest**2
        storage = self._storage = system.storage
        self._weak = split.weak
        self._own = np.concatenate([np.arange(*storage.offsets[i : i + 2]) for i in split.weak])
        self.size = len(self._own)
        self._forth, self._back = (
            system.program({i: system.rates[i] for i in half}, forced=False) for half in split
        )
        self._mass = Program(system.layout, compiled(storage, storage, masses(system, split.weak)))
        self._join = Operation(Program(system.layout, joinings=averaging(storage, split.weak)))
        self._x, self._y = storage.zeros(), storage.zeros()
        self._random = np.random.default_rng(0)

    def noise(self, count: int) -> Floats:
        checks.fits_in_memory(
            f"a search among {count:,} modes", _BLOCKS_IN_MEMORY * 8.0 * count * self.size
        )
        storage, layout, x = self._storage, self._system.layout, self._x
        block = np.empty((count, self.size))
        for row in block:
            for index in self._weak:
                shape = (layout.count, *layout.shape(storage.components[index].kinds))
                storage.write(x, index, slice(None), self._random.standard_normal(shape))
            self._join(x, x)
            row[:] = x[self._own]
        return block

    def times(self, block: Floats) -> Floats:
        return self._each(block, Schedule(self._step(self._x, self._y, -1.0, 0.0, 0.0)), self._y)

    def with_mass(self, block: Floats) -> Floats:
        return self._each(block, Schedule([Stage(self._mass, self._x, self._y)]), self._y)

    def is_symmetric(self) -> bool:
        block = self.noise(2)
        matrix = self.with_mass(block) @ self.times(block).T
        return bool(abs(matrix[0, 1] - matrix[1, 0]) <= 1e-11 * np.abs(matrix).max())

    def filtered(self, block: Floats, cut: float) -> Floats:
        """S T(S) block, where the Chebyshev polynomial T is small from `cut` to `bound`.

        The factor S removes the static fields that rounding brought in, and T must not raise
        the next such errors to the size of the modes.
        """
        x, y, width = self._x, self._y, self.bound - cut
        middle, growth = (self.bound + cut) / width, min(1e7 * self.bound / cut, 1e12)
        pairs = math.ceil(math.acosh(growth) / math.acosh(middle) / 2)
        stages = self._step(x, y, -1.0, 0.0, 0.0) + self._step(y, x, 2 / width, middle, 0.0)
        for source, target in ((x, y), (y, x)):
            stages += self._step(source, target, 4 / width, 2 * middle, -1.0)
        result = self._each(block, Schedule(stages[:4] + stages[4:] * (pairs - 1)), x)
        return np.asarray(result / np.linalg.norm(result, axis=1, keepdims=True))

    def amplitude(self, vector: Floats, frequency: complex) -> Numbers:
        """The complex state φ for which Re(φ exp(−iωt)) solves the system."""
        state, rate = self._storage.zeros(), self._storage.zeros()
        state[self._own] = vector
        self._join(state, state)
        Operation(self._forth)(rate, state)
        return np.asarray(state + rate * (1j / frequency))

    def _step(self, source: Floats, target: Floats, c: float, a: float, b: float) -> list[Stage]:
        """target = a source + b target − c S source."""
        return [
            Stage(self._forth, source, source),
            Stage(self._back, source, target, c, source, a, target, b),
        ]

    def _each(self, block: Floats, schedule: Schedule, output: Floats) -> Floats:
        result = np.empty_like(block)
        for given, row in zip(block, result, strict=True):
            self._x[self._own] = given
            schedule.run()
            row[:] = output[self._own]
        return result


def block_search(reduced: ReducedSystem, count: int, near: float) -> Found | None:
    """The `count` modes nearest to ω = `near`, by finding all up to there. None if they are too
    large a part of the spectrum for a filter to separate."""
    block: Floats = np.empty((0, reduced.size))
    wanted, cut = count, reduced.bound / 50
    for _ in range(_MOST_ROUNDS):
        if cut > reduced.bound / 2 or 8 * wanted > reduced.size:
            return None
        if len(block) < 2 * wanted + 4:
            block = np.vstack([block, reduced.noise(2 * wanted + 4 - len(block))])
        values, block, residuals = _ritz_pairs(reduced, reduced.filtered(block, cut))
        if values[0] <= 0:
            return None
        frequencies = np.sqrt(values)
        nearest = np.argsort(np.abs(frequencies[:wanted] - near), kind="stable")[:count]
        reach = np.abs(frequencies[nearest] - near).max()
        # Ritz values lie above the eigenvalues, so too few wanted ones show early.
        if frequencies[wanted - 1] < (near + reach) * (1 - 1e-9):
            wanted = min(int(np.searchsorted(frequencies, near + reach)) + 1, len(values))
        elif (residuals[:wanted] <= _RESIDUAL * values[:wanted]).all():
            return Found(frequencies[nearest], block[nearest].T)
        cut = 2 * float(values[wanted - 1])
    return None


def _ritz_pairs(reduced: ReducedSystem, block: Floats) -> tuple[Floats, Floats, Floats]:
    """The best values and vectors within the block's span, and the norms of their residuals."""
    basis = scipy.linalg.qr(block.T, mode="economic", overwrite_a=True, check_finite=False)[0]
    block = np.asarray(basis.T, np.float64)
    tests, images = reduced.with_mass(block), reduced.times(block)
    values, mixing = scipy.linalg.eigh(tests @ images.T, tests @ block.T)
    del tests, basis
    block, images = mixing.T @ block, mixing.T @ images
    images -= values[:, None] * block
    return values, block, np.sqrt(np.abs(np.vecdot(images, reduced.with_mass(images))))
