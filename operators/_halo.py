"""Joins the copies of nodes that lie on different ranks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbpfdec._arrays import Floats, Ints
from sbpfdec._world import Exchange, World


class RemoteGroups(NamedTuple):
    """Entities that this rank shares with others, in an order that all ranks agree on."""

    owners: Ints  # [entity, copy]
    positions: Ints  # [entity, copy, node]; only this rank's mean anything
    masses: Floats  # likewise


class Halo:
    """Every rank receives all copies of its border nodes, and forms the same mean of them."""

    def __init__(self, world: World, groups: Sequence[RemoteGroups]) -> None:
        self._world = world
        # One entry per copy of each node, with a node's copies next to each other.
        owners, positions, masses = (
            np.concatenate([_by_node(part, group.positions.shape) for part, group in pairs])
            for pairs in (
                [(group.owners[..., None], group) for group in groups],
                [(group.positions, group) for group in groups],
                [(group.masses, group) for group in groups],
            )
        )
        shapes = [group.positions.shape for group in groups]
        counts = np.concatenate([np.full(entities * nodes, m) for entities, m, nodes in shapes])
        self._starts = np.cumsum(counts) - counts
        self._node = np.repeat(np.arange(len(counts)), counts)
        self._own = np.flatnonzero(owners == world.rank)
        self._positions = positions[self._own].astype(np.int64)
        self._from = {int(rank): np.flatnonzero(owners == rank) for rank in np.unique(owners)}
        del self._from[world.rank]
        self._to = {
            rank: self._own[np.isin(self._node[self._own], self._node[entries])]
            for rank, entries in self._from.items()
        }
        self._copies = masses.astype(np.float64)
        self._received = {rank: np.empty(len(entries)) for rank, entries in self._from.items()}
        self._collect(self._send())
        self._shares = self._copies / np.add.reduceat(self._copies, self._starts)[self._node]

    @property
    def message_sizes(self) -> dict[int, int]:
        """The number of values that go to each neighbouring rank."""
        return {rank: len(entries) for rank, entries in self._to.items()}

    def start(self, values: Floats) -> Exchange:
        self._copies[self._own] = values[self._positions]
        return self._send()

    def finish(self, exchange: Exchange, values: Floats, average: bool) -> None:
        self._collect(exchange)
        joined = self._copies[self._starts]
        if average:
            jumps = self._copies - joined[self._node]
            joined += np.add.reduceat(self._shares * jumps, self._starts)
        values[self._positions] = joined[self._node[self._own]]

    def _send(self) -> Exchange:
        sends = {rank: self._copies[entries] for rank, entries in self._to.items()}
        return self._world.exchange(sends, self._received)

    def _collect(self, exchange: Exchange) -> None:
        exchange.wait()
        for rank, entries in self._from.items():
            self._copies[entries] = self._received[rank]


def _by_node(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    return np.broadcast_to(values, shape).swapaxes(1, 2).ravel()
