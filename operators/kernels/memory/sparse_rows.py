"""Sparse matrices as the kernels read them. SciPy's take longer to set up than a short run to
sample."""

from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints


class SparseRows(NamedTuple):
    """`size` rows, from entries that are sorted by row and then by position."""

    size: int
    rows: Ints
    positions: Ints
    weights: Floats

    @staticmethod
    def of(size: int, rows: Ints, positions: Ints, weights: Floats) -> "SparseRows":
        """From entries in any order. Those in the same place are added."""
        keys = rows * (int(positions.max(initial=0)) + 1) + positions
        order = keys.argsort(kind="stable")
        keys, is_first = keys[order], np.ones(len(keys), bool)
        np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
        sums = np.add.reduceat(weights[order], is_first.nonzero()[0])
        kept = order[is_first][sums != 0]
        return SparseRows(size, rows[kept], positions[kept], sums[sums != 0])

    def plus(self, factor: float, other: "SparseRows") -> "SparseRows":
        return SparseRows.of(
            self.size,
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.positions, other.positions]),
            np.concatenate([self.weights, factor * other.weights]),
        )

    def __matmul__(self, vector: Floats) -> Floats:
        products = self.weights * vector[self.positions]
        return np.asarray(np.bincount(self.rows, products, self.size), np.float64)
