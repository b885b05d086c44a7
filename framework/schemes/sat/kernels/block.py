"""What the kernels share: the memory of a block of elements, traces, and sparse products."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.code import Code, Index, Integer, Reals
from sbpfdec.operators.kernels.codegen.symbols import Symbols


class Variant(NamedTuple):
    """All that the code depends on, besides the model."""

    dimension: int
    lanes: int
    is_curved: bool


class Rows:
    """Memory with `count` vectors side by side in each row."""

    def __init__(self, code: Code, start: Reals, count: int) -> None:
        self._code, self.start, self.count = code, start, count

    @classmethod
    def scratch(cls, code: Code, size: str, count: int, factor: int = 1) -> "Rows":
        """`factor` times as many rows as the argument `size` says."""
        return cls(code, code.scratch(size, count * factor), count)

    def __add__(self, rows: Index) -> "Rows":
        return Rows(self._code, self.start + rows * (self.count * self._code.lanes), self.count)

    def __getitem__(self, row: Index) -> Symbols:
        return (self + row).start.load(self.count)

    def __setitem__(self, row: Index, values: Iterable[Any]) -> None:
        (self + row).start.store(values)


class Block:
    """The elements that one turn of a kernel handles."""

    def __init__(self, code: Code, item: Integer, variant: Variant) -> None:
        self.code, self.item, self.variant = code, item, variant
        self.size, self.axes = code.integer("size"), range(variant.dimension)
        self._origin = item * self.size * variant.lanes

    def load(self, name: str, node: Index, count: int) -> Symbols:
        """The components at a node of a state."""
        return self._place(name, node).load(count, self.code.integer("stride"))

    def store(self, name: str, node: Index, values: Iterable[Any]) -> None:
        """Write a node of a state, whose padding stays zero."""
        is_active = self.is_active()
        kept = [symbols.where(is_active, value, 0) for value in values]
        self._place(name, node).store(kept, self.code.integer("stride"))

    def own(self, name: str, count: int) -> Rows:
        """Row 0 is this block's part of an array [block, count, lane]."""
        return Rows(self.code, self.code.reals(name), count) + self.item

    def by_node(self, name: str, count: int) -> Rows:
        """This block's part of an array [block, node, count, lane]."""
        return Rows(self.code, self.code.reals(name), count) + self.item * self.size

    def is_active(self) -> Any:
        return self.own("active", 1)[0][0] > 0

    def scale(self, axis: int) -> Any:
        """A box's first width divided by that along `axis`."""
        is_needed = axis and not self.variant.is_curved
        return self.own("scales", len(self.axes))[0][axis] if is_needed else 1

    def metric(self, node: Index) -> tuple[Symbols, Any]:
        """[axis, direction]: J ∇ξ, and 1/J. A box has unit vectors, which `scale` stretches, and
        the inverse of its first width."""
        dimension = self.variant.dimension
        if not self.variant.is_curved:
            return symbols.array(np.eye(dimension)), self.own("scales", dimension)[0][0]
        values = self.by_node("metric", dimension**2 + 1)[node]
        return symbols.array(values[:-1].reshape(dimension, dimension)), values[-1]

    def raise_flag(self, condition: Any) -> None:
        with self.code.when(symbols.symbol(condition & self.is_active())):
            self.code.reals("flag").store([1])

    def _place(self, name: str, node: Index) -> Reals:
        return self.code.reals(name) + self._origin + node * self.variant.lanes


def unit(normal: Symbols) -> tuple[Symbols, Any]:
    """A normal's direction and its length."""
    length = np.sqrt(normal @ normal)
    return symbols.array(normal * (1 / length)), length


def fetch_trace(code: Code, number: Integer, nodes: Integer, target: Rows) -> None:
    """Copy the traces that entry `number` of the tables of `Faces` points to, lane by lane."""
    offsets, patterns = (
        code.integers(name) + number * code.lanes for name in ("offsets", "patterns")
    )

    def source(lane: Index) -> tuple[Reals, Integer, Any]:
        row = code.integers("pattern_table") + patterns[lane] * code.integer("pattern_size")
        return (
            code.reals("source").unless(row[0], code.reals("extra")) + offsets[lane],
            row[1],
            row + 2,
        )

    aligned = code.integers("aligned")[number]
    with code.when(aligned):
        start, stride, places = source(0)
        with code.loop(nodes) as node:
            target[node] = (start + places[node]).load(target.count, stride)
    with code.when(aligned - 1), code.loop(code.lanes) as lane:
        start, stride, places = source(lane)
        with code.loop(nodes) as node:
            origin, row = start + places[node], (target + node).start + lane
            for component in range(target.count):
                (row + component * code.lanes).copy_one(origin + stride * component)


def product(code: Code, name: str, row: Index, values: Rows, rows: int = 1) -> Symbols:
    """The sum of some rows of the sparse matrix `name`, times `values`."""
    starts = code.integers(f"{name}_starts") + row
    columns, weights = code.integers(f"{name}_columns"), code.reals(f"{name}_values")
    return code.fold(
        starts[rows],
        [0] * values.count,
        lambda entry, total: total + weights[entry] * values[columns[entry]],
        start=starts[0],
    )
