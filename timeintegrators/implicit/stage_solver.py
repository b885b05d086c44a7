"""The base of the solvers for the stage equations of a Gauss–Legendre step."""

import abc
import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.program import Program, compiled
from sbpfdec.timeintegrators.integrator import Stepper

Complexes = NDArray[np.complex128]

# Costs are rough nanoseconds. They are constants, not timings, so that a run can be repeated.
SWEEP_COST = 0.4  # of one stage, for each entry of the state that it writes
CALL_COST = 3e3  # of one call to NumPy or to a kernel


class Tableau(NamedTuple):
    """A Butcher tableau, and the eigenvalues of `a` that have no negative imaginary part.

    In the real `basis`, `a` multiplies one coordinate by each real pole, and two coordinates,
    read as a complex number, by each complex one.
    """

    a: Floats
    b: Floats
    c: Floats
    poles: Complexes
    basis: Floats


@functools.cache
def gauss_tableau(stages: int) -> Tableau:
    """Collocation at the Gauss points of [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(stages)
    c, powers = (1 + points) / 2, np.arange(1, stages + 1)
    a = np.linalg.solve(c ** (powers[:, None] - 1), c ** powers[:, None] / powers[:, None]).T
    poles, vectors = np.linalg.eig(a)
    kept, basis = poles.imag >= 0, []
    for pole, vector in zip(poles[kept], vectors.T[kept], strict=True):
        basis += [vector.real, -vector.imag] if pole.imag else [vector.real]
    return Tableau(a.astype(float), weights / 2, c, poles[kept].astype(complex), np.array(basis).T)


class StageSolver(abc.ABC):
    """One way to solve the stage equations. It prepares nothing until it is used.

    Attributes:
        entries: the approximate length of a rank's state. It is the same on every rank.
    """

    def __init__(self, stepper: Stepper, tableau: Tableau) -> None:
        self.stepper, self.tableau = stepper, tableau
        self.system, self.u, self.radius = stepper.system, stepper.u, stepper.system.spectral_bound
        layout = self.system.layout
        self.nodes = layout.mesh.n_elements * layout.size(layout.nodal) / layout.world.size
        self.entries = self.nodes * len(self.system.rates)

    @abc.abstractmethod
    def cost(self, dt: float) -> float:
        """The cost of one step in nanoseconds; infinite if this solver does not apply."""

    @abc.abstractmethod
    def advance(self, times: Floats, dt: float) -> None:
        """Take a step of `dt` from each of `times`."""

    @functools.cached_property
    def sources(self) -> Program:
        """The right-hand side of a state of zero."""
        rates = enumerate(self.system.rates)
        return self.system.program({index: ex.zero(rate.kinds) for index, rate in rates})

    @functools.cached_property
    def identity(self) -> Program:
        return self.copier(range(len(self.system.rates)))

    def copier(self, indices: Iterable[int]) -> Program:
        storage = self.system.storage
        outputs = {index: storage.unknowns[index] for index in indices}
        return Program(storage.layout, compiled(storage, storage, outputs))
