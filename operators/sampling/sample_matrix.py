"""Linear expressions at a few points, as one sparse matrix on the state."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.sparse_rows import SparseRows
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.sampling.samples import Samples

_ENTRIES = 50_000  # A matrix may have as many, or half as many as the state.
_MOST_DUPLICATES = 8  # Entries that are yet to be added up may outnumber the final ones so often.


class _TooLarge(Exception):
    """The matrix would have more entries than it is worth."""


class _Entries(NamedTuple):
    """Row `rows[k]` takes `weights[k]` times the value at `nodes[:, k]` of element `slots[k]`."""

    rows: Ints
    slots: Ints
    nodes: Ints
    weights: Floats

    def chosen(self, which: Ints) -> "_Entries":
        return _Entries(
            self.rows[which], self.slots[which], self.nodes.take(which, axis=1), self.weights[which]
        )


class SampleMap:
    """From a state to [expression, sample] of each group in turn, for this rank's samples.

    Attributes:
        matrix: that map, or None if on any rank it is not linear, or too large to be faster than
            evaluating whole elements. Making a `SampleMap` is collective.
    """

    def __init__(self, storage: Storage, groups: Sequence[tuple[Sequence[Node], Samples]]) -> None:
        layout, self._storage = storage.layout, storage
        self._most_entries = max(_ENTRIES, storage.size // 2)
        self._starts: list[tuple[Node, _Entries]] = []
        self._rows, self._is_possible = 0, True
        for expressions, samples in groups:
            own = samples[samples.own]
            self._is_possible &= ex.is_linear(expressions) and len(own) <= self._most_entries
            if not self._is_possible:
                break
            sample, node, weights = own.stencils()
            nodes = np.array(np.unravel_index(node, layout.shape(layout.nodal)))
            slots = layout.slots[own.elements[sample]]
            for expression in expressions:
                start = _Entries(self._rows + sample, slots, nodes, weights)
                self._starts.append((expression, start))
                self._rows += len(own)
        self.matrix = self.matrix_of(lambda node: node)
        if self.matrix is None:
            self._starts = []

    def matrix_of(self, change: Callable[[Node], Node]) -> SparseRows | None:
        """`matrix` for expressions that `change` makes of the groups' own. Collective."""
        try:
            matrix = self._assembled(change) if self._is_possible else None
        except _TooLarge:
            matrix = None
        return None if self._storage.layout.world.any(matrix is None) else matrix

    def _assembled(self, change: Callable[[Node], Node]) -> SparseRows:
        """The interpolation weights are carried backward through each expression, so the work is
        that of the samples and not of their elements."""
        storage, layout = self._storage, self._storage.layout
        budget = _MOST_DUPLICATES * self._most_entries
        found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        for expression, start in self._starts:
            node = change(expression)
            held = {i for i in ex.unknowns([node]) if storage.holds(i)[start.slots].any()}
            for index, entries in _pulled_back(layout, node, start, held, budget):
                kinds = storage.components[index].kinds
                within = np.ravel_multi_index(tuple(entries.nodes), layout.shape(kinds))
                positions = storage.positions(index, entries.slots * layout.size(kinds) + within)
                is_held = positions >= 0
                found.append((entries.rows[is_held], positions[is_held], entries.weights[is_held]))
                budget -= len(found[-1][0])
        rows, columns, weights = map(np.concatenate, zip(*found, strict=True))
        matrix = SparseRows.of(self._rows, rows, columns, weights)
        if len(matrix.rows) > self._most_entries:
            raise _TooLarge
        return matrix


def _pulled_back(
    layout: Layout, node: Node, entries: _Entries, held: set[int], budget: int
) -> Iterator[tuple[int, _Entries]]:
    """The components that `entries` of `node` are made of, each with its entries. Those that
    are not `held` in these elements are zero."""
    if isinstance(node, ex.Unknown) and node.index in held:
        yield node.index, entries
    elif isinstance(node, ex.Sum):
        for term in node.terms:
            yield from _pulled_back(layout, term, entries, held, budget)
    elif isinstance(node, ex.Map) and held & ex.unknowns([node]):
        factor = node.coefficient
        if factor.ndim:
            places = zip((entries.slots, *entries.nodes), factor.shape, strict=True)
            factor = factor[tuple(place if size > 1 else 0 for place, size in places)]
        entries = entries._replace(weights=entries.weights * factor)
        if not entries.weights.all():
            entries = entries.chosen(np.flatnonzero(entries.weights))
        for axis, (line, factors) in enumerate(zip(layout.lines, node.factors, strict=True)):
            if factors:
                entries = _through(line.matrix(factors), axis, entries, budget)
        if len(entries.rows):
            yield from _pulled_back(layout, node.argument, entries, held, budget)


def _through(matrix: Floats, axis: int, entries: _Entries, budget: int) -> _Entries:
    """The entries of the argument of a 1D matrix."""
    is_used = np.abs(matrix) > 1e-15 * np.abs(matrix).max()
    lengths = is_used.sum(axis=1)
    counts = lengths[entries.nodes[axis]]
    if counts.sum() > budget:
        raise _TooLarge
    # Each entry is repeated for the columns that its row uses, which are a stretch of all such.
    which = np.arange(len(counts)).repeat(counts)
    shifts = lengths.cumsum()[entries.nodes[axis]] - counts.cumsum()
    columns = is_used.nonzero()[1][np.arange(len(which)) + shifts[which]]
    result = entries.chosen(which)
    result.weights[:] *= matrix[result.nodes[axis], columns]
    result.nodes[axis] = columns
    return result
