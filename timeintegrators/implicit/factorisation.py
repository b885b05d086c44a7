"""The inverse of the stage equations by sparse LU, in serial."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.assembly import Assembly, Sparse, local_matrix
from sbpfdec.schemes.fdec.system import System
from sbpfdec.timeintegrators.implicit.stage_solver import Tableau


class SparseSystem:
    """The matrix A on the distinct values, in blocks: the `first` values are those of the
    components that can be eliminated for free, because their own block is diagonal."""

    def __init__(self, system: System) -> None:
        storage, assembly = system.storage, Assembly(system.storage)
        local = local_matrix(storage, storage, dict(enumerate(system.rates)))
        matrix = Sparse(assembly.restrict(system.averaged) @ local @ assembly.expand)
        component = np.searchsorted(storage.offsets, assembly.free, side="right") - 1
        rows, columns, values = sp.find(matrix)
        awkward = (rows != columns) | (values > 0)  # Growth could make a pivot vanish.
        linked = np.zeros((len(storage.offsets),) * 2, dtype=bool)
        linked[component[rows[awkward]], component[columns[awkward]]] = True
        linked |= linked.T
        chosen: list[int] = []
        for index in sorted(range(len(system.rates)), key=lambda i: i in system.averaged):
            if not linked[index, [index, *chosen]].any():
                chosen.append(index)
        is_first = np.isin(component, chosen)
        first, second = np.flatnonzero(is_first), np.flatnonzero(~is_first)
        order = np.concatenate([first, second])
        self.positions, self.expand = assembly.free[order], Sparse(assembly.expand[:, order])
        self.diagonal = matrix.diagonal()[first]
        self.upper, self.lower = matrix[first][:, second], matrix[second][:, first]
        self.corner = matrix[second][:, second]


class _Shifted:
    """The inverse of 1 − shift A."""

    def __init__(self, sparse: SparseSystem, shift: complex) -> None:
        self._sparse, self.shift = sparse, shift
        self._scale = 1 / (1 - shift * sparse.diagonal)
        coupling = sparse.lower @ sp.diags_array(self._scale) @ sparse.upper
        schur = sp.eye_array(coupling.shape[0]) - shift * sparse.corner - shift**2 * coupling
        # Pivoting would undo the ordering, and GMRES makes up for any loss of accuracy.
        self._factors: Any = splu(
            sp.csc_array(schur), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        sparse, shift, scale = self._sparse, self.shift, self._scale
        first, second = values[: len(scale)], values[len(scale) :]
        second = self._factors.solve(second + shift * (sparse.lower @ (scale * first)))
        return np.concatenate([scale * (first + shift * (sparse.upper @ second)), second])


class Factorisation:
    """The inverse of 1 − dt a ⊗ A in the tableau's basis: one shifted system for each pole."""

    def __init__(self, sparse: SparseSystem, tableau: Tableau, dt: float) -> None:
        self._sparse = sparse
        self._parts = [_Shifted(sparse, dt * (p if p.imag else p.real)) for p in tableau.poles]

    def __call__(self, result: Floats, stages: Floats) -> None:
        sparse = self._sparse
        rows, solved = iter(stages[:, sparse.positions]), []
        for part in self._parts:
            if part.shift.imag:
                values = part(next(rows) + 1j * next(rows))
                solved += [values.real, values.imag]
            else:
                solved.append(part(next(rows)))
        for row, values in zip(result, solved, strict=True):
            row[: sparse.expand.shape[0]] = sparse.expand @ values
