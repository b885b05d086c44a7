"""Joins the copies of nodes that lie on different ranks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.world import Exchange, World


class RemoteGroups(NamedTuple):
    """Entities that this rank shares with others, in an order that all ranks agree on."""

    owners: Ints  # [entity, copy]
    positions: Ints  # [entity, copy, node]; only this rank's mean anything
    masses: Floats  # likewise


class Halo:
    """Every rank receives all copies of its border nodes, and forms the same mean of them."""

    def __init__(self, world: World, groups: Sequence[RemoteGroups]) -> None:
        self._world = world
        # For each number of copies, a table [copy, node]. The tables lie one after another.
        counts = sorted({group.owners.shape[1] for group in groups})
        tables = [_table([g for g in groups if g.owners.shape[1] == count]) for count in counts]
        owners, positions, masses = (
            np.concatenate([part.ravel() for part in parts]) for parts in zip(*tables, strict=True)
        )
        shapes = [table[0].shape for table in tables]
        own = owners == world.rank
        self._own = np.flatnonzero(own)
        self._positions = positions[own].astype(np.int64)
        ranks = [rank for rank in np.unique(owners).tolist() if rank != world.rank]
        self._from = {rank: np.flatnonzero(owners == rank) for rank in ranks}
        self._to = {}
        for rank in ranks:
            shared = [np.broadcast_to((t[0] == rank).any(axis=0), t[0].shape) for t in tables]
            self._to[rank] = np.flatnonzero(own & np.concatenate(shared, axis=None))
        self._copies = masses.astype(np.float64)
        parts = np.split(self._copies, np.cumsum([m * n for m, n in shapes])[:-1])
        self._tables = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        self._received = {rank: np.empty(len(entries)) for rank, entries in self._from.items()}
        self._collect(self._send())
        self._shares = [table[1:] / table.sum(axis=0) for table in self._tables]

    @property
    def message_sizes(self) -> dict[int, int]:
        """The number of values that go to each neighbouring rank."""
        return {rank: len(entries) for rank, entries in self._to.items()}

    def start(self, values: Floats) -> Exchange:
        self._copies[self._own] = values[self._positions]
        return self._send()

    def finish(self, exchange: Exchange, values: Floats, average: bool) -> None:
        self._collect(exchange)
        for table, shares in zip(self._tables, self._shares, strict=True):
            first, others = table[0], table[1:]
            if average:
                others -= first
                others *= shares
                for jump in others:  # in the same order on every rank
                    first += jump
            others[:] = first
        values[self._positions] = self._copies[self._own]

    def _send(self) -> Exchange:
        sends = {rank: self._copies[entries] for rank, entries in self._to.items()}
        return self._world.exchange(sends, self._received)

    def _collect(self, exchange: Exchange) -> None:
        exchange.wait()
        for rank, entries in self._from.items():
            self._copies[entries] = self._received[rank]


def _table(groups: Sequence[RemoteGroups]) -> list[NDArray[Any]]:
    """Owners, positions and masses, each as [copy, node]."""
    parts = [np.broadcast_arrays(g.owners[..., None], g.positions, g.masses) for g in groups]
    return [
        np.hstack([array.swapaxes(0, 1).reshape(array.shape[1], -1) for array in arrays])
        for arrays in zip(*parts, strict=True)
    ]
