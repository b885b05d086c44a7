"""The kernels that apply a 1D matrix along an axis, in tiles that fit the registers."""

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
from sbpfdec.operators.kernels.machine.outputs import (
    ADDED,
    BLENDED,
    SCALED,
    STORED,
    Output,
    finish,
    known_output,
    operand_at,
    output_of,
)
from sbpfdec.operators.kernels.machine.simd import integer, integers, load
from sbpfdec.operators.kernels.machine.tables import OPERAND_WORDS, WORD

_ALL_LANES = 2**at.LANES - 1
_FOR_SUMS = tuple(range(0, TILE_ROWS // 2 * WORD, WORD))
_FOR_DIFFERENCES = tuple(range(TILE_ROWS // 2 * WORD, TILE_ROWS * WORD, WORD))
_ROW_RECORD, _COLUMN_RECORD = (2 + 2 * TILE_ROWS) * WORD, (2 + 3 * TILE_COLUMNS) * WORD
_MIRRORED_ROW_RECORD = (4 + TILE_ROWS) * WORD
_SHARE_RECORD = (OPERAND_WORDS + 1) * WORD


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
            finish(total, out, simd.outer_sum(rows, columns), None)
        else:
            finish(total, out, simd.outer_sum(rows, columns), masks)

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

    @inlined
    def tiles(instruction: int, stage: int, block: int, data: int, out: Output) -> None:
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
                finish(result, out, places, masks)
                column += _COLUMN_RECORD
            row += _MIRRORED_ROW_RECORD

    return tiles


_whole_tiles = _mirrored_product(masked=False)
_partial_tiles = _mirrored_product(masked=True)
_general_tile = _product(TILE_ROWS, TILE_COLUMNS, is_padded=False)
_line_tile = _product(TILE_LINES, 1, is_padded=True)


@inlined
def _fetch_ahead(share: int, stage: int, block: int) -> int:
    """While a tile keeps the arithmetic busy, ask memory for a share of the next block."""
    start, length = operand_at(share, 0, stage, block + 1, 0), integer(share, OPERAND_WORDS)
    simd.prefetch(start, length)
    if integer(share, 0) == at.TARGET and integer(stage, at.OTHER_AT):
        simd.prefetch(start + integer(stage, at.OTHER_AT) - integer(stage, at.TARGET_AT), length)
    return share + _SHARE_RECORD


@kernel
def contract_mirrored(instruction: int, stage: int, block: int, scratch: int) -> None:
    data = operand_at(instruction, at.INPUT, stage, block, scratch)
    out = output_of(instruction, stage, block, scratch)
    # The two halves of a curl or a divergence each get a copy of the loops, from which LLVM drops
    # the branches that cannot be taken. Those would be a tenth of the work.
    case = -1 if out.coefficient or (out.update == STORED) == bool(out.addend) else out.update
    if case == STORED:
        _whole_tiles(instruction, stage, block, data, known_output(out, STORED))
    elif case == SCALED:
        _whole_tiles(instruction, stage, block, data, known_output(out, SCALED))
    elif case == ADDED:
        _whole_tiles(instruction, stage, block, data, known_output(out, ADDED))
    elif case == BLENDED:
        _whole_tiles(instruction, stage, block, data, known_output(out, BLENDED))
    else:
        _whole_tiles(instruction, stage, block, data, out)
    if integer(instruction, at.WHOLE_COLUMNS) < integer(instruction, at.COLUMN_COUNT):
        _partial_tiles(instruction, stage, block, data, out)


@kernel
def contract(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Apply a 1D matrix along an axis, with vectors across the axes after it."""
    data = operand_at(instruction, at.INPUT, stage, block, scratch)
    out = output_of(instruction, stage, block, scratch)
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
def contract_last(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Apply a 1D matrix along the contiguous axis of a lone element, with vectors along it."""
    data = operand_at(instruction, at.INPUT, stage, block, scratch)
    out = output_of(instruction, stage, block, scratch)
    matrix, row = integer(instruction, at.MATRIX), integer(instruction, at.ROWS)
    for _ in range(integer(instruction, at.ROW_COUNT)):
        column = integer(instruction, at.COLUMNS)
        for _ in range(integer(instruction, at.COLUMN_COUNT)):
            _line_tile(instruction, row, column, data, matrix, out)
            column += 5 * WORD
        row += (2 + 2 * TILE_LINES) * WORD
