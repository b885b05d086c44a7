"""Coefficients in the order in which the kernels read them."""

import functools
import math

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import LANES
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.operands import Operand
from sbpfdec.operators.kernels.ownership import aligned_zeros
from sbpfdec.operators.kernels.tiles import FIRST, View, pattern

_ROUNDING = 2 * np.finfo(float).eps
_SAMPLES = 16


class Constants:
    """Tables for one class of blocks, from arrays with a row for each of its elements, or just
    one. Blocks with equal values share them, so that a layer's profile stays in the cache."""

    def __init__(self, layout: Layout, blocks: Ints) -> None:
        self._layout, self._blocks = layout, blocks
        self._tables: dict[object, Operand] = {}
        self._seen: dict[object, list[Floats]] = {}

    def key(self, values: Floats) -> object:
        """A key that is the same for arrays that differ by rounding at most, as the two halves of
        a symmetric tensor may."""
        if values.ndim == 0:
            return float(values)
        samples = values.flat[:: 1 + values.size // _SAMPLES]
        key = values.shape, samples.astype(np.float32).tobytes()
        alike = self._seen.setdefault(key, [])
        for number, other in enumerate(alike):
            if other is values or (np.abs(other - values) <= _ROUNDING * np.abs(values)).all():
                return key, number
        alike.append(values)
        return key, len(alike) - 1

    def compact(self, values: Floats) -> tuple[Operand, View]:
        """A table without the axes along which `values` are constant, and how to read it."""
        sizes = values.shape[1:] or (1,) * self._layout.dimension
        shape = sizes
        if self._layout.lanes == 1 and sizes[-1] == 1:
            shape = (*sizes[:-1], LANES)  # to fill a vector
        view = _broadcasting(sizes)._replace(shape=shape)
        return self.at_every_node(values, shape) if values.ndim else _number(float(values)), view

    def scalars(self, values: Floats, shape: tuple[int, ...]) -> Operand | None:
        """A number for each vector in the pattern of `shape`, if all its lanes have the same."""
        if len(values) > 1 or self._layout.lanes == 1:
            return None
        nodes = pattern(_broadcasting(values.shape[1:]), shape, LANES).offsets // at.VECTOR
        table = aligned_zeros(len(nodes))
        return Operand(at.CONSTANT, values=values.take(nodes, out=table))

    def at_every_node(self, values: Floats, shape: tuple[int, ...]) -> Operand:
        key = self.key(values), shape
        if key not in self._tables:
            self._tables[key] = self._table(values, shape)
        return self._tables[key]

    def _table(self, values: Floats, shape: tuple[int, ...]) -> Operand:
        layout, first, positions = self._layout, int(self._blocks[0]), None
        if len(values) == 1:
            blocks = values[..., None]
        elif len(values) <= layout.lanes:
            blocks = layout.interleaved(values)
        else:
            blocks, numbers = _distinct(layout.interleaved(values))
            positions = np.zeros(self._blocks[-1] - first + 2, np.int64)
            positions[self._blocks - first] = numbers
        full = (len(blocks), *shape, layout.lanes)
        table = aligned_zeros(math.prod(full)).reshape(full)
        table[...] = blocks
        if len(table) == 1:
            return Operand(at.CONSTANT, values=table)
        return Operand(at.CONSTANT, 0, table[0].nbytes, table, positions, first)


@functools.cache
def _broadcasting(shape: tuple[int, ...]) -> View:
    return View(shape, tuple(FIRST if size == 1 else None for size in shape))


@functools.lru_cache(maxsize=256)
def _number(value: float) -> Operand:
    table = aligned_zeros(LANES)
    table[:] = value
    return Operand(at.CONSTANT, values=table)


def _distinct(blocks: Floats) -> tuple[Floats, Ints]:
    """The blocks that differ, and for each block its number among those."""
    numbers = np.empty(len(blocks), np.int64)
    firsts: list[int] = []
    seen: dict[int, int] = {}
    for index, block in enumerate(blocks):
        data = block.tobytes()
        number = seen.get(hash(data))
        if number is None or blocks[firsts[number]].tobytes() != data:
            number = seen[hash(data)] = len(firsts)
            firsts.append(index)
        numbers[index] = number
    return blocks if len(firsts) == len(blocks) else blocks[firsts], numbers
