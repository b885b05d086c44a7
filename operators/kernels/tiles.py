"""Cuts the product with a banded 1D matrix into tiles that fit the registers."""

import functools
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import LANES, WORD
from sbpfdec.operators.sbp.line import Factors, Line

_MIRROR_TOLERANCE = 2e-14


class Tiling(NamedTuple):
    """Every record in `rows` meets every record in `columns` in one tile. From one term of a sum
    to the next, the scalars move by `row_step` bytes and the vectors by `column_step`. `parity`
    is ±1 for a mirrored matrix, whose last input is at `far_end`, and otherwise 0."""

    code: int
    matrix: Floats
    rows: Ints
    columns: Ints
    row_step: int
    column_step: int
    far_end: int = 0
    parity: int = 0


@functools.lru_cache(maxsize=256)
def tiling(line: Line, factors: Factors, outer: int, inner: int) -> Tiling:
    """The tables for applying a matrix along the middle axis of an array [outer, :, inner]."""
    from sbpfdec.operators.kernels.machine.jit import TILE_COLUMNS, TILE_LINES, TILE_ROWS

    matrix = line.matrix(factors)
    outputs, inputs = matrix.shape
    if inner == 1:
        panels, ranges, starts = _panels(matrix, LANES)
        lines = _grouped(np.arange(outer), TILE_LINES)
        rows = _records(_everything(lines, inputs), lines * inputs * WORD, lines * outputs * WORD)
        first = np.arange(0, outputs, LANES)
        columns = _records(ranges, starts * WORD, first * WORD, _masks(outputs - first), first * 0)
        return Tiling(at.CONTRACT_LAST, panels, rows, columns, WORD, LANES * WORD)

    parity = _parity(matrix)
    if parity:
        half = _grouped(np.arange((outputs + 1) // 2), TILE_ROWS // 2)
        indices = np.hstack([half, outputs - 1 - half])
        even, odd = _even_and_odd((matrix + parity * matrix[::-1, ::-1]) / 2)
        matrix = np.concatenate([even[half], odd[half]], axis=1)
    else:
        indices = _grouped(np.arange(outputs), TILE_ROWS)
        matrix = matrix[indices]
    panels, ranges, starts = _panels(matrix.reshape(indices.size, -1), TILE_ROWS)
    scalars = (starts[:, None] + np.arange(TILE_ROWS)) * WORD
    rows = _records(ranges, scalars, indices * inner * WORD)
    vectors = -(-inner // LANES)
    before, vector = np.divmod(_grouped(np.arange(outer * vectors), TILE_COLUMNS), vectors)
    masks = _masks(inner - vector * LANES)
    columns = _records(
        _everything(masks, inputs),
        (before * inputs * inner + vector * LANES) * WORD,
        (before * outputs * inner + vector * LANES) * WORD,
        masks,
        (masks != 2**LANES - 1).any(axis=1).astype(np.int64),
    )
    steps = (TILE_ROWS * WORD, inner * WORD, (inputs - 1) * inner * WORD, parity)
    return Tiling(at.CONTRACT, panels, rows, columns, *steps)


def _parity(matrix: Floats) -> int:
    """±1 if turning the matrix by half a turn multiplies it by that, and otherwise 0."""
    noise = _MIRROR_TOLERANCE * np.abs(matrix).max(axis=1, keepdims=True)
    fits = (s for s in (1, -1) if (np.abs(matrix - s * matrix[::-1, ::-1]) <= noise).all())
    return next(fits, 0)


def _even_and_odd(matrix: Floats) -> tuple[Floats, Floats]:
    """The factors of x[j] + x[-1 - j] and of x[j] - x[-1 - j], for the first half of j."""
    count = (matrix.shape[1] + 1) // 2
    near, far = matrix[:, :count], matrix[:, ::-1][:, :count]
    even, odd = (near + far) / 2, (near - far) / 2
    if matrix.shape[1] % 2:
        even[:, -1] /= 2  # The middle input is its own mirror image.
    return even, odd


def _panels(matrix: Floats, height: int) -> tuple[Floats, Ints, Ints]:
    """The band of each `height` rows, column by column; its range of columns; and where in the
    result its column 0 would be."""
    padded = np.vstack([matrix, np.zeros((-len(matrix) % height, matrix.shape[1]))])
    panels, ranges, starts, size = [], [], [], 0
    for rows in padded.reshape(-1, height, matrix.shape[1]):
        used = np.flatnonzero(rows.any(axis=0))
        first, last = (int(used[0]), int(used[-1]) + 1) if len(used) else (0, 0)
        panels.append(rows[:, first:last].T.ravel())
        ranges.append((first, last))
        starts.append(size - first * height)
        size += len(panels[-1])
    return np.concatenate(panels), np.array(ranges), np.array(starts)


def _grouped(items: Ints, size: int) -> Ints:
    """Rows of `size` items; the last item repeats to fill the last row."""
    return np.append(items, np.full(-len(items) % size, items[-1])).reshape(-1, size)


def _masks(remaining: Ints) -> Ints:
    return (1 << np.minimum(remaining, LANES)) - 1


def _everything(tiles: Ints, inputs: int) -> Ints:
    return np.tile([0, inputs], (len(tiles), 1))


def _records(*fields: Ints) -> Ints:
    return np.ascontiguousarray(np.column_stack(fields), dtype=np.int64)
