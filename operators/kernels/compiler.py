"""From expressions to the instructions that the kernels run on each block."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import LANES, VECTOR, WORD
from sbpfdec.operators.kernels.memory.layout import Layout, aligned_zeros
from sbpfdec.operators.kernels.tiles import tiling
from sbpfdec.operators.sbp.line import Factors, kind_after

_OPERANDS = (at.INPUT, at.COEFFICIENT, at.ADDEND, at.OUTPUT)
# In bytes. Two larger blocks overflow the second-level cache, and a smaller mesh stays near.
_LARGEST_PREFETCHED = 2**18
_SMALLEST_PREFETCHED = 2**20


class Operand(NamedTuple):
    """Until `Compiler.finish`, a scratch operand's offset is just a serial number."""

    buffer: int = at.UNUSED
    offset: int = 0
    stride: int = 0


_NOTHING = Operand()


def bits(value: float) -> int:
    return int(np.float64(value).view(np.int64))


class Compiler:
    """Collects instructions. `arrays` holds what they point to, and must outlive them."""

    def __init__(self, layout: Layout, unknowns: Sequence[Operand], roots: Sequence[Node]) -> None:
        self._layout, self._unknowns = layout, unknowns
        self.arrays: list[Floats | Ints] = []
        self._instructions: list[list[int]] = []
        self._values: dict[object, Operand] = {}
        self._temporaries = 0
        nodes = list(ex.walk(roots))
        self._uses: Counter[object] = Counter(child for node in nodes for child in node.children)
        self._uses.update(roots)
        self._uses.update((n.argument, n.factors) for n in nodes if isinstance(n, ex.Map))

    def assign(self, node: Node, output: Operand, addend: Operand = _NOTHING) -> None:
        """output = node + addend."""
        if self._uses[node] > 1 or not isinstance(node, ex.Map | ex.Sum) or ex.is_zero(node):
            self._linear(self.value(node), node.kinds, (), np.ones(()), output, addend)
        else:
            self._compute(node, output, addend)

    def reduce(self, code: int, node: Node, output: Operand) -> None:
        self._emit(code, self.value(node), output, details=[self._bytes(node.kinds)])

    def value(self, node: Node) -> Operand:
        """Where `node` can be read, after computing it if need be."""
        if isinstance(node, ex.Unknown):
            return self._unknowns[node.index]
        if node not in self._values:
            if isinstance(node, ex.Map | ex.Sum) and not ex.is_zero(node):
                self._values[node] = self._temporary()
                self._compute(node, self._values[node], _NOTHING)
            elif isinstance(node, ex.Pointwise):
                self._values[node] = self._pointwise(node)
            else:
                values = node.values if isinstance(node, ex.Known) else np.zeros(())
                self._values[node] = self._table(values, self._layout.shape(node.kinds))
        return self._values[node]

    def finish(self) -> tuple[Ints, int]:
        """The instructions, and the bytes of scratch that they need. Temporaries reuse the
        place of those that are no longer needed, so that they stay in the cache."""
        size = -(-self._bytes(self._layout.nodal) // VECTOR) * VECTOR
        uses = [
            (step, field + 1)
            for step, instruction in enumerate(self._instructions)
            for field in _OPERANDS
            if instruction[field] == at.SCRATCH
        ]
        last_use = {self._instructions[step][field]: step for step, field in uses}
        places: dict[int, int] = {}
        busy_until: list[int] = []
        for step, field in uses:
            number = self._instructions[step][field]
            if number not in places:
                free = (place for place, until in enumerate(busy_until) if until < step)
                places[number] = next(free, len(busy_until))
                busy_until[places[number] : places[number] + 1] = [last_use[number]]
            self._instructions[step][field] = places[number] * size
        self._plan_prefetching()
        table = np.array(self._instructions, dtype=np.int64).reshape(-1, at.INSTRUCTION_WORDS)
        return table, len(busy_until) * size

    def _plan_prefetching(self) -> None:
        """Share the next block's data among the contractions, which leave memory idle."""
        hosts = [words for words in self._instructions if words[at.CODE] == at.CONTRACT]
        operands = [Operand(*w[f : f + 3]) for w in self._instructions for f in _OPERANDS]
        streams = [one for one in dict.fromkeys(operands) if one.stride > VECTOR]
        size = sum(one.stride for one in streams)
        if size > _LARGEST_PREFETCHED or size * self._layout.blocks < _SMALLEST_PREFETCHED:
            return
        tiles = [words[at.ROW_COUNT] * words[at.COLUMN_COUNT] for words in hosts]
        pieces = sum(tiles) // max(1, len(streams))
        shares = np.zeros((sum(tiles), 4), np.int64)
        for number, (piece, one) in enumerate(itertools.product(range(pieces), streams)):
            length = -(-one.stride // (pieces * 2 * VECTOR)) * 2 * VECTOR
            start = piece * length
            shares[number] = (
                one.buffer,
                one.offset + start,
                one.stride,
                min(length, one.stride - start),
            )
        for words, first in zip(hosts, itertools.accumulate(tiles, initial=0), strict=False):
            words[at.AHEAD] = self._address(shares[first:])

    def _compute(self, node: ex.Map | ex.Sum, output: Operand, addend: Operand) -> None:
        if isinstance(node, ex.Sum):
            # A term that can simply be read comes first, where it needs no instruction.
            terms = sorted(node.terms, key=lambda term: not isinstance(term, ex.Unknown))
            if addend == _NOTHING and isinstance(terms[0], ex.Unknown):
                addend = self.value(terms.pop(0))
            partial = self._temporary()
            for term in terms[:-1]:
                self.assign(term, partial, addend)
                addend = partial
            self.assign(terms[-1], output, addend)
            return
        argument, key = node.argument, (node.argument, node.factors)
        if not any(node.factors) and node.coefficient.ndim == 0 and node.coefficient == 1:
            self.assign(argument, output, addend)
        elif self._uses[key] > 1 and any(node.factors):
            if key not in self._values:
                shared = self._values[key] = self._temporary()
                self._linear(
                    self.value(argument), argument.kinds, node.factors, np.ones(()), shared
                )
            self._linear(self._values[key], node.kinds, (), node.coefficient, output, addend)
        else:
            source = self.value(argument)
            self._linear(source, argument.kinds, node.factors, node.coefficient, output, addend)

    def _linear(
        self,
        source: Operand,
        kinds: str,
        factors: tuple[Factors, ...],
        coefficient: Floats,
        output: Operand,
        addend: Operand = _NOTHING,
    ) -> None:
        """output = coefficient * (the matrices applied to source) + addend."""
        steps = [(axis, product) for axis, product in enumerate(factors) if product] or [(0, ())]
        for number, (axis, product) in enumerate(steps, start=1):
            last = number == len(steps)
            scale = float(coefficient) if last and coefficient.ndim == 0 else 1.0
            code, details = self._one_direction(kinds, axis, product, scale)
            kinds = kinds[:axis] + kind_after(kinds[axis], product) + kinds[axis + 1 :]
            if not last:
                source, previous = self._temporary(), source
                self._emit(code, previous, source, details=details)
                continue
            per_node = ex.varies_in_elements(coefficient)
            table = _NOTHING
            if coefficient.ndim:
                table = self._table(coefficient, self._layout.shape(kinds) if per_node else None)
            self._emit(code, source, output, table, addend, per_node, details)

    def _one_direction(
        self, kinds: str, axis: int, product: Factors, scale: float
    ) -> tuple[int, list[int]]:
        shape = self._layout.shape(kinds)
        outer, inner = math.prod(shape[:axis]), math.prod(shape[axis + 1 :]) * self._layout.lanes
        row = inner * WORD
        if not product:
            return at.STREAM, [self._bytes(kinds), 1, 0, 0, bits(scale)]
        if product == ("diff",):
            return at.STREAM, [(shape[axis] - 1) * row, outer, shape[axis] * row, row, bits(scale)]
        tiles = tiling(self._layout.lines[axis], product, outer, inner)
        matrix = aligned_zeros(len(tiles.matrix))
        np.multiply(tiles.matrix, scale, out=matrix)
        details = [self._address(matrix)]
        for table in (tiles.rows, tiles.columns):
            details += [self._address(table), len(table)]
        return tiles.code, [*details, *tiles.steps]

    def _pointwise(self, node: ex.Pointwise) -> Operand:
        result, size = self._temporary(), self._bytes(node.kinds)
        arguments = [self.value(argument) for argument in node.arguments] or [result]
        if node.function == "multiply":
            details = [size, 1, 0, 0, bits(1.0)]
            self._emit(at.STREAM, arguments[0], result, arguments[1], _NOTHING, True, details)
        else:
            details = [size, at.FUNCTIONS.index(node.function)]
            self._emit(at.POINTWISE, arguments[0], result, arguments[-1], details=details)
        return result

    def _table(self, values: Floats, shape: tuple[int, ...] | None) -> Operand:
        """A coefficient in the kernels' order: at every node of `shape`, or one per element."""
        layout = self._layout
        key = (id(values), shape)
        if key not in self._values:
            same_everywhere = values.ndim == 0 or len(values) == 1
            count = layout.lanes if same_everywhere else layout.count
            full = np.broadcast_to(values, (count, *(shape or (1,) * layout.dimension)))
            blocks = layout.interleaved(full)
            if shape is None:
                blocks = np.broadcast_to(blocks.reshape(-1, layout.lanes), (len(blocks), LANES))
            table = aligned_zeros(blocks.size).reshape(blocks.shape)
            table[...] = blocks
            self.arrays.append(values)  # Its id must stay taken.
            stride = 0 if same_everywhere else table[0].nbytes
            self._values[key] = Operand(at.ABSOLUTE, self._address(table), stride)
        return self._values[key]

    def _emit(
        self,
        code: int,
        source: Operand,
        output: Operand,
        coefficient: Operand = _NOTHING,
        addend: Operand = _NOTHING,
        per_node: bool = False,
        details: Sequence[int] = (),
    ) -> None:
        words = [code, *source, *output, *coefficient, *addend, per_node, *details]
        self._instructions.append(words + [0] * (at.INSTRUCTION_WORDS - len(words)))

    def _temporary(self) -> Operand:
        self._temporaries += 1
        return Operand(at.SCRATCH, self._temporaries)

    def _address(self, array: Floats | Ints) -> int:
        self.arrays.append(array)
        return array.ctypes.data

    def _bytes(self, kinds: str) -> int:
        return self._layout.size(kinds) * self._layout.lanes * WORD
