"""Point values, sums and maxima of expressions, without a temporary the size of the state."""

import math
from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.classes import Output, compile_apart, compile_classes
from sbpfdec.operators.kernels.expression import Map, Node
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import LANES, VECTOR, WORD
from sbpfdec.operators.kernels.memory.operands import Operand
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.ownership import per_thread
from sbpfdec.operators.kernels.program import Program
from sbpfdec.operators.kernels.schedule import Operation


class PointValues:
    """Evaluates nodal expressions on a range of elements."""

    def __init__(self, storage: Storage, nodes: Sequence[Node]) -> None:
        layout = self._layout = storage.layout
        self.block_shape = (len(nodes), *layout.shape(layout.nodal), layout.lanes)
        self._stride = math.prod(self.block_shape) * WORD
        outputs = [
            Output(node, Operand(at.TARGET, index * self._stride // len(nodes), self._stride))
            for index, node in enumerate(nodes)
        ]
        code = compile_classes(layout, storage.sources(), outputs)
        self._operation = Operation(Program(layout, code))

    def __call__(self, vector: Floats, slots: slice, time: float = 0.0) -> Floats:
        """[expression, element, node, ...] for slots that start at a block, as chunks do."""
        lanes = self._layout.lanes
        blocks = range(slots.start // lanes, -(-slots.stop // lanes))
        values = np.empty((len(blocks), *self.block_shape))
        self.fill(values, vector, blocks, time)
        count, *nodes, _ = self.block_shape
        by_element = np.moveaxis(values, (1, -1), (0, 2)).reshape(count, -1, *nodes)
        return by_element[:, : slots.stop - slots.start]

    def fill(self, values: Floats, vector: Floats, blocks: range, time: float) -> None:
        """Write [block, *block_shape] to the start of the contiguous `values`."""
        self._operation.on_blocks(values, vector, time, blocks, self._stride)


class Reduction:
    """The SUM of all entries of some expressions, or the MAXIMUM of their magnitudes."""

    def __init__(self, storage: Storage, nodes: Sequence[Node], code: int) -> None:
        layout = self._layout = storage.layout
        self._is_sum = code == at.SUM
        self._count = len(nodes)
        # The lanes of a lone element all hold a part of it; padding lanes hold nothing.
        self._used = layout.count if layout.lanes == LANES else layout.blocks * LANES
        factored = [_factored(node) if self._is_sum else (1.0, node) for node in nodes]
        self._factors = np.array([factor for factor, _ in factored])
        outputs = [
            Output(node, Operand(at.TARGET, index * layout.blocks * VECTOR, VECTOR), code)
            for index, (_, node) in enumerate(factored)
        ]
        sums = compile_apart(layout, storage.sources(), outputs)
        self._operation = Operation(Program(layout, sums))

    @per_thread
    def _partial(self) -> Floats:
        return np.zeros((self._count, self._layout.blocks * LANES))

    def __call__(self, vector: Floats, time: float = 0.0) -> float:
        self._operation.on_blocks(self._partial, vector, time, range(self._layout.blocks), 0)
        partial, world = self._partial[:, : self._used], self._layout.world
        with np.errstate(over="ignore", invalid="ignore"):
            if self._is_sum:
                return world.sum(float((partial.sum(axis=1) * self._factors).sum()))
            return world.max(float(partial.max(initial=0.0)))


def _factored(node: Node) -> tuple[float, Node]:
    """A number and the rest, so that a sum need not multiply every entry."""
    if isinstance(node, Map) and not any(node.factors) and node.stored.ndim == 0:
        return float(node.coefficient), node.argument
    return 1.0, node
