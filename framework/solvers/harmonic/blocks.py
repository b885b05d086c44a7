"""The inverse of s − A for a matrix A that couples values only within elements."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sbpfdec.core import checks
from sbpfdec.operators.kernels.assembly import Sparse


class LocalInverse:
    """Values that depend on each other form small blocks, which are inverted densely: single
    nodes, or lines of them. What couples one block to the next has no cycles, so its powers end.
    """

    def __init__(self, matrix: Sparse) -> None:
        self._shape, entries = matrix.shape, matrix.tocoo()
        rows, columns = entries.coords
        labels = connected_components(matrix, connection="strong")[1]
        is_within = labels[rows] == labels[columns]
        self._between = Sparse(
            (entries.data[~is_within], (rows[~is_within], columns[~is_within])), shape=self._shape
        )
        sizes = np.bincount(labels)[labels]
        checks.fits_in_memory("the elimination of auxiliary fields", 80.0 * sizes.sum())
        order, place = np.lexsort((labels, sizes)), np.empty(len(labels), np.int64)
        self._blocks = []
        for size in np.unique(sizes).tolist():
            members = order[sizes[order] == size]
            place[members] = np.arange(len(members))
            chosen = is_within & (sizes[rows] == size)
            dense = np.zeros((len(members), size))
            dense[place[rows[chosen]], place[columns[chosen]] % size] = entries.data[chosen]
            self._blocks.append((members.reshape(-1, size), dense.reshape(-1, size, size)))

    def at(self, s: complex) -> Sparse:
        parts = []
        for members, dense in self._blocks:
            shifted = s * np.eye(members.shape[1]) - dense
            inverse = 1 / shifted if members.shape[1] == 1 else np.linalg.inv(shifted)
            rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
            parts.append((inverse.ravel(), rows.ravel(), columns.ravel()))
        if not parts:
            return Sparse(self._shape, dtype=complex)
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        total = term = Sparse(sp.coo_array((values, (rows, columns)), shape=self._shape))
        step = term @ self._between
        while (term := step @ term).nnz:
            total = total + term
        return Sparse(total)
