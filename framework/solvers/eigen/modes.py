"""`eigenmodes`: the resonances of a linear semidiscretization."""

import cmath
import math
import operator
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.structure import halves, is_lossless

if TYPE_CHECKING:
    from sbpfdec.solvers.eigen.problem import Eigenproblem, Found
    from sbpfdec.solvers.eigen.subspace import ReducedSystem


class Eigenmodes:
    """What `eigenmodes` returns. `modes[k]` is the state of mode k at t = 0.

    Attributes:
        frequencies: the angular frequencies ω in increasing order. With losses they are
            complex: a mode varies as exp(−iωt), so it decays if Im ω < 0.
        semi: the semidiscretization that the states belong to.
    """

    def __init__(
        self,
        semi: Semidiscretization,
        problem: "Eigenproblem | ReducedSystem",
        frequencies: NDArray[Any],
        vectors: NDArray[Any],
    ) -> None:
        self.semi, self.frequencies = semi, frequencies
        self._amplitudes = []
        for frequency, vector in zip(frequencies, vectors.T, strict=True):
            peak = vector[np.argmax(np.abs(vector))]
            amplitude = problem.amplitude(vector / peak, frequency)
            energy = semi.energy(np.ascontiguousarray(amplitude.real))
            self._amplitudes.append(amplitude / math.sqrt(energy if energy > 0 else 1))

    def __repr__(self) -> str:
        return f"Eigenmodes(frequencies={np.array2string(self.frequencies, separator=', ')})"

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, index: int) -> Floats:
        return self.state(index)

    def __iter__(self) -> Iterator[Floats]:
        return map(self.state, range(len(self)))

    def state(self, index: int, t: float = 0.0) -> Floats:
        """A mode at time `t`, with energy 1 at t = 0.

        A standing wave starts with all its energy in one field, and has moved it to the other
        after a quarter period, π / (2ω).
        """
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"index must be below the {len(self)} modes computed, got {index}")
        phase = cmath.exp(-1j * self.frequencies[index] * checks.finite("t", t))
        u = self.semi.scheme.storage.zeros()
        u[:] = (self._amplitudes[index] * phase).real
        return u


def eigenmodes(semi: Semidiscretization, count: int, near: float | None = None) -> Eigenmodes:
    """The `count` lowest modes that are not static, or those with ω nearest to `near`.

    A frequency is repeated as often as it has independent modes; −ω is not listed. Sources are
    ignored. An equation with losses needs `near`, and has complex frequencies.
    """
    if not isinstance(semi, Semidiscretization):
        raise TypeError(f"semi must be a Semidiscretization, got {semi!r}")
    count = checks.integer("count", count, minimum=1)
    target = 0.0 if near is None else checks.non_negative("near", near)
    system = semi.scheme.require_system("eigenmodes")
    system.layout.world.require_serial("eigenmodes")
    if not system.is_linear:
        raise ValueError(f"eigenmodes needs a linear equation, but {system.title} is not")
    lossless = halves(system) is not None or is_lossless(system)
    if not lossless and not target:
        raise ValueError(
            f"{system.title} does not keep its energy here, so its frequencies are complex and "
            "have no lowest: give near=, a positive ω to search around"
        )
    # Beyond the fastest mode the same ones are nearest, but ever harder to tell apart.
    target = min(target, system.spectral_bound)
    problem, (frequencies, vectors) = _search(semi, count, target, lossless)
    if len(frequencies) < count:
        where = "that are not static" if lossless else f"within a factor of 3.6 of near={near!r}"
        raise ValueError(
            f"count must be at most {len(frequencies)}, the number of modes {where}, got {count}"
        )
    if lossless and np.abs(frequencies.imag).max() <= 1e-7 * np.abs(frequencies).max():
        frequencies = frequencies.real
    order = np.argsort(frequencies.real, kind="stable")
    return Eigenmodes(semi, problem, frequencies[order], vectors[:, order])


def _search(
    semi: Semidiscretization, count: int, near: float, lossless: bool
) -> "tuple[Eigenproblem | ReducedSystem, Found]":
    from sbpfdec.solvers.eigen.arnoldi import search
    from sbpfdec.solvers.eigen.problem import Eigenproblem
    from sbpfdec.solvers.eigen.subspace import ReducedSystem, block_search

    system = semi.scheme.require_system("eigenmodes")
    split = halves(system)
    if split and all(split) and _is_costly_to_factor(semi):
        reduced = ReducedSystem(system, split, system.spectral_bound)
        if reduced.is_symmetric() and (found := block_search(reduced, count, near)):
            return reduced, found
    problem = Eigenproblem(system)
    return problem, search(problem, count, near, lossless)


def _is_costly_to_factor(semi: Semidiscretization) -> bool:
    """In 3D a factorisation costs about nodes², and a filter nodes × diameter / finest spacing."""
    mesh, gaps = semi.mesh, [np.diff(one.nodes).min() for one in semi.operators]
    finest = float((mesh.element_widths * gaps).min())
    return mesh.dimension == 3 and semi.n_nodes * finest > math.dist(mesh.lower, mesh.upper)
