"""Expressions and joins as SciPy sparse arrays, from Kronecker products instead of the kernels."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.joins import Bloch, Component, shared_copies
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.linking import LinkedValues, fields_of
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.sbp.line import Factors

Sparse = sp.csr_array


def from_entries(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Sparse:
    matrix = Sparse((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def element_matrices(
    layout: Layout, nodes: Sequence[Node], slots: Ints, leaf: Callable[[Node], Sparse], columns: int
) -> list[Sparse]:
    """Linear expressions on the given elements, each with a row for every one of their nodes."""

    @functools.cache
    def repeated(kinds: str, factors: tuple[Factors, ...]) -> Sparse:
        parts = zip(layout.lines, layout.shape(kinds), factors, strict=True)
        return _block_diagonal(
            [one.matrix(f) if f else np.eye(n) for one, n, f in parts], len(slots)
        )

    @functools.cache
    def visit(part: Node) -> Sparse:
        if isinstance(part, ex.Sum):
            if not part.terms:
                return Sparse((len(slots) * layout.size(part.kinds), columns))
            return functools.reduce(operator.add, map(visit, part.terms))
        if not isinstance(part, ex.Map):
            return leaf(part)
        result, values = visit(part.argument), part.coefficient
        if any(part.factors):
            result = repeated(part.kinds, part.factors) @ result
        if values.ndim == 0:
            return result if values == 1 else result * float(values)
        values = values[slots] if len(values) > 1 else values
        rows = np.broadcast_to(values, (len(slots), *layout.shape(part.kinds))).ravel()
        counts = np.diff(result.indptr)
        data, indices = result.data * rows.repeat(counts), result.indices.copy()
        result = Sparse((data, indices, result.indptr.copy()), shape=result.shape)
        result.eliminate_zeros()
        return result

    return [visit(node) for node in nodes]


def element_matrix(
    layout: Layout, node: Node, slots: Ints, leaf: Callable[[Node], Sparse], columns: int
) -> Sparse:
    return element_matrices(layout, [node], slots, leaf, columns)[0]


def _block_diagonal(factors: Sequence[Floats], count: int) -> Sparse:
    """So many copies of the factors' Kronecker product."""
    rows, columns, values = np.zeros(1, np.int64), np.zeros(1, np.int64), np.ones(1)
    for factor in factors:
        row, column = np.nonzero(factor)
        rows = np.add.outer(rows * factor.shape[0], row).ravel()
        columns = np.add.outer(columns * factor.shape[1], column).ravel()
        values = np.outer(values, factor[row, column]).ravel()
    height, width = np.prod([factor.shape for factor in factors], axis=0).tolist()
    order = np.argsort(rows, kind="stable")
    starts = np.append(0, np.cumsum(np.tile(np.bincount(rows, minlength=height), count)))
    indices = np.add.outer(width * np.arange(count), columns[order]).ravel()
    index = np.int32 if max(len(indices), width * count) < 2**31 else np.int64
    entries = np.tile(values[order], count), indices.astype(index), starts.astype(index)
    return Sparse(entries, shape=(height * count, width * count))


def local_matrix(source: Storage, target: Storage, outputs: Mapping[int, Node]) -> Sparse:
    """What the elements compute on their own, before any join."""
    layout = source.layout

    def selection(storage: Storage, index: int) -> Sparse:
        entries = storage.entries(index)
        shape = (layout.count * layout.size(storage.components[index].kinds), storage.size)
        return from_entries(
            entries, storage.positions(index, entries), np.ones(len(entries)), shape
        )

    def leaf(node: Node) -> Sparse:
        assert isinstance(node, ex.Unknown)
        return selection(source, node.index)

    result = Sparse((target.size, source.size))
    slots, nodes = np.arange(layout.count), list(outputs.values())
    matrices = element_matrices(layout, nodes, slots, leaf, source.size)
    for index, rows in zip(outputs, matrices, strict=True):
        result += Sparse(selection(target, index).T) @ rows
    return result


class Assembly:
    """The distinct values of a storage, and the maps between them and its vectors.

    `expand` gives a vector from the distinct values, and `free` are their positions in it.
    """

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        copy = self._join(range(0))
        is_slave = np.zeros(storage.size, dtype=bool)
        for index, faces in storage.hanging.items():
            is_slave[storage.offsets[index] + faces.positions[faces.is_slave]] = True
        self.free: Ints = np.flatnonzero((copy.diagonal() == 1) & ~is_slave)
        self.expand = Sparse(copy[:, self.free])

    def restrict(self, averaged: range | list[int]) -> Sparse:
        """From a vector to the distinct values: the mass-weighted mean for the `averaged`
        components, and the first copy for the others."""
        return Sparse(self._join(averaged)[self.free])

    def _join(self, averaged: range | list[int]) -> Sparse:
        storage, layout = self._storage, self._storage.layout
        shape = (storage.size, storage.size)
        alone = np.zeros(storage.size, dtype=bool)
        alone[storage.offsets[-1] :] = True
        result = Sparse(shape)
        for index, component in enumerate(storage.components):
            offset = storage.offsets[index]
            alone[storage.positions(index, storage.entries(index))] = True
            for copies in shared_copies(layout, component):
                alone[offset + copies.positions(np.flatnonzero(copies.essential))] = False
                for group in copies.entities.groups(copies.grouped):
                    positions, masses = offset + copies.positions(group), copies.masses(group)
                    if index not in averaged:
                        masses = masses * (np.arange(group.shape[1]) == 0)[:, None]
                    shares = masses / masses.sum(axis=1, keepdims=True)
                    parts = np.broadcast_arrays(
                        positions[:, :, None], positions[:, None], shares[:, None]
                    )
                    rows, columns, values = (part.ravel() for part in parts)
                    result = result + from_entries(rows, columns, values, shape)
                    alone[positions] = False
        entries = [
            part
            for linking in storage.linkings
            for part in linking.entries(linking.indices.issubset(averaged))
        ]
        if entries:
            rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
            result = result + from_entries(rows, columns, values, shape)
        for table in (table for linking in storage.linkings for table in linking.tables):
            alone[table.positions] = False
        result = Sparse(result + sp.diags_array(alone * 1.0))
        for index, faces in storage.hanging.items():
            positions = storage.offsets[index] + faces.positions
            row, column, value = sp.find(faces.projection() if index in averaged else faces.spread)
            untouched = np.ones(storage.size)
            untouched[positions] = 0
            constraint = from_entries(positions[row], positions[column], value, shape)
            result = Sparse((constraint + sp.diags_array(untouched)) @ result)
        result.eliminate_zeros()
        return result


def copy_periods(storage: Storage) -> Ints:
    """[position, direction]: how many periods each copy lies beyond one fixed copy of its value.

    With Φ = diag(exp(i · periods @ angles)), a field that gains the phases `angles` over the
    periods has the maps Φ @ expand and restrict @ Φ*, for those of the plain periodic field.
    """
    layout = storage.layout
    periods = np.zeros((storage.size, layout.dimension), np.int64)
    phaseless = Bloch((0.0,) * layout.dimension, 0)
    for indices in fields_of(storage.components, layout.dimension):
        components = [storage.components[index] for index in indices]
        if components[0].coupling:  # All components at a node need the same phase.
            components = [Component(layout.nodal)]
        values = LinkedValues(layout, [replace(one, bloch=phaseless) for one in components])
        for number, index in enumerate(indices):
            own = values.component == number % len(components)
            size = layout.size(storage.components[index].kinds)
            entries = layout.slots[values.element[own]] * size + values.node[own]
            periods[storage.positions(index, entries)] = values.periods[own]
    return periods
