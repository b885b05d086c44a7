"""Flat vectors that hold a list of components."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.operators.kernels.expression import Unknown
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import WORD
from sbpfdec.operators.kernels.memory.joins import Component, Join
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.linking import Linking, fields_of, needs_links
from sbpfdec.operators.kernels.memory.links import Links
from sbpfdec.operators.kernels.memory.operands import Operand
from sbpfdec.operators.kernels.ownership import Owner, aligned_zeros, transient

if TYPE_CHECKING:
    from sbpfdec.operators.kernels.memory.hanging import HangingFaces


class Storage:
    """The components one after the other, each in the layout's order, and then `scalars`:
    single numbers that are the same on every rank.

    A component with `supports` is held only in the blocks that have one of those slots, and is
    zero elsewhere. It must not be shared.
    """

    def __init__(
        self,
        layout: Layout,
        components: Sequence[Component],
        scalars: int = 0,
        supports: Mapping[int, Bools] | None = None,
    ) -> None:
        self.layout, self.components, self.scalars = layout, tuple(components), scalars
        # For each component that is held in part, the position of each block in it, or −1.
        self._positions: dict[int, Ints] = {}
        self._blocks = [layout.blocks] * len(components)
        self._supports = dict(supports or {})
        for index, slots in self._supports.items():
            assert not components[index].shared
            held = np.logical_or.reduceat(slots, np.arange(0, layout.count, layout.lanes))
            if not held.all():
                self._positions[index] = np.append(np.where(held, np.cumsum(held) - 1, -1), -1)
                self._blocks[index] = int(held.sum())
        sizes = (count * self._stride(index) for index, count in enumerate(self._blocks))
        self.offsets: list[int] = [0, *itertools.accumulate(sizes)]
        self.unknowns = [Unknown(c.kinds, index) for index, c in enumerate(components)]

    @property
    def size(self) -> int:
        return self.offsets[-1] + self.scalars

    def join(self, index: int) -> Join:
        """That of one component. Making it is collective, if the component is shared."""
        if index not in self._joins:
            self._joins[index] = Join(self.layout, self.components[index])
        return self._joins[index]

    @transient
    def _joins(self) -> dict[int, Join]:
        return {}

    def alone(self, index: int) -> "Storage":
        """A storage for a real copy of one shared component."""
        component = self.components[index]
        result = Storage(self.layout, [replace(component, bloch=None)])
        if component.bloch is None:
            result._joins[0] = self.join(index)
        return result

    @transient
    def linkings(self) -> list[Linking]:
        """What joins the values that groups cannot."""
        return [
            Linking(self.layout, self.components, self.offsets, indices)
            for indices in fields_of(self.components, self.layout.dimension)
            if needs_links(self.layout, self.components[indices[0]])
        ]

    @transient
    def encoded_links(self) -> dict[Links, tuple[Owner, list[int]]]:
        """Each table of links in the order of the sweep, as the words of its record."""
        result = {}
        for table in (table for linking in self.linkings for table in linking.tables):
            components = np.searchsorted(self.offsets, table.positions, side="right") - 1
            blocks = np.empty_like(table.positions)
            for index in np.unique(components).tolist():
                own = components == index
                blocks[own] = self.blocks_of(index, table.positions[own])
            first, last, owner = blocks.min(axis=1), blocks.max(axis=1), Owner()
            order = np.lexsort((-first, last))
            starts = np.searchsorted(last[order], np.arange(self.layout.blocks + 1))
            words = table.take(order, table.positions[order]).encode(owner)
            words += [owner.address("the blocks of links", one) for one in (starts, first[order])]
            result[table] = owner, words
        return result

    @transient
    def hanging(self) -> "dict[int, HangingFaces]":
        """The constraints of those components that have values on hanging faces."""
        normals = set(self.layout.mesh.hanging[:, 1].tolist())
        if not normals:
            return {}
        from sbpfdec.operators.kernels.memory.hanging import HangingFaces

        return {
            index: HangingFaces(self.layout, component)
            for index, component in enumerate(self.components)
            if component.shared and any(component.kinds[normal] == "L" for normal in normals)
        }

    def zeros(self) -> Floats:
        return aligned_zeros(self.size)

    def part(self, vector: Floats, index: int) -> Floats:
        return vector[self.offsets[index] : self.offsets[index + 1]]

    def operand(self, buffer: int, index: int) -> Operand:
        offset, stride = self.offsets[index] * WORD, self._stride(index) * WORD
        return Operand(buffer, offset, stride, positions=self._positions.get(index))

    def sources(self) -> list[Operand]:
        return [self.operand(at.SOURCE, index) for index in range(len(self.components))]

    def needs_join(self, index: int) -> bool:
        """The join of a component that is held in part only clears its last block's padding."""
        return index not in self._positions or bool(self._positions[index][-2] >= 0)

    def join_offset(self, index: int) -> int:
        """In bytes, where the component would start if all blocks before its last were held."""
        return int(self.offsets[index + 1] - self.layout.blocks * self._stride(index)) * WORD

    def holds(self, index: int) -> Bools:
        """For each slot, whether a component can be other than zero there. Unlike the blocks
        that are held, this does not depend on the order of the elements or on the ranks."""
        return self._supports.get(index, np.ones(self.layout.count, dtype=bool))

    def read(self, vector: Floats, index: int, slots: slice | Ints = slice(None)) -> Floats:
        """A copy of one component, as [element, node, ...]."""
        (block, lane), values = self._places(index, slots), self._by_lane(vector, index)
        if index not in self._positions:
            return values[block, lane]
        result, held = np.zeros((*block.shape, *values.shape[2:])), block >= 0
        result[held] = values[block[held], lane[held]]
        return result

    def write(self, vector: Floats, index: int, slots: slice | Ints, values: Floats) -> None:
        """Set one component in those of the slots that it `holds`."""
        (block, lane), target = self._places(index, slots), self._by_lane(vector, index)
        if index in self._supports:
            held = self._supports[index][slots]
            values = np.broadcast_to(values, (*block.shape, *target.shape[2:]))[held]
            block, lane = block[held], lane[held]
        target[block, lane] = values

    def entries(self, index: int) -> Ints:
        """The entries `slot * size + node` of a component that have a place in the vector."""
        slots = np.flatnonzero(self._places(index, slice(None))[0] >= 0)
        size = self.layout.size(self.components[index].kinds)
        return (slots[:, None] * size + np.arange(size)).ravel()

    def positions(self, index: int, entries: Ints) -> Ints:
        """Where the entries `slot * size + node` of a component lie in the vector, or −1."""
        slots, nodes = np.divmod(entries, self.layout.size(self.components[index].kinds))
        block, lane = self._places(index, slots)
        within = block * self._stride(index) + nodes * self.layout.lanes + lane
        return np.where(block >= 0, self.offsets[index] + within, -1)

    def blocks_of(self, index: int, positions: Ints) -> Ints:
        """The blocks that these positions of a component belong to."""
        numbers = (positions - self.offsets[index]) // self._stride(index)
        if index not in self._positions:
            return numbers
        return np.flatnonzero(self._positions[index] >= 0)[numbers]

    def _stride(self, index: int) -> int:
        return self.layout.lanes * self.layout.size(self.components[index].kinds)

    def _places(self, index: int, slots: slice | Ints) -> tuple[Ints, Ints]:
        """The position of each slot's block in the component, and its lane."""
        numbers = (
            np.arange(*slots.indices(self.layout.count)) if isinstance(slots, slice) else slots
        )
        block, lane = np.divmod(numbers, self.layout.lanes)
        return self._positions[index][block] if index in self._positions else block, lane

    def _by_lane(self, vector: Floats, index: int) -> Floats:
        layout = self.layout
        shape = (self._blocks[index], *layout.shape(self.components[index].kinds), layout.lanes)
        return self.part(vector, index).reshape(shape).transpose(0, -1, *range(1, len(shape) - 1))
