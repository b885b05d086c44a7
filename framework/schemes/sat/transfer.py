"""Carries a state to an adapted mesh, and to the ranks that own its elements there."""

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.schemes.sat.layout import SeparateLayout, applied
from sbpfdec.schemes.sat.tables import half_operators


def transfer(
    old: SeparateLayout,
    u: Floats,
    new: SeparateLayout,
    target: Floats,
    origins: Ints,
    changes: Ints,
    halves: Ints,
) -> None:
    """Children interpolate their parent, and a parent is the projection of its children.

    Args:
        origins, changes: for each new element, its first old one and the change of level.
        halves: [new element, axis], 1 where it is the upper half of its parent.
    """
    source = u.reshape(-1, old.padded * old.tables.size)
    result = target.reshape(len(source), -1)
    own_origins, own_changes = origins[new.elements], changes[new.elements]
    # Most elements just move to another slot. The others are overwritten below.
    old_slots = old.slots[own_origins]
    starts = np.resize(old.origins(old_slots.clip(0)), (new.blocks, 1, new.lanes))
    source.take((starts + _nodes(old)[:, None]).ravel(), axis=1, out=result, mode="clip")
    result[:, _entries(new, np.arange(new.count, new.padded))] = 0

    brood = 1 << old.dimension
    elements = _OldElements(old, source, origins, np.where(changes < 0, brood, 1), new.partition)
    if len(slots := np.flatnonzero((own_changes == 0) & (old_slots < 0))):
        result[:, _entries(new, slots)] = elements[own_origins[slots]]
    if len(slots := np.flatnonzero(own_changes > 0)):
        values = elements[own_origins[slots]].reshape(len(source), len(slots), *old.tables.shape)
        for axis, operator in enumerate(old.operators):
            both = np.split(applied(half_operators(operator)[0], values, 2 + axis), 2, 2 + axis)
            is_upper = halves[new.elements[slots], axis].reshape(-1, *[1] * old.dimension)
            values = np.where(is_upper, both[1], both[0])
        result[:, _entries(new, slots)] = values.reshape(len(source), len(slots), -1)
    if len(slots := np.flatnonzero(own_changes < 0)):
        children = (own_origins[slots, None] + np.arange(brood)).ravel()
        values = elements[children].reshape(len(source), -1, *old.tables.shape)
        for axis, operator in enumerate(old.operators):
            pairs = np.concatenate([values[:, ::2], values[:, 1::2]], axis=2 + axis)
            values = applied(half_operators(operator)[1], pairs, 2 + axis)
        result[:, _entries(new, slots)] = values.reshape(len(source), len(slots), -1)


def _nodes(layout: SeparateLayout) -> Ints:
    return np.arange(layout.tables.size) * layout.lanes


def _entries(layout: SeparateLayout, slots: Ints) -> Ints:
    """[element, node]: the places in a component."""
    return np.asarray(layout.origins(slots)[:, None] + _nodes(layout))


class _OldElements:
    """The old elements that this rank's new ones come from, wherever they were."""

    def __init__(
        self, layout: SeparateLayout, source: Floats, origins: Ints, counts: Ints, partition: Ints
    ) -> None:
        self._layout, self._source, world = layout, source, layout.world
        last = partition[1:] - 1
        firsts, stops = origins[partition[:-1]], origins[last] + counts[last]

        def overlap(user: int, owner: int) -> range:
            start, stop = layout.partition[owner : owner + 2]
            return range(max(firsts[user], start), min(stops[user], stop))

        others = [rank for rank in range(world.size) if rank != world.rank]
        self._arriving = {rank: part for rank in others if (part := overlap(world.rank, rank))}
        self._received = {
            rank: np.empty((len(source), len(part), layout.tables.size))
            for rank, part in self._arriving.items()
        }
        leaving = {rank: np.array(part) for rank in others if (part := overlap(rank, world.rank))}
        world.exchange(
            {rank: self._own(part) for rank, part in leaving.items()}, self._received
        ).wait()

    def __getitem__(self, elements: Ints) -> Floats:
        """[component, element, node]."""
        values = self._own(elements)
        for rank, part in self._arriving.items():
            chosen = (elements >= part.start) & (elements < part.stop)
            values[:, chosen] = self._received[rank][:, elements[chosen] - part.start]
        return values

    def _own(self, elements: Ints) -> Floats:
        return self._source.take(
            _entries(self._layout, self._layout.slots[elements].clip(0)), axis=1
        )
