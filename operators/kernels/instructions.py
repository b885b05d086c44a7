"""The machine's instructions, with their encoding as tables and their listing as text.

Nothing here holds an address, or depends on the processor, until it is encoded. Lengths and
offsets are in bytes.
"""

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import LANES
from sbpfdec.operators.kernels.memory.operands import Operand
from sbpfdec.operators.kernels.ownership import Owner, aligned_zeros
from sbpfdec.operators.kernels.tiles import View, pattern, tiling
from sbpfdec.operators.sbp.line import Factors, Line


@dataclass(frozen=True, kw_only=True)
class Instruction(abc.ABC):
    """Computes one component of one block. An output in the TARGET goes through the update of
    the `Stage`."""

    output: Operand

    @property
    @abc.abstractmethod
    def reads(self) -> list[tuple[Operand, bool]]:
        """Each input, and whether it is read only at the place that is being written."""

    @property
    @abc.abstractmethod
    def cost(self) -> float:
        """Roughly the processor's cycles, for sharing out the work."""

    @abc.abstractmethod
    def fields(self, owner: Owner) -> dict[int, int | Operand | None]:
        """What the record holds besides the output, by position."""

    def encode(self, owner: Owner) -> list[int]:
        record = [0] * at.INSTRUCTION_WORDS
        for position, value in (self.fields(owner) | {at.OUTPUT: self.output}).items():
            if isinstance(value, Operand):
                record[position : position + at.OPERAND_WORDS] = value.encode(owner)
            elif value is not None:
                record[position] = value
        return record


class Term(NamedTuple):
    """coefficient · input, each read through its view. With a `shift`, the input is the difference
    of values that far apart. A coefficient without a view is one vector for all nodes, or else
    `has_scalars`: one number for each vector of the output's pattern."""

    input: Operand
    view: View
    coefficient: Operand
    coefficient_view: View | None = None
    shift: int = 0
    has_scalars: bool = False

    def __str__(self) -> str:
        text = f"difference({self.input})" if self.shift else str(self.input)
        return f"{self.coefficient} * {text if self.view.is_plain else f'shifted({text})'}"


@dataclass(frozen=True, kw_only=True)
class Combine(Instruction):
    """output = the sum of the terms, in one pass over the nodes of `shape`."""

    terms: Sequence[Term]
    shape: tuple[int, ...]
    lanes: int

    @property
    def reads(self) -> list[tuple[Operand, bool]]:
        plain = View.of(self.shape)
        inputs = [(one.input, one.view == plain) for one in self.terms]
        return inputs + [(one.coefficient, True) for one in self.terms]

    @property
    def cost(self) -> float:
        return math.prod(self.shape) * self.lanes / LANES * (4 + 3 * len(self.terms))

    def fields(self, owner: Owner) -> dict[int, int | Operand | None]:
        def address(view: View | None) -> int:
            if view is None:
                return 0
            return owner.address("a pattern", pattern(view, self.shape, self.lanes).offsets)

        records = [
            (
                *one.input.encode(owner),
                *one.coefficient.encode(owner),
                address(one.view),
                at.SCALARS if one.has_scalars else address(one.coefficient_view),
                one.shift,
            )
            for one in self.terms
        ]
        output = pattern(View.of(self.shape), self.shape, self.lanes)
        return {
            at.CODE: at.COMBINE,
            at.TERMS: owner.address("terms", np.array(records, np.int64)),
            at.TERM_COUNT: len(records),
            at.PATTERN: owner.address("a pattern", output.offsets),
            at.WHOLE_LENGTH: output.whole * at.WORD,
            at.PATTERN_LENGTH: output.offsets.nbytes,
            at.PARTIAL_MASK: output.mask,
            **self._runs(),
        }

    def _runs(self) -> dict[int, int]:
        """If this is a lone difference, the stretches in which its output and input both go on."""
        if len(self.terms) != 1 or not self.terms[0].shift or self.terms[0].coefficient_view:
            return {}
        (term,), size = self.terms, math.prod(self.shape) * self.lanes * at.WORD
        runs = (math.prod(term.view.shape) * self.lanes * at.WORD - size) // term.shift
        return {} if size // runs % at.VECTOR else {at.RUNS: runs, at.RUN_LENGTH: size // runs}

    def __str__(self) -> str:
        return f"{self.output} = {' + '.join(map(str, self.terms)) or 0}"


@dataclass(frozen=True, kw_only=True)
class Contract(Instruction):
    """output = coefficient · scale · (a 1D matrix along the middle axis of input) + addend.

    The input is an array [outer, :, inner]. The coefficient is one vector, or with `per_node`
    has the output's shape.
    """

    input: Operand
    line: Line
    factors: Factors
    outer: int
    inner: int
    scale: float
    coefficient: Operand | None = None
    per_node: bool = False
    addend: Operand | None = None

    @property
    def reads(self) -> list[tuple[Operand, bool]]:
        return [(self.input, False), *((o, True) for o in (self.coefficient, self.addend) if o)]

    @property
    def cost(self) -> float:
        matrix = self.line.matrix(self.factors)
        return self.outer * self.inner / LANES * (7 * len(matrix) + np.count_nonzero(matrix))

    def fields(self, owner: Owner) -> dict[int, int | Operand | None]:
        tiles = tiling(self.line, self.factors, self.outer, self.inner)
        matrix = aligned_zeros(len(tiles.matrix))
        np.multiply(tiles.matrix, self.scale, out=matrix)
        return {
            at.CODE: tiles.code,
            at.INPUT: self.input,
            at.COEFFICIENT: self.coefficient,
            at.PER_NODE: self.per_node,
            at.ADDEND: self.addend,
            at.MATRIX: owner.address("a matrix", matrix),
            at.ROWS: owner.address("the rows of tiles", tiles.rows),
            at.ROW_COUNT: len(tiles.rows),
            at.COLUMNS: owner.address("the columns of tiles", tiles.columns),
            at.COLUMN_COUNT: len(tiles.columns),
            at.ROW_STEP: tiles.row_step,
            at.COLUMN_STEP: tiles.column_step,
            at.FAR_END: tiles.far_end,
            at.PARITY: tiles.parity,
            at.WHOLE_COLUMNS: tiles.whole_columns,
        }

    def __str__(self) -> str:
        text = f"{self.output} = {self.scale:g} * contract({self.input}, {' '.join(self.factors)})"
        text += f" * {self.coefficient}" if self.coefficient else ""
        return f"{text} + {self.addend}" if self.addend else text


@dataclass(frozen=True, kw_only=True)
class Call(Instruction):
    """output = function(arguments), value by value, by generated code. That handles whole vectors,
    so all operands must have room for `length` rounded up. The output is scratch."""

    function: str
    arguments: Sequence[Operand]
    length: int

    @property
    def reads(self) -> list[tuple[Operand, bool]]:
        return [(one, True) for one in self.arguments]

    @property
    def cost(self) -> float:
        return self.length

    def fields(self, owner: Owner) -> dict[int, int | Operand | None]:
        from sbpfdec.operators.kernels.functions import function_kernel

        kernel, arguments = function_kernel(self.function), self.arguments or [self.output]
        return {
            at.CODE: at.CALL,
            at.INPUT: arguments[0],
            at.COEFFICIENT: arguments[-1],
            at.LENGTH: self.length,
            at.FUNCTION: kernel.address,
            at.CONSTANTS: owner.address("constants", kernel.constants),
        }

    def __str__(self) -> str:
        return f"{self.output} = {self.function}({', '.join(map(str, self.arguments))})"


@dataclass(frozen=True, kw_only=True)
class Reduce(Instruction):
    """One vector: the input's SUM, or the MAXIMUM of its magnitudes, lane by lane. With a
    `multiplier`, the sum of the products."""

    code: int
    input: Operand
    length: int
    multiplier: Operand | None = None

    @property
    def reads(self) -> list[tuple[Operand, bool]]:
        return [(one, False) for one in (self.input, self.multiplier) if one]

    @property
    def cost(self) -> float:
        return self.length / 16

    def fields(self, owner: Owner) -> dict[int, int | Operand | None]:
        return {
            at.CODE: self.code,
            at.INPUT: self.input,
            at.COEFFICIENT: self.multiplier,
            at.LENGTH: self.length,
        }

    def __str__(self) -> str:
        values = " * ".join(str(one) for one, _ in self.reads)
        return f"{self.output} = {'sum' if self.code == at.SUM else 'maximum'}({values})"
