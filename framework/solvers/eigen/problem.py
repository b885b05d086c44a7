"""A linear system as an eigenvalue problem, and filters that bring out the wanted modes."""

import functools
import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import splu

from sbpfdec.core.arrays import Ints
from sbpfdec.operators.kernels.assembly import Assembly, Sparse, copy_periods, local_matrix
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.schemes.fdec.system import System
from sbpfdec.solvers.harmonic.factorisation import Numbers, factorised
from sbpfdec.timeintegrators.structure import halves

_OFF_AXIS = 1e-3  # keeps a shift regular when `near` is itself a frequency
_SMALL_PHASE = 0.01  # with less, the lowest band may be too slow to tell from a static field


class Filter(NamedTuple):
    """A function of the problem's matrix that vanishes on static fields, and its `gain` at ω."""

    apply: Callable[[Numbers], Numbers]
    gain: Callable[[float], float]
    dtype: type


class Found(NamedTuple):
    frequencies: Numbers
    vectors: Numbers  # one in each column


def masses(system: System, components: Collection[int]) -> dict[int, Node]:
    """The components times their weighted mass matrices."""
    nodes = [node for name in system.fields for node in system.model.with_mass(name)]
    return {index: nodes[index] for index in components}


class Matrices:
    """All of an `Eigenproblem` that does not depend on the wavevector, for a real `system`.

    The values are scaled so that the mass matrix has a unit diagonal.

    Attributes:
        scale: roughly the slowest wave speed over the domain's diameter.
        is_scalar: whether the unknown is one field of point values, of which only constants are
            static.
    """

    def __init__(self, system: System) -> None:
        self._storage = storage = system.storage
        layout, split, assembly = system.layout, halves(system), Assembly(storage)
        component = np.searchsorted(storage.offsets, assembly.free, side="right") - 1
        self.power = 2 if split else 1
        kept = split.weak if split else list(range(len(system.rates)))
        self.is_scalar = len(kept) == 1 and storage.components[kept[0]].continuity == layout.nodal
        own = np.flatnonzero(np.isin(component, kept))
        rest = np.flatnonzero(np.isin(component, split.strong)) if split else own

        expand = assembly.expand[:, own]
        self.mass = local_matrix(storage, storage, masses(system, kept))
        root = np.sqrt(np.abs((expand.T @ self.mass @ expand).diagonal()))
        root[root == 0] = 1
        self.expand = Sparse(expand @ sp.diags_array(1 / root))
        self.expand_rest = assembly.expand[:, rest]
        self.local = local_matrix(storage, storage, dict(enumerate(system.rates)))
        restrict = assembly.restrict(system.averaged)
        self.restrict = Sparse(sp.diags_array(root) @ restrict[own])
        self.restrict_rest = restrict[rest]

        back = self.restrict @ self.local @ self.expand_rest
        forth = self.restrict_rest @ self.local @ self.expand if split else back
        # A diagonal entry of A² is about (speed / node spacing)².
        squares, mesh = np.abs(back.multiply(forth.T).sum(axis=1)), layout.mesh
        spacing = (mesh.element_widths / layout.shape(layout.nodal)).min(axis=1).max()
        slowest = np.quantile(squares[squares > 0], 0.05) if squares.any() else 0.0
        self.scale = math.sqrt(slowest) * float(spacing) / math.dist(mesh.lower, mesh.upper)

    def phases(self, wavevector: ArrayLike | None) -> Numbers:
        """The Bloch factor of each copy of a value."""
        if wavevector is None or not np.any(wavevector):
            return np.ones(self._storage.size)
        angles = self._storage.layout.mesh.periods @ np.asarray(wavevector)
        return np.asarray(np.exp(1j * (self._periods @ angles)))

    @functools.cached_property
    def _periods(self) -> Ints:
        return copy_periods(self._storage)


class Eigenproblem:
    """B v = ωᵖ v on the distinct values, for fields with a Bloch `wavevector` or none.

    For u' = A u in general B = iA and p = 1. If the fields fall into two halves that drive each
    other, B is −A² on one half and p = 2, which is smaller, and has each mode once.
    """

    def __init__(self, matrices: Matrices, wavevector: ArrayLike | None = None) -> None:
        self.power, self.scale, self.size = matrices.power, matrices.scale, matrices.expand.shape[1]
        phases = matrices.phases(wavevector)
        self.dtype: type = complex if np.iscomplexobj(phases) else float
        self._may_be_static = not matrices.is_scalar or np.abs(phases - 1).max() < _SMALL_PHASE
        self._expand = _rows_times(matrices.expand, phases)
        self._expand_rest = _rows_times(matrices.expand_rest, phases)
        self.mass = Sparse(Sparse(self._expand.conj().T) @ (matrices.mass @ self._expand))
        back = _rows_times(matrices.local @ self._expand_rest, phases.conj())
        self._back = Sparse(matrices.restrict @ back)
        if self.power == 2:
            self._forth = Sparse(
                matrices.restrict_rest @ _rows_times(matrices.local @ self._expand, phases.conj())
            )
        self._matrix = -(self._back @ self._forth) if self.power == 2 else 1j * self._back

    def __matmul__(self, vectors: Numbers) -> Numbers:
        # One factor at a time, so that static fields cancel before they are amplified.
        if self.power == 2:
            return np.asarray(-(self._back @ (self._forth @ vectors)))
        return np.asarray(self._matrix @ vectors)

    def amplitude(self, vector: Numbers, frequency: complex) -> Numbers:
        """The complex state φ for which Re(φ exp(−iωt)) solves the system."""
        state = self._expand @ vector
        if self.power == 2:
            state = state + self._expand_rest @ (self._forth @ vector) * (1j / frequency)
        return np.asarray(state)

    def low_pass(self, corner: float) -> Filter:
        """Its gain falls from ω = `corner` on."""
        if self.power == 2 and not self._may_be_static:
            return Filter(
                self._resolvent(-(corner**2)), lambda w: 1 / (w**2 + corner**2), self.dtype
            )
        return self._rational(-(corner**2) if self.power == 2 else 1j * corner)

    def band_pass(self, centre: float) -> Filter:
        """Its gain rises up to ω = `centre` and falls from there on."""
        shift = (centre * complex(math.cos(_OFF_AXIS), math.sin(_OFF_AXIS))) ** self.power
        if self.power == 1 or self.dtype is complex:
            return self._rational(shift)
        solve = self._resolvent(shift)
        return Filter(  # B / |B − shift|², which is real
            lambda v: (shift * solve(v.astype(complex))).imag / shift.imag,
            lambda omega: omega**2 / abs(omega**2 - shift) ** 2,
            float,
        )

    def _rational(self, shift: complex) -> Filter:
        """B / (B − shift)²."""
        solve = self._resolvent(shift)
        return Filter(
            lambda v: solve(self @ solve(v)),
            lambda omega: omega**self.power / abs(omega**self.power - shift) ** 2,
            complex if self.dtype is complex else type(shift),
        )

    def _resolvent(self, shift: complex) -> Callable[[Numbers], Numbers]:
        shifted = Sparse(self._matrix - sp.diags_array(np.full(self.size, shift)))
        return splu(sp.csc_array(shifted)).solve if self.power == 1 else factorised(shifted)


def _rows_times(matrix: Sparse, factors: Numbers) -> Sparse:
    data = matrix.data * factors.repeat(np.diff(matrix.indptr))
    return Sparse((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
