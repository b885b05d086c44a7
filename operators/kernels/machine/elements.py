"""The element kernels: what one instruction does to one block of elements.

Only compiled code calls these; their arguments are addresses of the records in `tables`.
"""

import math
from typing import Any, NamedTuple

from sbpfdec.operators.kernels.machine import simd as simd
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.jit import (
    TILE_COLUMNS,
    TILE_LINES,
    TILE_ROWS,
    inlined,
    kernel,
)
from sbpfdec.operators.kernels.machine.simd import integer, integers, load, real, set_real, store
from sbpfdec.operators.kernels.machine.tables import VECTOR, WORD

_ONE = (0,)
_FOUR = (0, VECTOR, 2 * VECTOR, 3 * VECTOR)


class Output(NamedTuple):
    """Where an instruction's result goes and what is applied on the way; address 0 is unused."""

    address: int
    coefficient: int
    per_node: int
    addend: int
    is_target: bool
    base: int
    other: int
    base_weight: float
    other_weight: float
    gain: float
    early_gain: float


@inlined
def _operand(instruction: int, which: int, stage: int, block: int, scratch: int) -> int:
    buffer = integer(instruction, which)
    address: int = integer(instruction, which + 1) + block * integer(instruction, which + 2)
    if buffer == at.SCRATCH:
        address += scratch
    elif buffer == at.SOURCE:
        address += integer(stage, at.SOURCE_AT)
    elif buffer == at.TARGET:
        address += integer(stage, at.TARGET_AT)
    return address


@inlined
def _output(instruction: int, stage: int, block: int, scratch: int) -> Output:
    address = _operand(instruction, at.OUTPUT, stage, block, scratch)
    offset = address - integer(stage, at.TARGET_AT)
    base, other = integers(stage, at.BASE_AT, 2)
    return Output(
        address,
        _operand(instruction, at.COEFFICIENT, stage, block, scratch),
        integer(instruction, at.PER_NODE),
        _operand(instruction, at.ADDEND, stage, block, scratch),
        integer(instruction, at.OUTPUT) == at.TARGET,
        base + offset if base else 0,
        other + offset if other else 0,
        real(stage, at.BASE_WEIGHT),
        real(stage, at.OTHER_WEIGHT),
        real(stage, at.GAIN),
        real(stage, at.EARLY_GAIN),
    )


@inlined
def _finish(result: Any, out: Output, start: int, offsets: Any, masks: Any) -> None:
    # Everything is loaded before anything is stored, so tiles may repeat a row or a column
    # and the target may be the base or the other vector.
    if out.per_node:
        result = simd.multiply(result, load(out.coefficient + start, offsets, masks))
    elif out.coefficient:
        result = simd.multiply(result, load(out.coefficient, _ONE, None))
    if out.addend:
        result = simd.add(result, load(out.addend + start, offsets, masks))
    if out.is_target and out.base:
        base = load(out.base + start, offsets, masks)
        if out.base_weight != 1.0:
            base = simd.multiply(out.base_weight, base)
        if out.other:
            base = simd.multiply_add(
                out.other_weight, load(out.other + start, offsets, masks), base
            )
        elif out.early_gain != 0.0:
            base = simd.multiply_add(out.early_gain, result, base)
        result = simd.multiply_add(out.gain, result, base)
    elif out.is_target:
        result = simd.multiply(out.gain, result)
    store(out.address + start, offsets, masks, result)


def _product(height: int, width: int) -> Any:
    """A banded matrix product in register tiles of `height` scalars by `width` vectors.

    A tile's record holds its range of the summation index, the offsets that it reads, the
    offsets that it writes and, for columns, the masks.
    """

    @inlined
    def tile(instruction: int, row: int, column: int, left: int, right: int, out: Output) -> None:
        first = max(integer(row, 0), integer(column, 0))
        last = min(integer(row, 1), integer(column, 1))
        row_step, column_step = integers(instruction, at.ROW_STEP, 2)
        scalars, vectors = integers(row, 2, height), integers(column, 2, width)
        masks = integers(column, 2 + 2 * width, width)
        left += first * row_step
        right += first * column_step
        total = simd.zeros(simd.outer_sum(scalars, vectors))
        end = right + (last - first) * column_step
        while right < end:
            total = simd.add_outer_product(
                total, simd.broadcast(left, scalars), load(right, vectors, masks)
            )
            left += row_step
            right += column_step
        rows, columns = integers(row, 2 + height, height), integers(column, 2 + width, width)
        _finish(total, out, 0, simd.outer_sum(rows, columns), masks)

    return tile


def _mirrored_product(masked: bool) -> Any:
    """The same for a matrix that a half turn maps to ± itself, in half the multiplications: its
    even and odd parts act on the sums and differences of mirrored inputs."""
    pairs, width = TILE_ROWS // 2, TILE_COLUMNS

    @inlined
    def tile(instruction: int, row: int, column: int, left: int, right: int, out: Output) -> None:
        first, last = integers(row, 0, 2)
        step, far_end = integers(instruction, at.COLUMN_STEP, 2)
        for_sums, for_differences = integers(row, 2, pairs), integers(row, 2 + pairs, pairs)
        vectors = integers(column, 2, width)
        masks = integers(column, 2 + 2 * width, width) if masked else None
        left += first * TILE_ROWS * WORD
        near, far = right + first * step, right + far_end - first * step
        even = simd.zeros(simd.outer_sum(for_sums, vectors))
        odd, end = even, right + last * step
        while near < end:  # LLVM would unroll a counted loop, and run out of registers.
            x, mirrored = load(near, vectors, masks), load(far, vectors, masks)
            sums, differences = simd.add(x, mirrored), simd.subtract(x, mirrored)
            even = simd.add_outer_product(even, simd.broadcast(left, for_sums), sums)
            odd = simd.add_outer_product(odd, simd.broadcast(left, for_differences), differences)
            left += TILE_ROWS * WORD
            near += step
            far -= step
        is_even = integer(instruction, at.PARITY) > 0
        reflected = simd.subtract(even, odd) if is_even else simd.subtract(odd, even)
        rows, columns = integers(row, 2 + TILE_ROWS, TILE_ROWS), integers(column, 2 + width, width)
        result = simd.joined(simd.add(even, odd), reflected)
        _finish(result, out, 0, simd.outer_sum(rows, columns), masks)

    return tile


_full_tile = _mirrored_product(masked=False)
_partial_tile = _mirrored_product(masked=True)
_general_tile = _product(TILE_ROWS, TILE_COLUMNS)
_line_tile = _product(TILE_LINES, 1)


@inlined
def _fetch_ahead(share: int, stage: int, block: int) -> None:
    """While a tile keeps the arithmetic busy, ask memory for a share of the next block."""
    start, length = _operand(share, 0, stage, block + 1, 0), integer(share, 3)
    simd.prefetch(start, length)
    if integer(share, 0) == at.TARGET and integer(stage, at.OTHER_AT):
        simd.prefetch(start + integer(stage, at.OTHER_AT) - integer(stage, at.TARGET_AT), length)


@kernel
def _contract(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Apply a 1D matrix along an axis, with vectors across the axes after it."""
    data = _operand(instruction, at.INPUT, stage, block, scratch)
    out = _output(instruction, stage, block, scratch)
    matrix, row = integer(instruction, at.MATRIX), integer(instruction, at.ROWS)
    share = integer(instruction, at.PREFETCHES)
    for _ in range(integer(instruction, at.ROW_COUNT)):
        column = integer(instruction, at.COLUMNS)
        for _ in range(integer(instruction, at.COLUMN_COUNT)):
            if share:
                _fetch_ahead(share, stage, block)
                share += 4 * WORD
            if not integer(instruction, at.PARITY):
                _general_tile(instruction, row, column, matrix, data, out)
            elif integer(column, 2 + 3 * TILE_COLUMNS):
                _partial_tile(instruction, row, column, matrix, data, out)
            else:
                _full_tile(instruction, row, column, matrix, data, out)
            column += (3 + 3 * TILE_COLUMNS) * WORD
        row += (2 + 2 * TILE_ROWS) * WORD


@kernel
def _contract_last(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Apply a 1D matrix along the contiguous axis of a lone element, with vectors along it."""
    data = _operand(instruction, at.INPUT, stage, block, scratch)
    out = _output(instruction, stage, block, scratch)
    matrix, row = integer(instruction, at.MATRIX), integer(instruction, at.ROWS)
    for _ in range(integer(instruction, at.ROW_COUNT)):
        column = integer(instruction, at.COLUMNS)
        for _ in range(integer(instruction, at.COLUMN_COUNT)):
            _line_tile(instruction, row, column, data, matrix, out)
            column += 6 * WORD
        row += (2 + 2 * TILE_LINES) * WORD


@inlined
def _stream_pack(
    data: int, shift: int, factor: float, out: Output, start: int, offsets: Any, masks: Any
) -> None:
    values = load(data + shift, offsets, masks)
    if shift:
        values = simd.subtract(values, load(data, offsets, masks))
    if factor != 1.0:
        values = simd.multiply(factor, values)
    _finish(values, out, start, offsets, masks)


@inlined
def _update_by_differences(instruction: int, data: int, out: Output) -> None:
    """target = base + gain · differences, without the branches of `_finish`, which would be most
    of its cost."""
    length, runs, stride, shift = integers(instruction, at.LENGTH, 4)
    factor = real(instruction, at.FACTOR)
    early, gain, done = factor * out.early_gain, factor * out.gain, 0
    for run in range(runs):
        source, end = data + run * stride - done, done + length
        while done < end:
            ahead = load(source + shift + done, _ONE, None)
            difference = simd.subtract(ahead, load(source + done, _ONE, None))
            base = simd.multiply(out.base_weight, load(out.base + done, _ONE, None))
            base = simd.multiply_add(early, difference, base)
            store(out.address + done, _ONE, None, simd.multiply_add(gain, difference, base))
            done += VECTOR


@kernel
def _stream(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Copy, or take differences of values that lie SHIFT apart."""
    data = _operand(instruction, at.INPUT, stage, block, scratch)
    out = _output(instruction, stage, block, scratch)
    length, runs, stride, shift = integers(instruction, at.LENGTH, 4)
    is_plain = out.is_target and out.base and not (out.other or out.coefficient or out.addend)
    if shift and is_plain and length % VECTOR == 0:
        _update_by_differences(instruction, data, out)
        return
    factor = real(instruction, at.FACTOR)
    if shift and factor < 0:
        data, shift, factor = data + shift, -shift, -factor
    for run in range(runs):
        source, target, done = data + run * stride, run * length, 0
        while done + 4 * VECTOR <= length:
            _stream_pack(source + done, shift, factor, out, target + done, _FOUR, None)
            done += 4 * VECTOR
        while done + VECTOR <= length:
            _stream_pack(source + done, shift, factor, out, target + done, _ONE, None)
            done += VECTOR
        if done < length:
            mask = ((1 << ((length - done) // WORD)) - 1,)
            _stream_pack(source + done, shift, factor, out, target + done, _ONE, mask)


@kernel
def _function(index: int, x: float, y: float, time: float) -> float:
    if index == 1:
        return x / y
    if index == 2:
        return math.pow(x, y)
    if index == 3:
        return max(x, y)
    if index == 4:
        return min(x, y)
    if index == 5:
        return math.sin(x)
    if index == 6:
        return math.cos(x)
    if index == 7:
        return math.tan(x)
    if index == 8:
        return math.exp(x)
    if index == 9:
        return math.log(x)
    if index == 10:
        return math.sqrt(x)
    if index == 11:
        return math.sinh(x)
    if index == 12:
        return math.cosh(x)
    if index == 13:
        return math.tanh(x)
    if index == 14:
        return math.atan(x)
    if index == 15:
        return abs(x)
    if index == 16:
        return math.copysign(1.0, x) if x != 0.0 else 0.0
    return time


@kernel
def _pointwise(instruction: int, stage: int, block: int, scratch: int) -> None:
    x = _operand(instruction, at.INPUT, stage, block, scratch)
    y = _operand(instruction, at.COEFFICIENT, stage, block, scratch)
    result = _operand(instruction, at.OUTPUT, stage, block, scratch)
    index, time = integer(instruction, at.FUNCTION), real(stage, at.TIME)
    for i in range(integer(instruction, at.LENGTH) // WORD):
        set_real(result, i, _function(index, real(x, i), real(y, i), time))


@kernel
def _reduce(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Add the block's vectors, or take their largest magnitudes, lane by lane."""
    data = _operand(instruction, at.INPUT, stage, block, scratch)
    length, is_sum = integer(instruction, at.LENGTH), integer(instruction, at.CODE) == at.SUM
    total = simd.zeros(_ONE)
    for done in range(0, length, VECTOR):
        if done + VECTOR <= length:
            values = load(data + done, _ONE, None)
        else:
            values = load(data + done, _ONE, ((1 << (length - done) // WORD) - 1,))
        total = simd.add(total, values) if is_sum else simd.larger_magnitude(total, values)
    store(_operand(instruction, at.OUTPUT, stage, block, scratch), _ONE, None, total)


@kernel
def run_instructions(stage: int, block: int, scratch: int) -> None:
    """Run the stage's program on one block."""
    instruction, count = integers(integer(stage, at.PROGRAM), at.INSTRUCTIONS, 2)
    for _ in range(count):
        code = integer(instruction, at.CODE)
        if code == at.CONTRACT:
            _contract(instruction, stage, block, scratch)
        elif code == at.STREAM:
            _stream(instruction, stage, block, scratch)
        elif code == at.CONTRACT_LAST:
            _contract_last(instruction, stage, block, scratch)
        elif code == at.POINTWISE:
            _pointwise(instruction, stage, block, scratch)
        else:
            _reduce(instruction, stage, block, scratch)
        instruction += at.INSTRUCTION_WORDS * WORD
