"""Cuts the work on an element into pieces that fit the registers: the product with a banded 1D
matrix into tiles, and a pass over the nodes into chunks."""

import functools
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import LANES, WORD
from sbpfdec.operators.sbp.line import Factors, Line

_MIRROR_TOLERANCE = 2e-14
_LARGEST_STENCIL = 3  # diagonals; with more, tiles are faster
FIRST = -(2**40)  # an offset so low that every index reads the first value


class View(NamedTuple):
    """How to read an array of `shape`. Along each axis, an output's index plus the offset is the
    index to read, or else the nearest one that exists. None means the output's own index."""

    shape: tuple[int, ...]
    offsets: tuple[int | None, ...]

    @staticmethod
    @functools.cache
    def of(shape: tuple[int, ...]) -> "View":
        return View(shape, (None,) * len(shape))

    @property
    def is_plain(self) -> bool:
        return self.offsets.count(None) == len(self.offsets)

    def moved(self, axis: int, offset: int, size: int) -> "View":
        """With `offset` added along an axis where the output has `size` values."""
        total = (self.offsets[axis] or 0) + offset
        own = None if total == 0 and size == self.shape[axis] else total
        return View(self.shape, (*self.offsets[:axis], own, *self.offsets[axis + 1 :]))


class Pattern(NamedTuple):
    """The offset that each vector of an output reads, in whole chunks. All but the first `whole`
    vectors end a line of a lone element, and have only the lanes of `mask`."""

    offsets: Ints
    whole: int
    mask: int


class Stencil(NamedTuple):
    """A matrix with few diagonals. Row i has `weights[k, i]` in column i + `offsets[k]`."""

    offsets: tuple[int, ...]
    weights: Floats
    is_diagonal: bool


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
    whole_columns: int = 0  # those that need no masks, which come first


@functools.lru_cache(maxsize=512)
def pattern(view: View, shape: tuple[int, ...], lanes: int) -> Pattern:
    """The pattern of reading through `view` for an output of `shape`."""
    from sbpfdec.operators.kernels.machine.jit import CHUNK

    offsets = np.zeros((), np.int64)
    for size, offset, count in zip(view.shape, view.offsets, shape, strict=True):
        offsets = np.add.outer(offsets * size, (np.arange(count) + (offset or 0)).clip(0, size - 1))
    offsets = offsets * lanes * WORD
    full, rest = divmod(shape[-1], LANES) if lanes == 1 else (shape[-1], 0)
    if lanes == 1:
        offsets = offsets[..., ::LANES]
    parts = [offsets[..., :full].ravel(), offsets[..., full:].ravel()]
    whole, partial = (_grouped(part, CHUNK).ravel() if len(part) else part for part in parts)
    return Pattern(np.concatenate([whole, partial]), len(whole), (1 << rest) - 1)


@functools.lru_cache(maxsize=256)
def stencil(line: Line, factors: Factors) -> Stencil | None:
    """The matrix, if it is sparse enough to be applied diagonal by diagonal."""
    matrix = line.matrix(factors)
    rows, columns = np.nonzero(matrix)
    if len(rows) > _LARGEST_STENCIL * len(matrix):
        return None
    offsets = np.array(sorted(set((columns - rows).tolist())), np.int64)
    if len(offsets) > _LARGEST_STENCIL:
        return None
    diagonals = offsets.searchsorted(columns - rows)
    weights = np.zeros((len(offsets), len(matrix)))
    weights[diagonals, rows] = matrix[rows, columns]
    is_diagonal = offsets.tolist() == [0] and matrix.shape[0] == matrix.shape[1]
    return Stencil(tuple(offsets.tolist()), weights, is_diagonal)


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
        columns = _records(ranges, starts * WORD, first * WORD, _masks(outputs - first))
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
    places = indices * inner * WORD
    if parity:
        # A middle input is its own mirror image, and has no odd part. It follows the range.
        has_middle = ranges[:, 1] > inputs // 2
        rows = _records(ranges[:, 0], ranges[:, 1] - has_middle, starts * WORD, has_middle, places)
    else:
        rows = _records(ranges, (starts[:, None] + np.arange(TILE_ROWS)) * WORD, places)
    vectors = -(-inner // LANES)
    before, vector = np.divmod(_grouped(np.arange(outer * vectors), TILE_COLUMNS), vectors)
    masks = _masks(inner - vector * LANES)
    columns = _records(
        _everything(masks, inputs),
        (before * inputs * inner + vector * LANES) * WORD,
        (before * outputs * inner + vector * LANES) * WORD,
        masks,
    )
    is_partial = (masks != 2**LANES - 1).any(axis=1)
    columns = columns[np.argsort(is_partial, kind="stable")]
    steps = (TILE_ROWS * WORD, inner * WORD, (inputs - 1) * inner * WORD, parity)
    return Tiling(at.CONTRACT, panels, rows, columns, *steps, int((~is_partial).sum()))


def _parity(matrix: Floats) -> int:
    """±1 if turning the matrix by half a turn multiplies it by that, and otherwise 0."""
    noise = _MIRROR_TOLERANCE * np.abs(matrix).max(axis=1, keepdims=True)
    fits = (s for s in (1, -1) if (np.abs(matrix - s * matrix[::-1, ::-1]) <= noise).all())
    return next(fits, 0)


def _even_and_odd(matrix: Floats) -> tuple[Floats, Floats]:
    """The factors of x[j] + x[-1 - j] and of x[j] - x[-1 - j], for the first half of j. That of a
    middle input is the last of the former."""
    count = (matrix.shape[1] + 1) // 2
    near, far = matrix[:, :count], matrix[:, ::-1][:, :count]
    return (near + far) / 2, (near - far) / 2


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
    return items.take(np.arange(len(items) + -len(items) % size), mode="clip").reshape(-1, size)


def _masks(remaining: Ints) -> Ints:
    return (1 << np.minimum(remaining, LANES)) - 1


def _everything(tiles: Ints, inputs: int) -> Ints:
    return np.full((len(tiles), 2), [0, inputs])


def _records(*fields: Ints) -> Ints:
    return np.ascontiguousarray(np.column_stack(fields), dtype=np.int64)
