"""Checks that turn the arguments of a mesh into plain tuples and arrays."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.checks import finite

T = TypeVar("T")


def entries(value: object) -> list[object] | None:
    """The items of a sequence or array; None for anything else."""
    if isinstance(value, np.ndarray):
        return list(value.tolist()) if value.ndim else None
    if isinstance(value, str | bytes | Mapping | set) or not isinstance(value, Iterable):
        return None
    return list(value)


def point(name: str, value: object, *, allow_infinite: bool = False) -> tuple[float, ...]:
    """One to three coordinates; a lone number is a point in 1D."""
    items = entries(value)
    if items is None:
        items = [value.item() if isinstance(value, np.ndarray) else value]
    if not 1 <= len(items) <= 3:
        raise ValueError(f"{name} must have 1, 2 or 3 coordinates, got {value!r}")
    return tuple(
        float(x)
        if allow_infinite and isinstance(x, float) and math.isinf(x)
        else finite(f"each coordinate of {name}", x)
        for x in items
    )


def corners(
    lower: tuple[float, ...], upper: tuple[float, ...], context: str = ""
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The corners of a box, checked against each other."""
    if len(lower) != len(upper):
        rule = "lower and upper must have the same number of coordinates"
    elif any(a >= b for a, b in zip(lower, upper, strict=True)):
        rule = "lower must be less than upper in every direction"
    else:
        return lower, upper
    raise ValueError(f"{context}{rule}, got lower={lower} and upper={upper}")


def per_direction(
    name: str, value: object, dimension: int, check: Callable[[str, object], T]
) -> tuple[T, ...]:
    items = entries(value)
    if items is None:
        return (check(name, value),) * dimension
    if len(items) != dimension:
        raise ValueError(
            f"{name} must be one value or one per direction ({dimension}), got {value!r}"
        )
    return tuple(check(name, item) for item in items)


def edge_arrays(edges: object) -> list[Floats]:
    """One increasing array per direction; a flat sequence of numbers is a mesh in 1D."""
    directions = entries(edges)
    if directions is None:
        raise TypeError(f"edges must be one increasing sequence per direction, got {edges!r}")
    if directions and isinstance(directions[0], numbers.Real):
        directions = [directions]
    if not 1 <= len(directions) <= 3:
        raise ValueError(f"edges must have 1, 2 or 3 directions, got {len(directions)}")
    return [_increasing(f"edges[{k}]", values) for k, values in enumerate(directions)]


def _increasing(name: str, values: object) -> Floats:
    array = real_array(name, values)
    if array.ndim != 1 or len(array) < 2:
        raise ValueError(f"{name} must be a sequence of at least 2 numbers, got {values!r}")
    stalls = np.flatnonzero(array[1:] <= array[:-1])
    if len(stalls):
        i = stalls[0]
        raise ValueError(f"{name} must increase strictly, but {array[i + 1]} follows {array[i]}")
    return array


def real_array(name: str, values: object) -> Floats:
    """A finite float copy of `values`."""
    try:
        if np.iscomplexobj(np.asarray(values)):
            raise TypeError
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of real numbers, got {values!r}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)][0]}")
    return array
