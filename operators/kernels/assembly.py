"""Expressions and joins as SciPy sparse arrays, from Kronecker products instead of the kernels."""

import functools
from collections.abc import Callable, Mapping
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

Sparse = sp.csr_array


def from_entries(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Sparse:
    matrix = Sparse((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def element_matrix(
    layout: Layout, node: Node, slots: Ints, leaf: Callable[[Node], Sparse], columns: int
) -> Sparse:
    """The linear expression on the given elements, with a row for each of their nodes."""

    @functools.cache
    def visit(part: Node) -> Sparse:
        shape = layout.shape(part.kinds)
        if isinstance(part, ex.Sum):
            empty = Sparse((len(slots) * layout.size(part.kinds), columns))
            return sum(map(visit, part.terms), start=empty)
        if not isinstance(part, ex.Map):
            return leaf(part)
        result = visit(part.argument)
        if any(part.factors):
            product = Sparse(sp.eye_array(len(slots)))
            for line, size, factors in zip(layout.lines, shape, part.factors, strict=True):
                matrix = Sparse(line.matrix(factors) if factors else sp.eye_array(size))
                product = Sparse(sp.kron(product, matrix, format="csr"))
            result = product @ result
        values = part.coefficient
        if values.ndim == 0:
            return result * float(values)
        values = values[slots] if len(values) > 1 else values
        return Sparse(
            sp.diags_array(np.broadcast_to(values, (len(slots), *shape)).ravel()) @ result
        )

    return visit(node)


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
    for index, node in outputs.items():
        rows = element_matrix(layout, node, np.arange(layout.count), leaf, source.size)
        result += selection(target, index).T @ rows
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
