"""Arrays with a row for each element, of which only the distinct rows are kept.

A material that varies within a few elements then takes memory in those alone.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from sbpfdec.core.arrays import Floats, Ints

_SMALLEST = 2**14  # values in an array
_SHORTEST = 16  # values in a row
_PIECE = 2**15  # values that are compared at a time


class Packed(NamedTuple):
    """Stands for the array `rows[numbers]`."""

    rows: Floats
    numbers: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.numbers), *self.rows.shape[1:])

    @property
    def ndim(self) -> int:
        return self.rows.ndim


Stored: TypeAlias = Floats | Packed


def packed(values: Stored) -> Stored:
    """The values as `Packed`, if that saves at least half of a large array."""
    if isinstance(values, Packed) or values.size < _SMALLEST:
        return values
    length = math.prod(values.shape[1:])
    if length < _SHORTEST:
        return values
    flat = values.reshape(len(values), length)
    with np.errstate(all="ignore"):
        checksums = np.vecdot(flat, np.sin(np.arange(1.0, length + 1) ** 2))
    _, firsts, numbers = np.unique(checksums, return_index=True, return_inverse=True)
    if 2 * len(firsts) > len(values):
        return values
    # Rows that differ by rounding alone may have the same checksum.
    step, differs = 1 + _PIECE // length, np.empty(len(values), dtype=bool)
    for start in range(0, len(values), step):
        piece = slice(start, start + step)
        differs[piece] = (flat[firsts[numbers[piece]]] != flat[piece]).any(axis=1)
    numbers[differs] = len(firsts) + np.arange(differs.sum())
    firsts = np.append(firsts, np.flatnonzero(differs))
    return values if 2 * len(firsts) > len(values) else Packed(values[firsts], numbers)


def unpacked(values: Stored) -> Floats:
    return values.rows[values.numbers] if isinstance(values, Packed) else values


def rows_of(values: Stored) -> tuple[Floats, Ints | slice]:
    """The rows that are kept, and the index that gives each element's."""
    return values if isinstance(values, Packed) else (values, slice(None))


def product(values: Stored, factor: Floats) -> Stored:
    if isinstance(values, Packed) and (factor.ndim == 0 or len(factor) == 1):
        return Packed(values.rows * factor, values.numbers)
    return np.asarray(unpacked(values) * factor)
