"""The element kernels: what one instruction does to one block of elements.

Only compiled code calls these; their arguments are addresses of the records in `tables`.
"""

from typing import Any, NamedTuple

from sbpfdec.operators.kernels.machine import simd as simd
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.jit import (
    CHUNK,
    TILE_COLUMNS,
    TILE_LINES,
    TILE_ROWS,
    inlined,
    kernel,
)
from sbpfdec.operators.kernels.machine.simd import integer, integers, load, real, store
from sbpfdec.operators.kernels.machine.tables import OPERAND_WORDS, VECTOR, WORD

_ONE = (0,)
_ALL_LANES = 2**at.LANES - 1
_FOR_SUMS = tuple(range(0, TILE_ROWS // 2 * WORD, WORD))
_FOR_DIFFERENCES = tuple(range(TILE_ROWS // 2 * WORD, TILE_ROWS * WORD, WORD))
_IN_TURN = tuple(range(0, CHUNK * WORD, WORD))
_ROW_RECORD, _COLUMN_RECORD = (2 + 2 * TILE_ROWS) * WORD, (2 + 3 * TILE_COLUMNS) * WORD
_MIRRORED_ROW_RECORD = (4 + TILE_ROWS) * WORD
_SHARE_RECORD = (OPERAND_WORDS + 1) * WORD


class Output(NamedTuple):
    """Where an instruction's result goes and what is applied on the way; address 0 is unused."""

    address: int
    coefficient: int
    per_node: int
    addend: int
    stage: int  # if the result goes to its target
    base: int
    other: int


@inlined
def _operand(record: int, which: int, stage: int, block: int, scratch: int) -> int:
    buffer, offset, stride, positions = integers(record, which, OPERAND_WORDS)
    address: int = offset + (integer(positions, block) if positions else block) * stride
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
    is_target = integer(instruction, at.OUTPUT) == at.TARGET
    target, base, other = integers(stage, at.TARGET_AT, 3)
    return Output(
        address,
        _operand(instruction, at.COEFFICIENT, stage, block, scratch),
        integer(instruction, at.PER_NODE),
        _operand(instruction, at.ADDEND, stage, block, scratch),
        stage if is_target else 0,
        address - target + base if base and is_target else 0,
        address - target + other if other else 0,
    )


@inlined
def _update(result: Any, out: Output, offsets: Any, masks: Any) -> None:
    # Everything is loaded before anything is stored, so a tile or a chunk may repeat a vector,
    # and the target may be the base or the other vector.
    if out.base:
        base = simd.multiply(real(out.stage, at.BASE_WEIGHT), load(out.base, offsets, masks))
        if out.other:
            other = load(out.other, offsets, masks)
            base = simd.multiply_add(real(out.stage, at.OTHER_WEIGHT), other, base)
        elif integer(out.stage, at.EARLY_GAIN):
            base = simd.multiply_add(real(out.stage, at.EARLY_GAIN), result, base)
        result = simd.multiply_add(real(out.stage, at.GAIN), result, base)
    elif out.stage:
        result = simd.multiply(real(out.stage, at.GAIN), result)
    store(out.address, offsets, masks, result)


@inlined
def _finish(result: Any, out: Output, offsets: Any, masks: Any) -> None:
    if out.per_node:
        result = simd.multiply(result, load(out.coefficient, offsets, masks))
    elif out.coefficient:
        result = simd.multiply(result, load(out.coefficient, _ONE, None))
    if out.addend:
        result = simd.add(result, load(out.addend, offsets, masks))
    _update(result, out, offsets, masks)


def _product(height: int, width: int, is_padded: bool) -> Any:
    """A banded matrix product in register tiles of `height` scalars by `width` vectors.

    A tile's record holds its range of the summation index, the offsets that it reads, the
    offsets that it writes and, for columns, the masks. Vectors that are padded need none.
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
            values = load(right, vectors, None) if is_padded else load(right, vectors, masks)
            total = simd.add_outer_product(total, simd.broadcast(left, scalars), values)
            left += row_step
            right += column_step
        rows, columns = integers(row, 2 + height, height), integers(column, 2 + width, width)
        if is_padded and masks[0] == _ALL_LANES:
            _finish(total, out, simd.outer_sum(rows, columns), None)
        else:
            _finish(total, out, simd.outer_sum(rows, columns), masks)

    return tile


class _Band(NamedTuple):
    """The addresses of some rows of a mirrored matrix, and of the inputs that they start from."""

    matrix: int
    end: int
    near: int
    far: int
    middle: int  # or 0; its factors lie at `end`


def _mirrored_product(masked: bool) -> Any:
    """The same for a matrix that a half turn maps to ± itself, in half the multiplications: its
    even and odd parts act on the sums and differences of mirrored inputs."""
    width = TILE_COLUMNS

    @inlined
    def tile(band: _Band, step: int, column: int, is_even: bool) -> Any:
        matrix, end, near, far, middle = band
        vectors = integers(column, 2, width)
        masks = integers(column, 2 + 2 * width, width) if masked else None
        even = odd = simd.zeros(simd.outer_sum(_FOR_SUMS, vectors))
        if middle:
            even = simd.outer_product(simd.broadcast(end, _FOR_SUMS), load(middle, vectors, masks))
        while matrix < end:  # LLVM would unroll a counted loop, and run out of registers.
            x, mirrored = load(near, vectors, masks), load(far, vectors, masks)
            sums, differences = simd.add(x, mirrored), simd.subtract(x, mirrored)
            even = simd.add_outer_product(even, simd.broadcast(matrix, _FOR_SUMS), sums)
            odd = simd.add_outer_product(odd, simd.broadcast(matrix, _FOR_DIFFERENCES), differences)
            matrix += TILE_ROWS * WORD
            near += step
            far -= step
        reflected = simd.subtract(even, odd) if is_even else simd.subtract(odd, even)
        return simd.joined(simd.add(even, odd), reflected)

    @kernel
    def contract(instruction: int, stage: int, block: int, scratch: int) -> None:
        data = _operand(instruction, at.INPUT, stage, block, scratch)
        out = _output(instruction, stage, block, scratch)
        matrix, row, row_count, first_column, column_count = integers(instruction, at.MATRIX, 5)
        step, far_end, parity, share = integers(instruction, at.COLUMN_STEP, 4)
        whole = integer(instruction, at.WHOLE_COLUMNS)
        if masked:
            first_column, column_count = first_column + whole * _COLUMN_RECORD, column_count - whole
            share += row_count * whole * _SHARE_RECORD if share else 0
        else:
            column_count = whole
        for _ in range(row_count):
            first, last, start, has_middle = integers(row, 0, 4)
            band = _Band(
                matrix + start + first * TILE_ROWS * WORD,
                matrix + start + last * TILE_ROWS * WORD,
                data + first * step,
                data + far_end - first * step,
                data + last * step if has_middle else 0,
            )
            column = first_column
            while column < first_column + column_count * _COLUMN_RECORD:
                if share:
                    share = _fetch_ahead(share, stage, block)
                result = tile(band, step, column, parity > 0)
                rows = integers(row, 4, TILE_ROWS)
                places = simd.outer_sum(rows, integers(column, 2 + width, width))
                masks = integers(column, 2 + 2 * width, width) if masked else None
                _finish(result, out, places, masks)
                column += _COLUMN_RECORD
            row += _MIRRORED_ROW_RECORD

    return contract


_contract_whole = _mirrored_product(masked=False)
_contract_partial = _mirrored_product(masked=True)
_general_tile = _product(TILE_ROWS, TILE_COLUMNS, is_padded=False)
_line_tile = _product(TILE_LINES, 1, is_padded=True)


@inlined
def _fetch_ahead(share: int, stage: int, block: int) -> int:
    """While a tile keeps the arithmetic busy, ask memory for a share of the next block."""
    start, length = _operand(share, 0, stage, block + 1, 0), integer(share, OPERAND_WORDS)
    simd.prefetch(start, length)
    if integer(share, 0) == at.TARGET and integer(stage, at.OTHER_AT):
        simd.prefetch(start + integer(stage, at.OTHER_AT) - integer(stage, at.TARGET_AT), length)
    return share + _SHARE_RECORD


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
                share = _fetch_ahead(share, stage, block)
            _general_tile(instruction, row, column, matrix, data, out)
            column += _COLUMN_RECORD
        row += _ROW_RECORD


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
            column += 5 * WORD
        row += (2 + 2 * TILE_LINES) * WORD


@inlined
def _combine_chunk(terms: int, end: int, pattern: int, done: int, out: Output, masks: Any) -> None:
    total = simd.zeros(integers(pattern + done, 0, CHUNK))
    while terms < end:
        data, coefficient, own_pattern, coefficient_pattern, shift = integers(terms, 0, 5)
        offsets = integers(own_pattern + done, 0, CHUNK)
        # Each case is written out, so that the loaded values need no registers of their own.
        if coefficient_pattern == at.SCALARS:
            factors = simd.broadcast(coefficient + done, _IN_TURN)
            total = simd.multiply_add(factors, load(data, offsets, masks), total)
        elif coefficient_pattern:
            places = integers(coefficient_pattern + done, 0, CHUNK)
            if shift:
                values = _differences(data, shift, offsets, masks)
                total = simd.multiply_add(load(coefficient, places, masks), values, total)
            else:
                values = load(data, offsets, masks)
                total = simd.multiply_add(load(coefficient, places, masks), values, total)
        elif shift:
            values = _differences(data, shift, offsets, masks)
            total = simd.multiply_add(load(coefficient, _ONE, None), values, total)
        else:
            values = load(data, offsets, masks)
            total = simd.multiply_add(load(coefficient, _ONE, None), values, total)
        terms += 5 * WORD
    _update(total, out, integers(pattern + done, 0, CHUNK), masks)


@inlined
def _differences(data: int, shift: int, offsets: Any, masks: Any) -> Any:
    return simd.subtract(load(data + shift, offsets, masks), load(data, offsets, masks))


@inlined
def _add_differences(instruction: int, data: int, shift: int, factor: int, out: Output) -> None:
    """A stage's update by one term of differences. This is so light that the patterns and branches
    of the general case would be half of its cost, so it follows runs of adjacent vectors."""
    runs, length = integers(instruction, at.RUNS, 2)
    gain = simd.multiply(real(out.stage, at.GAIN), load(factor, _ONE, None))
    early = simd.multiply(real(out.stage, at.EARLY_GAIN), load(factor, _ONE, None))
    weight, other_weight = real(out.stage, at.BASE_WEIGHT), real(out.stage, at.OTHER_WEIGHT)
    done = 0
    for _ in range(runs):
        end = done + length
        while done < end and not out.base:
            values = _differences(data + done, shift, _ONE, None)
            store(out.address + done, _ONE, None, simd.multiply(gain, values))
            done += VECTOR
        while done < end and out.other:
            values = _differences(data + done, shift, _ONE, None)
            base = simd.multiply(weight, load(out.base + done, _ONE, None))
            base = simd.multiply_add(other_weight, load(out.other + done, _ONE, None), base)
            store(out.address + done, _ONE, None, simd.multiply_add(gain, values, base))
            done += VECTOR
        while done < end:
            values = _differences(data + done, shift, _ONE, None)
            base = simd.multiply(weight, load(out.base + done, _ONE, None))
            base = simd.multiply_add(early, values, base)
            store(out.address + done, _ONE, None, simd.multiply_add(gain, values, base))
            done += VECTOR
        data += shift


@kernel
def _combine(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Add up terms, a chunk of vectors at a time."""
    term, count, pattern, whole, length, mask = integers(instruction, at.TERMS, 6)
    out = _output(instruction, stage, block, scratch)
    keeps_base = out.base == out.address and real(stage, at.BASE_WEIGHT) == 1.0
    if count == 0 and keeps_base and not out.other:
        return
    if integer(instruction, at.RUNS) and out.stage:
        data = _operand(term, at.TERM_INPUT, stage, block, scratch)
        factor = _operand(term, at.TERM_COEFFICIENT, stage, block, scratch)
        _add_differences(instruction, data, integer(term, at.SHIFT), factor, out)
        return
    end = scratch
    for _ in range(count):
        simd.set_integer(end, 0, _operand(term, at.TERM_INPUT, stage, block, scratch))
        simd.set_integer(end, 1, _operand(term, at.TERM_COEFFICIENT, stage, block, scratch))
        for word in range(3):
            simd.set_integer(end, 2 + word, integer(term, at.TERM_PATTERN + word))
        term += at.TERM_WORDS * WORD
        end += 5 * WORD
    done = 0
    while done < whole:
        _combine_chunk(scratch, end, pattern, done, out, None)
        done += CHUNK * WORD
    while done < length:
        _combine_chunk(scratch, end, pattern, done, out, (mask,))
        done += CHUNK * WORD


@kernel
def _call(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Call generated code, with its table of arguments at the start of scratch."""
    length, function, constants = integers(instruction, at.LENGTH, 3)
    simd.set_integer(scratch, 0, integer(stage, at.TIME))
    simd.set_integer(scratch, 1, _operand(instruction, at.OUTPUT, stage, block, scratch))
    simd.set_integer(scratch, 2, _operand(instruction, at.INPUT, stage, block, scratch))
    simd.set_integer(scratch, 3, _operand(instruction, at.COEFFICIENT, stage, block, scratch))
    simd.set_integer(scratch, 4, constants)
    simd.call(function, (scratch, 0, (length + VECTOR - 1) // VECTOR, 0))


@inlined
def _up_to(data: int, done: int, length: int) -> Any:
    """The vector after `done` bytes, with zeros beyond `length`."""
    if done + VECTOR <= length:
        return load(data + done, _ONE, None)
    return load(data + done, _ONE, ((1 << (length - done) // WORD) - 1,))


@kernel
def _reduce(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Add the block's vectors, or take their largest magnitudes, lane by lane."""
    data = _operand(instruction, at.INPUT, stage, block, scratch)
    length, is_sum = integer(instruction, at.LENGTH), integer(instruction, at.CODE) == at.SUM
    multiplier = _operand(instruction, at.COEFFICIENT, stage, block, scratch)
    total = simd.zeros(_ONE)
    for done in range(0, length, VECTOR):
        values = _up_to(data, done, length)
        if multiplier:
            total = simd.multiply_add(values, _up_to(multiplier, done, length), total)
        else:
            total = simd.add(total, values) if is_sum else simd.larger_magnitude(total, values)
    store(_operand(instruction, at.OUTPUT, stage, block, scratch), _ONE, None, total)


@kernel
def run_instructions(stage: int, block: int, scratch: int) -> None:
    """Run the stage's program on one block."""
    instruction, count = integers(integer(integer(stage, at.PROGRAM), at.ROUTINES), 2 * block, 2)
    for _ in range(count):
        code = integer(instruction, at.CODE)
        if code == at.CONTRACT and integer(instruction, at.PARITY):
            _contract_whole(instruction, stage, block, scratch)
            if integer(instruction, at.WHOLE_COLUMNS) < integer(instruction, at.COLUMN_COUNT):
                _contract_partial(instruction, stage, block, scratch)
        elif code == at.CONTRACT:
            _contract(instruction, stage, block, scratch)
        elif code == at.COMBINE:
            _combine(instruction, stage, block, scratch)
        elif code == at.CONTRACT_LAST:
            _contract_last(instruction, stage, block, scratch)
        elif code == at.CALL:
            _call(instruction, stage, block, scratch)
        else:
            _reduce(instruction, stage, block, scratch)
        instruction += at.INSTRUCTION_WORDS * WORD
