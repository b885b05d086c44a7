"""Cuts the product with a banded 1D matrix into tiles that fit the registers."""

import functools
from typing import NamedTuple

import numpy as np

from sbpfdec._arrays import Floats, Ints
from sbpfdec.operators import _tables as at
from sbpfdec.operators._line import Factors, Line
from sbpfdec.operators._tables import LANES, WORD


class Tiling(NamedTuple):
    code: int
    matrix: Floats
    rows: Ints
    columns: Ints
    steps: tuple[int, int]


@functools.lru_cache(maxsize=256)
def tiling(line: Line, factors: Factors, outer: int, inner: int) -> Tiling:
    """The tables for applying a matrix along the middle axis of an array [outer, :, inner]."""
    from sbpfdec.operators._jit import TILE_COLUMNS, TILE_LINES, TILE_ROWS

    matrix = line.matrix(factors)
    outputs, inputs = matrix.shape
    if inner == 1:
        panels, ranges, starts = _panels(matrix, LANES)
        lines = _grouped(np.arange(outer), TILE_LINES)
        rows = _records(_everything(lines, inputs), lines * inputs * WORD, lines * outputs * WORD)
        first = np.arange(0, outputs, LANES)
        columns = _records(ranges, starts * WORD, first * WORD, _masks(outputs - first), first * 0)
        return Tiling(at.CONTRACT_LAST, panels, rows, columns, (WORD, LANES * WORD))

    panels, ranges, starts = _panels(matrix, TILE_ROWS)
    indices = _grouped(np.arange(outputs), TILE_ROWS)
    rows = _records(ranges, (starts[:, None] + indices % TILE_ROWS) * WORD, indices * inner * WORD)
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
    return Tiling(at.CONTRACT, panels, rows, columns, (TILE_ROWS * WORD, inner * WORD))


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
