"""The terms of a right-hand side that are given functions of time, as sparse lists of entries."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Amplitudes, Node
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Forcing, Program, averaging
from sbpfdec.operators.kernels.schedule import Operation

if TYPE_CHECKING:
    from sbpfdec.operators.kernels.assembly import Sparse


class _Entries(NamedTuple):
    positions: Ints
    columns: Ints
    values: Floats


class Signals:
    """The signals in `rates`, and the storage of the state.

    For each separable signal that drives one of the `watched` fields, the state holds the
    amplitude's integral in time. That gives the charge which the signal has moved, exactly as
    the integrator saw it.
    """

    def __init__(
        self,
        layout: Layout,
        components: Sequence[Component],
        rates: Sequence[Node],
        averaged: Collection[int],
        watched: Sequence[range],
        supports: Mapping[int, Bools],
    ) -> None:
        found = [_signals(rate) for rate in rates]
        self.first_column: dict[Amplitudes, int] = {}
        self.count = 0
        for amplitudes in dict.fromkeys(s.amplitudes for signals in found for s in signals):
            self.first_column[amplitudes] = self.count
            self.count += amplitudes.count
        self.driven = {index for index, signals in enumerate(found) if signals}
        self._integrals = [
            (field, self.first_column[amplitudes])
            for field in watched
            for amplitudes in dict.fromkeys(s.amplitudes for i in field for s in found[i])
            if amplitudes.separable
        ]
        self.storage = Storage(layout, components, len(self._integrals), supports)
        self._averaged = averaged
        self._entries = self._entries_of(dict(enumerate(rates)))

    def at(self, times: Floats) -> Floats:
        """[time, column]: the amplitudes."""
        columns = [amplitudes.at(times) for amplitudes in self.first_column]
        return np.hstack([np.empty((len(times), 0)), *columns])

    def forcing(self, indices: Collection[int]) -> Forcing | None:
        """The entries of these components, and their integrals."""
        return self._forcing({i: one for i, one in self._entries.items() if i in indices}, indices)

    def forcing_of(self, outputs: Mapping[int, Node]) -> Forcing | None:
        """Like `forcing`, for the signals in `outputs` instead of those in the rates."""
        return self._forcing(self._entries_of(outputs), outputs)

    def without_deposits(self, u: Floats) -> Floats:
        """The state less what the signals have added to the watched fields."""
        result = u.copy() if self._integrals else u
        for position, (field, column) in enumerate(self._integrals, start=self.storage.offsets[-1]):
            for index in self.driven.intersection(field):
                positions, columns, values = self._entries[index]
                own = columns == column
                np.subtract.at(result, positions[own], u[position] * values[own])
        return result

    def _forcing(self, entries: Mapping[int, _Entries], indices: Collection[int]) -> Forcing | None:
        if not entries:
            return None
        blocks = [self.storage.blocks_of(index, one.positions) for index, one in entries.items()]
        integrals = [
            (position, column)
            for position, (field, column) in enumerate(self._integrals, self.storage.offsets[-1])
            if field[0] in indices
        ]
        positions, columns, values = map(np.concatenate, zip(*entries.values(), strict=True))
        table = np.array(integrals, np.int64).reshape(-1, 2)
        return Forcing(positions, columns, values, np.concatenate(blocks), table)

    def _entries_of(self, outputs: Mapping[int, Node]) -> dict[int, _Entries]:
        result = {}
        for index in sorted(outputs):
            if signals := _signals(outputs[index]):
                parts = [self._response(index, outputs[index], signal) for signal in signals]
                if self.storage.components[index].shared and index not in self._averaged:
                    parts = self._conformed(index, parts, signals)
                result[index] = _Entries(*map(np.concatenate, zip(*parts, strict=True)))
        return result

    def _response(self, index: int, rate: Node, signal: ex.Signal) -> _Entries:
        """What one signal adds to one component, before any join."""
        from sbpfdec.operators.kernels.assembly import Sparse, element_matrix, from_entries

        layout, count = self.storage.layout, signal.amplitudes.count
        owners, nodes = np.divmod(signal.profiles.coords[0], layout.size(signal.kinds))
        slots, local = np.unique(owners.astype(np.int64), return_inverse=True)
        if not len(slots):
            return _Entries(slots, slots, np.empty(0))

        def leaf(node: Node) -> "Sparse":
            shape = (len(slots) * layout.size(node.kinds), count)
            if node is not signal:
                return Sparse(shape)
            rows = local * layout.size(node.kinds) + nodes
            columns = signal.profiles.coords[1].astype(np.int64)
            return from_entries(rows, columns, signal.profiles.data, shape)

        def others(node: Node) -> Node | None:
            is_needed = node is signal or isinstance(node, ex.Map | ex.Sum)
            return None if is_needed else ex.zero(node.kinds)

        rate = ex.substituted(layout, rate, others)
        matrix = element_matrix(layout, rate, slots, leaf, count).tocoo()
        size = layout.size(rate.kinds)
        element, node = np.divmod(matrix.coords[0], size)
        positions = self.storage.positions(index, slots[element] * size + node)
        columns = matrix.coords[1].astype(np.int64) + self.first_column[signal.amplitudes]
        held = positions >= 0
        return _Entries(positions[held], columns[held], matrix.data[held])

    def _conformed(
        self, index: int, parts: Sequence[_Entries], signals: Sequence[ex.Signal]
    ) -> list[_Entries]:
        """Join the profiles once, so that the component needs no join in every stage."""
        storage = self.storage
        join = Operation(Program(storage.layout, joinings=averaging(storage, [index])))
        # Signals with many columns are boundary data, whose copies agree as they are.
        result = [p for s, p in zip(signals, parts, strict=True) if not s.amplitudes.separable]
        for amplitudes in dict.fromkeys(s.amplitudes for s in signals if s.amplitudes.separable):
            vector = storage.zeros()
            for signal, part in zip(signals, parts, strict=True):
                if signal.amplitudes is amplitudes:
                    np.add.at(vector, part.positions, part.values)
            join(vector, vector)
            positions = storage.offsets[index] + np.flatnonzero(storage.part(vector, index))
            columns = np.full(len(positions), self.first_column[amplitudes])
            result.append(_Entries(positions, columns, vector[positions]))
        return result


def _signals(rate: Node) -> list[ex.Signal]:
    nodes = list(ex.walk([rate]))
    inside = ex.walk(node for node in nodes if isinstance(node, ex.Pointwise))
    if any(isinstance(node, ex.Signal) for node in inside):
        raise ValueError("a source must enter the right-hand side linearly; use grid.t instead")
    return [node for node in nodes if isinstance(node, ex.Signal)]
