"""Tensor-product polynomials on [0, 1]^d, given by their values at Chebyshev–Lobatto points.

A table of them has the shape [row, point along axis 0, ..., point along the last axis, component].
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from sbpfdec.core.arrays import Floats, Ints

# Temporary arrays of about this many numbers stay in the cache.
CHUNK = 2**18


def nodes(count: int) -> Floats:
    """`count` Chebyshev–Lobatto points from 0 to 1."""
    return np.asarray((1 + np.sin(np.pi / 2 * np.linspace(-1, 1, count))) / 2)


def grid(axes: Sequence[Floats]) -> tuple[Floats, ...]:
    """The tensor grid of `axes`, with a leading axis of length 1 for the elements."""
    return tuple(axis[None] for axis in np.meshgrid(*axes, indexing="ij", sparse=True))


@functools.cache
def to_chebyshev(count: int) -> Floats:
    """The matrix from values at `nodes(count)` to Chebyshev coefficients."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(2 * nodes(count) - 1, count - 1)), float)


@functools.cache
def _slope_coefficients(count: int) -> Floats:
    return np.asarray(2 * chebyshev.chebder(to_chebyshev(count)), float)


def basis(count: int, xi: Floats, derivative: bool = False) -> Floats:
    """[..., node]: the Lagrange polynomials of `nodes(count)` at `xi`, or their slopes."""
    if count == 2:
        parts = (np.full_like(xi, -1), np.ones_like(xi)) if derivative else (1 - xi, xi)
        return np.stack(parts, axis=-1)
    coefficients = _slope_coefficients(count) if derivative else to_chebyshev(count)
    values = chebyshev.chebvander(2 * xi.ravel() - 1, len(coefficients) - 1) @ coefficients
    return np.asarray(values, float).reshape(*xi.shape, count)


def transform(table: Floats, matrices: Sequence[Floats]) -> Floats:
    """`table` with one matrix applied along each reference axis."""
    rows, components = len(table), table.shape[-1]
    result = np.moveaxis(table, 0, -1)  # With the rows last, each product is a few large ones.
    done = 1
    for matrix in matrices:
        result = matrix @ result.reshape(done, matrix.shape[1], -1)
        done *= len(matrix)
    return np.moveaxis(result.reshape(*map(len, matrices), components, rows), -1, 0)


def resample(table: Floats, counts: Sequence[int]) -> Floats:
    """The same polynomials, given at `counts` points along each axis."""
    old = table.shape[1:-1]
    if tuple(counts) == old:
        return table
    if not len(table):
        return np.empty((0, *counts, table.shape[-1]))
    return transform(table, [basis(a, nodes(b)) for a, b in zip(old, counts, strict=True)])


def evaluate(
    table: Floats, rows: Ints, reference: Sequence[Floats], derivative: int | None = None
) -> Floats:
    """[..., component]: the polynomials `rows` at `reference`, or their slopes along one axis.

    `rows` and the array for each axis broadcast against each other. The row −1 is zero.
    """
    shape = np.broadcast_shapes(rows.shape, *(xi.shape for xi in reference))
    if not math.prod(shape) or rows.max() < 0:
        return np.zeros((*shape, table.shape[-1]))
    ndim = max(len(shape), 1)
    rows = rows.reshape(_padded(rows.shape, ndim))
    reference = [xi.reshape(_padded(xi.shape, ndim)) for xi in reference]
    bases = [basis(table.shape[k + 1], xi, k == derivative) for k, xi in enumerate(reference)]
    if rows.size * math.prod(xi.size for xi in reference) == math.prod(shape):
        return _on_tensor_grid(table, rows, bases).reshape(*shape, -1)
    return _at_scattered_points(table, rows, bases).reshape(*shape, -1)


def _padded(shape: tuple[int, ...], ndim: int) -> tuple[int, ...]:
    return (1,) * (ndim - len(shape)) + shape


def _on_tensor_grid(table: Floats, rows: Ints, bases: Sequence[Floats]) -> Floats:
    """`evaluate` where no two arguments vary along the same axis."""
    matrices = [part.reshape(-1, part.shape[-1]) for part in bases]
    flat = rows.ravel()
    result = np.zeros((len(flat), *map(len, matrices), table.shape[-1]))
    present = np.flatnonzero(flat >= 0)
    step = 1 + CHUNK // max(result[0].size, table[0].size)
    for start in range(0, len(present), step):
        chunk = present[start : start + step]
        result[chunk] = transform(table[flat[chunk]], matrices)
    # Each axis of the result comes from the one argument that varies along it.
    shapes = [rows.shape, *(part.shape[:-1] for part in bases)]
    varying = [(axis, n) for shape in shapes for axis, n in enumerate(shape) if n > 1]
    result = result.reshape(*(n for _, n in varying), -1)
    return result.transpose(*np.argsort([axis for axis, _ in varying]), -1)


def _at_scattered_points(table: Floats, rows: Ints, bases: Sequence[Floats]) -> Floats:
    shape = np.broadcast_shapes(rows.shape, *(part.shape[:-1] for part in bases))
    rows = np.broadcast_to(rows, (shape[0], *rows.shape[1:]))
    bases = [np.broadcast_to(part, (shape[0], *part.shape[1:])) for part in bases]
    result = np.zeros((*shape, table.shape[-1]))
    present = np.flatnonzero((rows >= 0).reshape(shape[0], -1).any(axis=1))
    step = 1 + CHUNK // (table[0].size * rows[0].size + result[0].size)
    for start in range(0, len(present), step):
        chunk = present[start : start + step]
        values = table[rows[chunk]].reshape(*rows[chunk].shape, -1) * (rows[chunk, ..., None] >= 0)
        for part in bases:
            values = values.reshape(*values.shape[:-1], part.shape[-1], -1)
            values = (part[chunk, ..., None, :] @ values)[..., 0, :]
        result[chunk] = values
    return result


def linearize(table: Floats, rows: Ints, xi: Floats) -> Floats:
    """[point, component, 1 + axis]: the value and then the slopes at each `xi[point, axis]`."""
    d = xi.shape[1]
    result = np.empty((len(rows), table.shape[-1], d + 1))
    both = [
        np.stack([basis(count, along), basis(count, along, True)], axis=1)
        for count, along in zip(table.shape[1:-1], xi.T, strict=True)
    ]
    # With many points in each row, sharing the row beats copying it for every point.
    is_shared = len(rows) * table[0].size > 10_000 * len(table)
    order = rows.argsort(kind="stable")
    step = 1 + CHUNK // 4 // table[0].size
    breaks = np.flatnonzero(np.diff(rows[order])) + 1 if is_shared else range(step, len(rows), step)
    for chunk in np.split(order, list(breaks)):
        first = both[0][chunk]
        if is_shared:
            count = first.shape[-1]
            values = first.reshape(-1, count) @ table[rows[chunk[0]]].reshape(count, -1)
        else:
            values = first @ table[rows[chunk]].reshape(len(chunk), first.shape[-1], -1)
        for k, part in enumerate(both[1:], start=1):
            values = part[chunk, None] @ values.reshape(len(chunk), 2**k, part.shape[-1], -1)
        wanted = [0, *(1 << k for k in reversed(range(d)))]
        result[chunk] = values.reshape(len(chunk), 2**d, -1)[:, wanted].transpose(0, 2, 1)
    return result
