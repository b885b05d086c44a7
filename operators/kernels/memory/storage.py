"""Flat vectors that hold a list of components."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.expression import Unknown
from sbpfdec.operators.kernels.instructions import Operand
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import WORD
from sbpfdec.operators.kernels.memory.joins import Component, Join
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.ownership import aligned_zeros, transient

if TYPE_CHECKING:
    from sbpfdec.operators.kernels.memory.hanging import HangingFaces


class Storage:
    """The components one after the other, each in the layout's order, and then `scalars`:
    single numbers that are the same on every rank."""

    def __init__(self, layout: Layout, components: Sequence[Component], scalars: int = 0) -> None:
        self.layout, self.components, self.scalars = layout, tuple(components), scalars
        sizes = (layout.blocks * layout.lanes * layout.size(c.kinds) for c in components)
        self.offsets = [0, *itertools.accumulate(sizes)]
        self.unknowns = [Unknown(c.kinds, index) for index, c in enumerate(components)]

    @property
    def size(self) -> int:
        return self.offsets[-1] + self.scalars

    @transient
    def joins(self) -> list[Join]:
        return [Join(self.layout, component) for component in self.components]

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
        stride = self.layout.lanes * self.layout.size(self.components[index].kinds) * WORD
        return Operand(buffer, self.offsets[index] * WORD, stride)

    def sources(self) -> list[Operand]:
        return [self.operand(at.SOURCE, index) for index in range(len(self.components))]

    def read(self, vector: Floats, index: int, slots: slice | Ints = slice(None)) -> Floats:
        """A copy of one component, as [element, node, ...]."""
        block, lane = self._places(slots)
        return self._by_lane(vector, index)[block, lane]

    def write(self, vector: Floats, index: int, slots: slice | Ints, values: Floats) -> None:
        block, lane = self._places(slots)
        self._by_lane(vector, index)[block, lane] = values

    def entries(self, index: int) -> Ints:
        """The entries `slot * size + node` that the vector holds of a component."""
        return np.arange(self.layout.count * self.layout.size(self.components[index].kinds))

    def holds(self, index: int) -> NDArray[np.bool_]:
        """For each slot, whether the vector holds that element's part of a component."""
        return np.ones(self.layout.count, dtype=bool)

    def positions(self, index: int, entries: Ints) -> Ints:
        """Where the entries `slot * size + node` of a component lie in the vector."""
        kinds = self.components[index].kinds
        slots, nodes = np.divmod(entries, self.layout.size(kinds))
        return self.offsets[index] + self.layout.index(kinds, slots, nodes)

    def _places(self, slots: slice | Ints) -> tuple[Ints, Ints]:
        numbers = (
            np.arange(*slots.indices(self.layout.count)) if isinstance(slots, slice) else slots
        )
        return np.divmod(numbers, self.layout.lanes)

    def _by_lane(self, vector: Floats, index: int) -> Floats:
        layout = self.layout
        shape = (layout.blocks, *layout.shape(self.components[index].kinds), layout.lanes)
        return np.moveaxis(self.part(vector, index).reshape(shape), -1, 1)
