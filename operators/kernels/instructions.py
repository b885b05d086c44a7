"""The machine's instructions, with their encoding as tables and their listing as text.

Nothing here holds an address until it is encoded. Lengths and offsets are in bytes.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import VECTOR
from sbpfdec.operators.kernels.ownership import Owner, aligned_zeros
from sbpfdec.operators.kernels.tiles import Tiling

_BUFFERS = ("unused", "constant", "scratch", "source", "target")
_FIELDS = {"input": at.INPUT, "coefficient": at.COEFFICIENT, "addend": at.ADDEND}
_FIELDS["output"] = at.OUTPUT
# In bytes. Two larger blocks overflow the second-level cache, and a smaller mesh stays near.
_LARGEST_PREFETCHED = 2**18
_SMALLEST_PREFETCHED = 2**20


@dataclass(frozen=True, eq=False)
class Operand:
    """One block's values, at `offset + block * stride` in a buffer. A CONSTANT's buffer is
    `values`."""

    buffer: int
    offset: int = 0
    stride: int = 0
    values: Floats | None = None

    def encode(self, owner: Owner) -> tuple[int, int, int]:
        start = 0 if self.values is None else owner.address("a coefficient", self.values)
        return self.buffer, start + self.offset, self.stride

    def __str__(self) -> str:
        step = f" + {self.stride} b" if self.stride else ""
        return f"{_BUFFERS[self.buffer]}[{self.offset}{step}]"


@dataclass(frozen=True, kw_only=True)
class Instruction:
    """output = coefficient · operation(input) + addend.

    The coefficient is one number for each element, or with `per_node` for each node. An output
    in the TARGET then goes through the update of the `Stage`.
    """

    input: Operand
    output: Operand
    coefficient: Operand | None = None
    per_node: bool = False
    addend: Operand | None = None

    @property
    def operands(self) -> dict[str, Operand]:
        return {name: one for name in _FIELDS if (one := getattr(self, name))}

    def encode(self, owner: Owner) -> Ints:
        record = np.zeros(at.INSTRUCTION_WORDS, np.int64)
        for name, operand in self.operands.items():
            record[_FIELDS[name] : _FIELDS[name] + 3] = operand.encode(owner)
        fields = self.own_fields(owner) | {at.PER_NODE: self.per_node}
        record[list(fields)] = list(fields.values())
        return record

    def own_fields(self, owner: Owner) -> dict[int, int]:
        """The code and the other words that this kind of instruction sets, by position."""
        raise NotImplementedError

    def operation(self) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        text = f"{self.output} = {self.operation()}"
        if self.coefficient:
            text += f" * {self.coefficient} per {'node' if self.per_node else 'element'}"
        return f"{text} + {self.addend}" if self.addend else text


@dataclass(frozen=True, kw_only=True)
class Contract(Instruction):
    """Apply `factor` times a 1D matrix along one axis."""

    tiles: Tiling
    factor: float
    name: str

    def own_fields(self, owner: Owner) -> dict[int, int]:
        tiles, matrix = self.tiles, aligned_zeros(len(self.tiles.matrix))
        np.multiply(tiles.matrix, self.factor, out=matrix)
        return {
            at.CODE: tiles.code,
            at.MATRIX: owner.address("a matrix", matrix),
            at.ROWS: owner.address("the rows of tiles", tiles.rows),
            at.ROW_COUNT: len(tiles.rows),
            at.COLUMNS: owner.address("the columns of tiles", tiles.columns),
            at.COLUMN_COUNT: len(tiles.columns),
            at.ROW_STEP: tiles.row_step,
            at.COLUMN_STEP: tiles.column_step,
            at.FAR_END: tiles.far_end,
            at.PARITY: tiles.parity,
        }

    def operation(self) -> str:
        return f"{self.factor:g} * contract({self.input}, {self.name})"


@dataclass(frozen=True, kw_only=True)
class Stream(Instruction):
    """`factor` times the input or, with a `shift`, times the differences of values that far
    apart. It reads `runs` pieces of `length`, `run_stride` apart, and writes them end to end."""

    length: int
    runs: int = 1
    run_stride: int = 0
    shift: int = 0
    factor: float = 1.0

    def own_fields(self, owner: Owner) -> dict[int, int]:
        return {
            at.CODE: at.STREAM,
            at.LENGTH: self.length,
            at.RUNS: self.runs,
            at.RUN_STRIDE: self.run_stride,
            at.SHIFT: self.shift,
            at.FACTOR: int(np.float64(self.factor).view(np.int64)),
        }

    def operation(self) -> str:
        values = f"difference({self.input}, {self.shift})" if self.shift else str(self.input)
        return values if self.factor == 1 else f"{self.factor:g} * {values}"


@dataclass(frozen=True, kw_only=True)
class Apply(Instruction):
    """output = function(input, coefficient), value by value. The output is scratch."""

    function: str
    length: int

    def own_fields(self, owner: Owner) -> dict[int, int]:
        index = at.FUNCTIONS.index(self.function)
        return {at.CODE: at.POINTWISE, at.LENGTH: self.length, at.FUNCTION: index}

    def __str__(self) -> str:
        return f"{self.output} = {self.function}({self.input}, {self.coefficient})"


@dataclass(frozen=True, kw_only=True)
class Reduce(Instruction):
    """One vector: the input's SUM, or the MAXIMUM of its magnitudes, lane by lane."""

    code: int
    length: int

    def own_fields(self, owner: Owner) -> dict[int, int]:
        return {at.CODE: self.code, at.LENGTH: self.length}

    def operation(self) -> str:
        return f"{'sum' if self.code == at.SUM else 'maximum'}({self.input})"


class Code(NamedTuple):
    """The instructions for every block, and the bytes of scratch that they need."""

    instructions: Sequence[Instruction] = ()
    scratch: int = 0

    def encode(self, owner: Owner, blocks: int) -> Ints:
        records = [instruction.encode(owner) for instruction in self.instructions]
        table = np.array(records, np.int64).reshape(-1, at.INSTRUCTION_WORDS)
        _plan_prefetching(table, owner, blocks)
        return table

    def __str__(self) -> str:
        return "\n".join(f"{number:4}  {one}" for number, one in enumerate(self.instructions))


def with_scratch(instructions: Sequence[Instruction], size: int) -> Code:
    """Give each temporary `size` bytes of scratch. Temporaries take the place of those that are
    no longer needed, so that they stay in the cache."""
    last_use = {
        operand: step for step, one in enumerate(instructions) for operand in one.operands.values()
    }
    places: dict[Operand, Operand] = {}
    busy_until: list[int] = []
    result = []
    for step, instruction in enumerate(instructions):
        temporaries = {n: o for n, o in instruction.operands.items() if o.buffer == at.SCRATCH}
        for operand in temporaries.values():
            if operand not in places:
                free = (place for place, until in enumerate(busy_until) if until < step)
                place = next(free, len(busy_until))
                busy_until[place : place + 1] = [last_use[operand]]
                places[operand] = Operand(at.SCRATCH, place * size)
        placed = {name: places[operand] for name, operand in temporaries.items()}
        result.append(dataclasses.replace(instruction, **placed))  # type: ignore[arg-type]
    return Code(result, len(busy_until) * size)


def _plan_prefetching(table: Ints, owner: Owner, blocks: int) -> None:
    """Share the next block's data among the tiles of the contractions, which leave memory idle.
    Each tile gets an operand and how many bytes of it to fetch."""
    operands = (tuple(row[f : f + 3]) for row in table.tolist() for f in _FIELDS.values())
    streams = [one for one in dict.fromkeys(operands) if one[2] > VECTOR]
    size = sum(stride for _, _, stride in streams)
    if size > _LARGEST_PREFETCHED or size * blocks < _SMALLEST_PREFETCHED:
        return
    hosts = np.flatnonzero(table[:, at.CODE] == at.CONTRACT)
    tiles = table[hosts, at.ROW_COUNT] * table[hosts, at.COLUMN_COUNT]
    pieces = tiles.sum() // len(streams)
    shares = np.zeros((tiles.sum(), 4), np.int64)
    for number in range(pieces * len(streams)):
        buffer, offset, stride = streams[number % len(streams)]
        length = -(-stride // (pieces * 2 * VECTOR)) * 2 * VECTOR
        start = number // len(streams) * length
        shares[number] = buffer, offset + start, stride, min(length, stride - start)
    firsts = np.cumsum(tiles) - tiles
    table[hosts, at.PREFETCHES] = owner.address("prefetches", shares) + firsts * shares.strides[0]
