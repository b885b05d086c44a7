"""Spaces whose vectors hold each degree of freedom once, and the linear maps between them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator, factorized

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.derham.forms import Form, component_kinds
from sbpfdec.operators.kernels.assembly import Assembly, Sparse, from_entries, local_matrix
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.ownership import transient
from sbpfdec.operators.kernels.program import Program, averaging, compiled
from sbpfdec.operators.kernels.schedule import Operation


class Space:
    def __init__(self, layout: Layout, name: str, essential: frozenset[str]) -> None:
        self.name = name
        kinds = component_kinds(name, layout.dimension)
        self.storage = Storage(layout, [Component(one, essential=essential) for one in kinds])
        self.field = Form(layout, name, self.storage.unknowns, conforming=True)
        self.assembly = Assembly(self.storage)
        self.size = len(self.assembly.free)

    def expanded(self, u: ArrayLike) -> Floats:
        """The storage's vector for these degrees of freedom."""
        array = np.asarray(u)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"u must hold real numbers, got {array.dtype} values")
        if array.shape != (self.size,):
            raise ValueError(
                f"u must be a vector of {self.name}, of shape ({self.size},), got {array.shape}"
            )
        return np.ascontiguousarray(self.assembly.expand @ array, dtype=np.float64)

    def distinct(self) -> Sparse:
        """Picks the degrees of freedom from a vector whose copies agree."""
        return selection(self.assembly.free, self.storage.size)


def selection(positions: NDArray[np.int64], size: int) -> Sparse:
    count = len(positions)
    return from_entries(np.arange(count), positions, np.ones(count), (count, size))


class LinearMap(LinearOperator):
    """A SciPy `LinearOperator` that runs on the kernels; `sparse()` gives its matrix."""

    def __init__(
        self,
        source: Space,
        target: Storage,
        nodes: Sequence[Node],
        collect: Sparse,
        averaged: Space | None = None,
    ) -> None:
        """`collect` takes the result from `target`, after joining that as the `averaged` space."""
        # SciPy's stubs declare this signature on __new__ only.
        super().__init__(np.float64, (collect.shape[0], source.size))  # type: ignore[call-arg]
        self._source, self._target, self._outputs = source, target, dict(enumerate(nodes))
        self._collect, self._averaged = collect, averaged

    def sparse(self) -> Sparse:
        """A new SciPy sparse array, assembled from Kronecker products."""
        collect = self._collect
        if self._averaged:
            collect = self._averaged.assembly.restrict(list(self._outputs))
        local = local_matrix(self._source.storage, self._target, self._outputs)
        matrix = Sparse(collect @ (local @ self._source.assembly.expand))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    @functools.cached_property
    def _operation(self) -> Operation:
        compiler = compiled(self._source.storage, self._target, self._outputs)
        joinings = averaging(self._target, self._outputs) if self._averaged else []
        return Operation(Program(self._target.layout, compiler, joinings))

    @functools.cached_property
    def _transposed(self) -> Sparse:
        return Sparse(self.sparse().T)

    def _matvec(self, x: NDArray[Any]) -> NDArray[Any]:
        if np.iscomplexobj(x):
            return np.asarray(self._matvec(x.real) + 1j * self._matvec(x.imag))
        result = self._target.zeros()
        self._operation(result, self._source.expanded(np.ravel(x)))
        return np.asarray(self._collect @ result)

    def _rmatvec(self, x: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self._transposed @ x)


class SolvedMap(LinearMap):
    """A map followed by the inverse of a `mass` matrix, which is factored once."""

    def __init__(
        self,
        source: Space,
        target: Storage,
        nodes: Sequence[Node],
        collect: Sparse,
        mass: LinearMap,
    ) -> None:
        super().__init__(source, target, nodes, collect)
        self._mass = mass

    def sparse(self) -> Sparse:
        raise ValueError(
            "on a curved mesh, a weak derivative into Hcurl or Hdiv has a dense matrix; form it "
            "from the sparse matrices of mass and of the strong derivative"
        )

    @transient
    def _solve(self) -> Callable[[NDArray[Any]], NDArray[Any]]:
        return factorized(self._mass.sparse().tocsc())

    @functools.cached_property
    def _transposed(self) -> Sparse:
        return Sparse(super().sparse().T)

    def _matvec(self, x: NDArray[Any]) -> NDArray[Any]:
        return super()._matvec(x) if np.iscomplexobj(x) else self._solve(super()._matvec(x))

    def _rmatvec(self, x: NDArray[Any]) -> NDArray[Any]:
        solved = self._solve(np.ravel(x.real))
        return super()._rmatvec(
            solved + 1j * self._solve(np.ravel(x.imag)) if np.iscomplexobj(x) else solved
        )
