"""Carries a state to an adapted mesh, and to the ranks that own its elements there."""

import math

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.equations.conservation.traced import TracedLaw
from sbpfdec.schemes.sat.layout import SeparateLayout, applied
from sbpfdec.schemes.sat.scheme import SATScheme
from sbpfdec.schemes.sat.tables import half_operators


def transferred(
    u: Floats, before: SATScheme, after: SATScheme, origins: Ints, changes: Ints
) -> Floats:
    """Children interpolate their parent, and a parent is the projection of its children.

    Args:
        origins, changes: for each new element, its first old one and the change of level.
    """
    old, new, law = before.layout, after.layout, after.model.law
    target = after.storage.zeros()
    source, result = u.reshape(law.size, -1), target.reshape(law.size, -1)
    own_origins, own_changes = origins[new.elements], changes[new.elements]
    # Most elements just move to another slot. The others are overwritten below.
    old_slots = old.slots[own_origins]
    starts = new.blocked(old.origins(old_slots.clip(0)))[:, None]
    source.take((starts + _nodes(old)[:, None]).ravel(), axis=1, out=result, mode="clip")
    result[:, _entries(new, np.arange(new.count, new.padded))] = 0

    brood = 1 << old.dimension
    elements = _OldElements(old, source, origins, np.where(changes < 0, brood, 1), new.partition)
    if len(slots := np.flatnonzero((own_changes == 0) & (old_slots < 0))):
        result[:, _entries(new, slots)] = elements[own_origins[slots]]
    if len(slots := np.flatnonzero(own_changes > 0)):
        parents, which = np.unique(own_origins[slots], return_inverse=True)
        child = new.elements[slots] - np.searchsorted(origins, parents)[which]
        coarse = elements[parents][:, :, None]
        result[:, _entries(new, slots)] = _kept_positive(law, old, coarse, _split(old, coarse))[
            :, which, child
        ]
    if len(slots := np.flatnonzero(own_changes < 0)):
        fine = elements[own_origins[slots, None] + np.arange(brood)]
        result[:, _entries(new, slots)] = _kept_positive(law, old, fine, _merged(old, fine))[
            :, :, 0
        ]
    after.limit(target)
    return target


def _split(layout: SeparateLayout, parents: Floats) -> Floats:
    """[component, family, 1, node] as [component, family, child, node]."""
    values = parents.reshape(*parents.shape[:3], *layout.tables.shape)
    for axis, operator in enumerate(layout.operators):
        halves = np.split(applied(half_operators(operator)[0], values, 3 + axis), 2, 3 + axis)
        values = np.concatenate(halves, axis=2)
    return values.reshape(*values.shape[:3], -1)


def _merged(layout: SeparateLayout, children: Floats) -> Floats:
    values = children.reshape(*children.shape[:3], *layout.tables.shape)
    for axis, operator in enumerate(layout.operators):
        pairs = np.concatenate([values[:, :, ::2], values[:, :, 1::2]], axis=3 + axis)
        values = applied(half_operators(operator)[1], pairs, 3 + axis)
    return values.reshape(*values.shape[:3], -1)


def _kept_positive(law: TracedLaw, layout: SeparateLayout, old: Floats, new: Floats) -> Floats:
    """Where a positive quantity has overshot to zero, the family moves toward its mean until that
    quantity is no lower than it was. Both are [component, family, member, node]."""
    moving = np.delete(np.arange(law.size), law.fixed)
    for name in law.positive:

        def lowest(states: Floats, name: str = name) -> Floats:
            values = law.evaluated([law.formulas[name]], states)[0]
            return np.asarray(values.reshape(len(values), math.prod(values.shape[1:])).min(axis=1))

        if len(bad := np.flatnonzero((found := lowest(new)) <= 0)):
            mean = (old[:, bad] @ layout.tables.weights).mean(axis=2)[..., None, None]
            theta = (lowest(mean) - lowest(old[:, bad])) / (lowest(mean) - found[bad])
            limited = mean + theta[:, None, None] * (new[:, bad] - mean)
            new[np.ix_(moving, bad)] = limited[moving]
    return new


def _nodes(layout: SeparateLayout) -> Ints:
    return np.arange(layout.tables.size) * layout.lanes


def _entries(layout: SeparateLayout, slots: Ints) -> Ints:
    """[..., node]: the elements' places in a component."""
    return np.asarray(layout.origins(slots)[..., None] + _nodes(layout))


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
        """[component, ..., node]."""
        values = self._own(elements)
        for rank, part in self._arriving.items():
            chosen = (elements >= part.start) & (elements < part.stop)
            values[:, chosen] = self._received[rank][:, elements[chosen] - part.start]
        return values

    def _own(self, elements: Ints) -> Floats:
        return self._source.take(
            _entries(self._layout, self._layout.slots[elements].clip(0)), axis=1
        )
