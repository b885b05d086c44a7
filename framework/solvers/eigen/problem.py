"""A linear system as an eigenvalue problem, and filters that bring out the wanted modes."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from sbpfdec.operators.kernels.assembly import Assembly, Sparse, local_matrix
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.schemes.fdec.system import System
from sbpfdec.timeintegrators.structure import halves

Numbers: TypeAlias = NDArray[Any]  # real or complex

_OFF_AXIS = 1e-3  # keeps a shift regular when `near` is itself a frequency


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


class Eigenproblem:
    """B v = ωᵖ v on the distinct values, scaled so that the mass matrix has a unit diagonal.

    For u' = A u in general B = iA and p = 1. If the fields fall into two halves that drive each
    other, B is −A² on one half and p = 2, which is real, smaller, and has each mode once.

    Attributes:
        scale: roughly the slowest wave speed over the domain's diameter.
    """

    def __init__(self, system: System) -> None:
        storage, layout, split = system.storage, system.layout, halves(system)
        assembly = Assembly(storage)
        component = np.searchsorted(storage.offsets, assembly.free, side="right") - 1
        self.power = 2 if split else 1
        kept = split.weak if split else list(range(len(system.rates)))
        own = np.flatnonzero(np.isin(component, kept))
        rest = np.flatnonzero(np.isin(component, split.strong)) if split else own

        expand = assembly.expand[:, own]
        mass = expand.T @ local_matrix(storage, storage, masses(system, kept)) @ expand
        root = np.sqrt(np.abs(mass.diagonal()))
        root[root == 0] = 1
        unscale = sp.diags_array(1 / root)
        self.mass = Sparse(unscale @ mass @ unscale)
        self._expand = Sparse(expand @ unscale)

        local = local_matrix(storage, storage, dict(enumerate(system.rates)))
        rates = assembly.restrict(system.averaged) @ local
        rows = Sparse(sp.diags_array(root) @ rates[own])
        self._expand_rest = assembly.expand[:, rest]
        self._forth = Sparse(rates[rest] @ self._expand)
        self._back = Sparse(rows @ self._expand_rest)
        self.size = len(own)
        if split:
            self._matrix = -(self._back @ self._forth)
            squares = np.abs(self._matrix.diagonal())
        else:
            rate = Sparse(rows @ self._expand)
            self._matrix = 1j * rate
            squares = np.abs(rate.multiply(rate.T).sum(axis=1))
        # A diagonal entry of A² is about (speed / node spacing)².
        mesh = layout.mesh
        spacing = (mesh.element_widths / layout.shape(layout.nodal)).min(axis=1).max()
        slowest = np.quantile(squares[squares > 0], 0.05) if squares.any() else 0.0
        self.scale = math.sqrt(slowest) * float(spacing) / math.dist(mesh.lower, mesh.upper)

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
        """Its gain rises up to ω = `corner` and falls from there on."""
        return self._rational(-(corner**2) if self.power == 2 else 1j * corner)

    def band_pass(self, centre: float) -> Filter:
        """Its gain rises up to ω = `centre` and falls from there on."""
        shift = (centre * complex(math.cos(_OFF_AXIS), math.sin(_OFF_AXIS))) ** self.power
        if self.power == 1:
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
            type(shift),
        )

    def _resolvent(self, shift: complex) -> Callable[[Numbers], Numbers]:
        shifted = sp.csc_array(self._matrix - sp.diags_array(np.full(self.size, shift)))
        if self.power == 1:
            return splu(shifted).solve
        # The pattern is symmetric, and pivots from the diagonal keep the fill of that ordering.
        options = {"SymmetricMode": True}
        return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-4, options=options).solve
