"""Joins of single values, for copies that differ in sign, in order, in component or in phase."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.world import World
from sbpfdec.operators.kernels.ownership import Owner


@dataclass(frozen=True, eq=False)
class Links:
    """A table of links of one size. A link has some distinct values, and copies of them:

        copy = Σ factor · distinct[source].

    To average, the distinct values first gain `corrections` @ (the copies' misfits). No value is
    in two links, or in a link and a group. The constraints of hanging faces come after both.
    """

    positions: Ints  # [link, member], the distinct values first
    sources: Ints  # [link, copy, term]
    factors: Floats  # likewise
    corrections: Floats  # [link, distinct value, copy]

    def encode(self, owner: Owner) -> list[int]:
        """The address, and the numbers of links, distinct values, copies and terms."""
        count, distinct, copies = self.corrections.shape
        terms = np.stack([self.sources, self.factors.view(np.int64)], axis=-1)
        parts = (self.positions, terms, self.corrections.view(np.int64))
        rows = np.hstack([part.reshape(count, -1) for part in parts])
        return [owner.address("links", rows), count, distinct, copies, self.sources.shape[2]]

    def take(self, rows: Ints, positions: Ints) -> "Links":
        """Some of the links, with their members at other `positions`."""
        return Links(positions, self.sources[rows], self.factors[rows], self.corrections[rows])

    def joined(self, members: Floats, average: bool) -> Floats:
        """What the kernel makes of the values [link, member]."""
        distinct, copies = np.hsplit(members, [self.corrections.shape[1]])
        if average:
            misfits = copies - self._copies(distinct)
            distinct = distinct + (self.corrections * misfits[:, None]).sum(axis=-1)
        return np.hstack([distinct, self._copies(distinct)])

    def _copies(self, distinct: Floats) -> Floats:
        links = np.arange(len(distinct))[:, None, None]
        return np.asarray((self.factors * distinct[links, self.sources]).sum(axis=-1))


class LinkHalo:
    """Links with members on several ranks. Each of those receives all members, and joins them."""

    def __init__(self, world: World, tables: Sequence[Links], owners: Sequence[Ints]) -> None:
        self._world = world
        every = np.concatenate(owners, axis=None)
        self._own, self._size = np.flatnonzero(every == world.rank), len(every)
        self._positions = np.concatenate([one.positions for one in tables], axis=None)[self._own]
        starts = np.cumsum([0, *(one.size for one in owners)])
        self._tables = [
            replace(table, positions=start + np.arange(one.size).reshape(one.shape))
            for table, one, start in zip(tables, owners, starts, strict=False)
        ]
        self._from, self._to = {}, {}
        for rank in set(every.tolist()) - {world.rank}:
            shared = [(one == world.rank) & (one == rank).any(axis=1)[:, None] for one in owners]
            self._from[rank] = np.flatnonzero(every == rank)
            self._to[rank] = np.flatnonzero(np.concatenate(shared, axis=None))

    def join(self, vector: Floats, average: bool) -> None:
        members = np.empty(self._size)
        members[self._own] = vector[self._positions]
        sent = {rank: members[entries] for rank, entries in self._to.items()}
        received = {rank: np.empty(len(entries)) for rank, entries in self._from.items()}
        self._world.exchange(sent, received).wait()
        for rank, entries in self._from.items():
            members[entries] = received[rank]
        for table in self._tables:
            members[table.positions] = table.joined(members[table.positions], average)
        vector[self._positions] = members[self._own]
