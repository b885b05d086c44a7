"""The ranks of the maps of a complex, by sparse Gaussian elimination."""

import heapq
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import csr_array

# Entries are ±1, or interpolation weights on hanging faces, whatever the elements' widths.
_DROPPED = 1e-13
_ZERO_ROW = 1e-8
_SMALL_ROW = 1e-2  # Such rows wait, since dividing by their entries would amplify round-off.

Row = dict[int, float]


def ranks(maps: Iterable[csr_array]) -> Iterator[int]:
    """The rank of each map, where each one vanishes on the range of the one before."""
    pivots: list[int] = []
    for matrix in maps:
        # These columns depend on the others. Without them most rows have just one entry left
        # when their turn comes, so there is hardly any fill.
        independent = np.setdiff1d(np.arange(matrix.shape[1]), pivots)
        pivots = list(_independent_rows(csr_array(matrix[:, independent])))
        yield len(pivots)


def _independent_rows(matrix: csr_array) -> Iterator[int]:
    """A largest set of independent rows, found by eliminating with the shortest row first."""
    rows: list[Row] = [{} for _ in range(matrix.shape[0])]
    columns: list[set[int]] = [set() for _ in range(matrix.shape[1])]
    entries = matrix.tocoo()
    triplets = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    for i, j, value in triplets:
        if abs(value) > _DROPPED:
            rows[i][j] = value
            columns[j].add(i)
    queue = sorted((False, len(row), i) for i, row in enumerate(rows))
    while queue:
        has_waited, length, i = heapq.heappop(queue)
        row = rows[i]
        if len(row) != length or not row:
            continue  # The row has changed since it was queued.
        largest = max(map(abs, row.values()))
        if largest < _SMALL_ROW and not has_waited:
            heapq.heappush(queue, (True, length, i))
            continue
        rows[i] = {}
        for j in row:
            columns[j].discard(i)
        if largest < _ZERO_ROW:
            continue
        yield i
        _, pivot = min((len(columns[j]), j) for j in row if 2 * abs(row[j]) > largest)
        divisor = row.pop(pivot)
        for k in columns[pivot]:
            other = rows[k]
            factor = other.pop(pivot) / divisor
            for j, value in row.items():
                other[j] = other.get(j, 0.0) - factor * value
                columns[j].add(k)
                if abs(other[j]) <= _DROPPED:
                    del other[j]
                    columns[j].discard(k)
            heapq.heappush(queue, (False, len(other), k))
