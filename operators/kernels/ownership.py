"""Who keeps an array alive while compiled code holds its address, and what a copy leaves out.

An address means nothing in a copy of an object, or in another process. So addresses are taken
only through an `Owner`, and whatever holds an owner is a `transient` property, which a copy
builds again.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.machine.tables import LANES, VECTOR, WORD

_Value = TypeVar("_Value")


def address_of(array: NDArray[Any]) -> int:
    """`array.ctypes.data`, which is three times slower. A small run asks for a hundred."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # It is read-only, empty or has gaps.
        return array.ctypes.data


def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line."""
    padded = np.zeros(size + LANES)
    start = -address_of(padded) % VECTOR // WORD
    return padded[start : start + size]


def aligned(values: Floats) -> Floats:
    """`values` themselves if they start on a cache line, or else a copy that does."""
    if address_of(values) % VECTOR == 0:
        return values
    result = aligned_zeros(values.size).reshape(values.shape)
    result[...] = values
    return result


class Owner:
    """Hands out the addresses of arrays, and keeps those arrays alive."""

    def __init__(self) -> None:
        self._arrays: list[tuple[str, NDArray[Any]]] = []
        self._others: list[Owner] = []

    def address(self, name: str, array: NDArray[Any]) -> int:
        """Where `array` starts. The `name` is for the bounds checks' messages."""
        if array.itemsize != WORD or not array.flags.c_contiguous:
            raise ValueError(f"{name} must be contiguous 64-bit values, got {array.dtype}")
        self._arrays.append((name, array))
        return address_of(array)

    def include(self, other: "Owner") -> None:
        """Keep the arrays of `other` alive too."""
        self._others.append(other)

    def __iter__(self) -> Iterator[tuple[str, NDArray[Any]]]:
        yield from self._arrays
        for other in self._others:
            yield from other

    def __reduce__(self) -> NoReturn:
        raise TypeError("addresses cannot be copied; hold them in a `transient` property")


class _Cell:
    """Holds a `value`, which its copies lack."""

    value: Any

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class _CellPerThread(_Cell, threading.local):
    pass


class transient(Generic[_Value]):
    """A cached property that `pickle` and `deepcopy` leave out, so that a copy builds its own."""

    cell_type = _Cell

    def __init__(self, build: Callable[[Any], _Value]) -> None:
        self._build, self._key = build, f"_cached_{build.__name__}"
        self.__doc__ = build.__doc__

    def __get__(self, instance: Any, _: type | None = None) -> _Value:
        try:
            value: _Value = instance.__dict__[self._key].value
        except (KeyError, AttributeError):
            if instance is None:
                return self  # type: ignore[return-value]
        else:
            return value
        cell = instance.__dict__.setdefault(self._key, self.cell_type())
        # If two threads build it at once, both go on with the first result.
        value = cell.__dict__.setdefault("value", self._build(instance))
        return value


class per_thread(transient[_Value]):
    """A `transient` property with a value for each thread, as work space must have."""

    cell_type = _CellPerThread
