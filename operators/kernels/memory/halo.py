"""Joins the copies of values that lie on different ranks.

Each rank that has a member of a link receives all the others, and joins them as the rest do.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.world import Exchange, World
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.memory.links import Links
from sbpfdec.operators.kernels.ownership import Owner


class RemoteLinks(NamedTuple):
    """Links with members on other ranks too, in an order that all ranks agree on."""

    links: Links  # Only this rank's positions mean anything.
    owners: Ints  # [link, member]


class _Messages:
    """One buffer for all that is sent and received, for tables of `owners` [link, member].

    Members are numbered through all tables.

    Attributes:
        sent: the member that each place at the start of the buffer sends.
        places: where each member can be found in the buffer.
    """

    def __init__(self, world: World, owners: Sequence[Ints]) -> None:
        self._world, self._shapes = world, [one.shape for one in owners]
        every = np.concatenate(owners, axis=None)
        self.is_own = every == world.rank
        others = np.unique(every[~self.is_own]).tolist()
        members = []
        for rank in others:
            shared = [(one == world.rank) & (one == rank).any(axis=1)[:, None] for one in owners]
            members.append(np.flatnonzero(np.concatenate(shared, axis=None)))
        self.sent = np.concatenate(members)
        members += [np.flatnonzero(every == rank) for rank in others]
        ends = np.cumsum([len(part) for part in members])
        self.buffer, self.places = np.zeros(ends[-1]), np.empty(len(every), np.int64)
        self.places[np.concatenate(members)] = np.arange(ends[-1])
        parts = np.split(self.buffer, ends[:-1])
        self._sends = dict(zip(others, parts[: len(others)], strict=True))
        self._receives = dict(zip(others, parts[len(others) :], strict=True))

    def start(self) -> Exchange:
        """Copies are sent, so the buffer may change while they are on their way."""
        sends = {rank: part.copy() for rank, part in self._sends.items()}
        return self._world.exchange(sends, self._receives)

    def places_by_table(self) -> list[Ints]:
        parts = np.split(self.places, np.cumsum([m * n for m, n in self._shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


def averaging_links(world: World, groups: Sequence[tuple[Ints, Ints, Floats]]) -> list[RemoteLinks]:
    """Links that take the mean of equal copies. Each group has their owners, and the positions and
    masses of this rank's, as [node, copy]. The ranks that share nodes must call this together."""
    owners, positions, masses = zip(*groups, strict=True)
    messages, result = _Messages(world, owners), []
    messages.buffer[: len(messages.sent)] = np.concatenate(masses, axis=None)[messages.sent]
    messages.start().wait()
    for ranks, own, places in zip(owners, positions, messages.places_by_table(), strict=True):
        every = messages.buffer[places]
        shares = every[:, None, 1:] / every.sum(axis=1)[:, None, None]
        terms = (len(own), own.shape[1] - 1, 1)
        sources, factors = np.broadcast_to(np.int64(0), terms), np.broadcast_to(1.0, terms)
        result.append(RemoteLinks(Links(own, sources, factors, shares), ranks))
    return result


class Halo:
    """All that one program exchanges, in one message for each neighbouring rank. The kernel packs
    the buffer before `start`, and joins and unpacks it once the messages have arrived.

    Attributes:
        address: that of its record.
        size: the number of values that this rank sends.
        scratch: the bytes that the kernel needs.
    """

    def __init__(
        self, world: World, tables: Sequence[tuple[RemoteLinks, int]], owner: Owner
    ) -> None:
        """Each table comes with the mode of its join."""
        messages = _Messages(world, [remote.owners for remote, _ in tables])
        self.start, self.size = messages.start, len(messages.sent)
        self.scratch = max(remote.owners.shape[1] for remote, _ in tables) * at.WORD
        positions = np.concatenate([remote.links.positions for remote, _ in tables], axis=None)
        rows = [
            [at.TARGET, mode, *replace(remote.links, positions=places).encode(owner), 0, 0]
            for (remote, mode), places in zip(tables, messages.places_by_table(), strict=True)
        ]

        def moves(members: Ints, places: Ints) -> tuple[int, int]:
            order = np.argsort(positions[members])  # so that a cache line is fetched once
            pairs = np.column_stack([positions[members], places])[order]
            return owner.address("the moves of a halo", pairs), len(pairs)

        own = np.flatnonzero(messages.is_own)
        record = [
            owner.address("the buffer of a halo", messages.buffer),
            *moves(messages.sent, np.arange(self.size)),
            *moves(own, messages.places[own]),
            *(owner.address("the links of a halo", np.array(rows, np.int64)), len(rows)),
        ]
        self.address = owner.address("a halo", np.array(record, np.int64))
