"""Linear expressions at a few points, as one sparse matrix on the state."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.sampling.samples import Samples

if TYPE_CHECKING:
    from sbpfdec.operators.kernels.assembly import Sparse

_MOST_DUPLICATES = 8  # Entries that are yet to be added up may outnumber the final ones so often.


class TooLarge(Exception):
    """The matrix would have more entries than it is worth."""


class _Entries(NamedTuple):
    """Row `rows[k]` takes `weights[k]` times the value at `nodes[:, k]` of element `slots[k]`."""

    rows: Ints
    slots: Ints
    nodes: Ints
    weights: Floats

    def chosen(self, which: Ints) -> "_Entries":
        return _Entries(
            self.rows[which], self.slots[which], self.nodes[:, which], self.weights[which]
        )


def sample_matrix(
    storage: Storage, groups: Sequence[tuple[Sequence[Node], Samples]], most_entries: int
) -> "Sparse":
    """From a state to [expression, sample] of each group in turn, for this rank's samples.

    The interpolation weights are carried backward through each expression, so the work is that of
    the samples and not of their elements.

    Raises:
        TooLarge: if that takes more than `most_entries`.
    """
    from sbpfdec.operators.kernels.assembly import from_entries

    layout, count, budget = storage.layout, 0, _MOST_DUPLICATES * most_entries
    found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for expressions, samples in groups:
        own = samples[samples.own]
        interpolation = own.interpolation().tocoo()
        sample, node = (np.asarray(one, np.int64) for one in interpolation.coords)
        nodes = np.array(np.unravel_index(node, layout.shape(layout.nodal)))
        for expression in expressions:
            start = _Entries(
                count + sample, layout.slots[own.elements[sample]], nodes, interpolation.data
            )
            count += len(own)
            for index, entries in _pulled_back(storage, expression, start, budget):
                kinds = storage.components[index].kinds
                within = np.ravel_multi_index(tuple(entries.nodes), layout.shape(kinds))
                positions = storage.positions(index, entries.slots * layout.size(kinds) + within)
                is_held = positions >= 0
                found.append((entries.rows[is_held], positions[is_held], entries.weights[is_held]))
                budget -= len(found[-1][0])
    rows, columns, weights = map(np.concatenate, zip(*found, strict=True))
    matrix = from_entries(rows, columns, weights, (count, storage.size))
    if matrix.nnz > most_entries:
        raise TooLarge
    return matrix


def _pulled_back(
    storage: Storage, node: Node, entries: _Entries, budget: int
) -> Iterator[tuple[int, _Entries]]:
    """The components that `entries` of `node` are made of, each with its entries."""
    if isinstance(node, ex.Unknown):
        yield node.index, entries
    elif isinstance(node, ex.Sum):
        for term in node.terms:
            yield from _pulled_back(storage, term, entries, budget)
    elif isinstance(node, ex.Map) and _is_held(storage, node, entries.slots):
        factor = node.coefficient
        if factor.ndim:
            places = zip((entries.slots, *entries.nodes), factor.shape, strict=True)
            factor = factor[tuple(place if size > 1 else 0 for place, size in places)]
        entries = entries._replace(weights=entries.weights * factor)
        if not entries.weights.all():
            entries = entries.chosen(np.flatnonzero(entries.weights))
        for axis, (line, factors) in enumerate(
            zip(storage.layout.lines, node.factors, strict=True)
        ):
            if factors:
                entries = _through(line.matrix(factors), axis, entries, budget)
        if len(entries.rows):
            yield from _pulled_back(storage, node.argument, entries, budget)


def _is_held(storage: Storage, node: Node, slots: Ints) -> bool:
    return any(storage.holds(index)[slots].any() for index in ex.unknowns([node]))


def _through(matrix: Floats, axis: int, entries: _Entries, budget: int) -> _Entries:
    """The entries of the argument of a 1D matrix."""
    is_used = np.abs(matrix) > 1e-15 * np.abs(matrix).max()
    if is_used.sum(axis=1)[entries.nodes[axis]].sum() > budget:
        raise TooLarge
    which, columns = np.nonzero(is_used[entries.nodes[axis]])
    result = entries.chosen(which)
    result.weights[:] *= matrix[result.nodes[axis], columns]
    result.nodes[axis] = columns
    return result
