"""Checks of the numbers and tensors that users give for a material."""

import numbers
from typing import Literal, TypeAlias

import numpy as np

from sbpfdec.core.arrays import Bools, Coordinates, Floats
from sbpfdec.equations.materials.sampled import ROUNDING, symmetric

Rule: TypeAlias = Literal["positive", "non_negative", "finite"]


def checked_values(
    label: str, value: object, x: Coordinates, rule: Rule, allow_tensor: bool
) -> Floats:
    """`value` with the axes of `x` (empty for a constant), and two more if it is a tensor."""
    nodes = np.broadcast(*x).shape if x else ()
    rows = _tensor_rows(label, value, len(nodes))
    if rows is None:
        values = lowest = _real(label, value, x, nodes)
    elif not allow_tensor:
        raise ValueError(f"{label} must be a scalar, not a tensor, got {_brief(value)}")
    else:
        entries = np.broadcast_arrays(*(_real(label, e, x, nodes) for row in rows for e in row))
        values = np.stack(entries, axis=-1).reshape(*entries[0].shape, len(rows), len(rows))
        skew = np.abs(values - symmetric(values)).max(axis=(-2, -1))
        noise = ROUNDING * np.abs(values).max(axis=(-2, -1))
        _refuse(skew > noise, f"{label} must be symmetric", values, x)
        values = symmetric(values)
        lowest = np.asarray(np.linalg.eigvalsh(values)[..., 0], dtype=np.float64)
        lowest = np.where(np.abs(lowest) < noise / 1000, 0, lowest)
    if rule == "positive":
        need = "be positive" if rows is None else "be positive definite"
        _refuse(lowest <= 0, f"{label} must {need}", values, x)
    elif rule == "non_negative":
        need = "not be negative" if rows is None else "be positive semidefinite"
        _refuse(lowest < 0, f"{label} must {need}", values, x)
    return values


def _tensor_rows(label: str, value: object, node_axes: int) -> list[list[object]] | None:
    """The entries of `value` if it is a tensor. An array with the nodes' axes is a scalar."""

    def items(part: object) -> list[object] | None:
        if isinstance(part, np.ndarray):
            return None if part.ndim in (0, node_axes) else list(part)
        return list(part) if isinstance(part, list | tuple) else None

    square = ((2, 2), (3, 3))
    if isinstance(value, np.ndarray) and value.ndim != node_axes and value.shape in square:
        value = value.tolist()
    outer = items(value)
    if outer is None:
        return None
    size, rows = len(outer), [items(row) for row in outer]
    if 1 <= size <= 3 and all(row is None for row in rows):
        return [[outer[i] if i == j else 0.0 for j in range(size)] for i in range(size)]
    if 1 <= size <= 3 and all(row is not None and len(row) == size for row in rows):
        return [row for row in rows if row is not None]
    raise ValueError(
        f"{label} must be a scalar, a diagonal or a square tensor up to 3 × 3, got {_brief(value)}"
    )


def check_size(label: str, size: int, dimension: int) -> None:
    if size not in (dimension, 3):
        sizes = " or ".join(f"{n} × {n}" for n in sorted({dimension, 3}))
        raise ValueError(f"{label} must be {sizes} in {dimension}D, got {size} × {size}")


def _real(label: str, value: object, x: Coordinates, nodes: tuple[int, ...]) -> Floats:
    """A finite, real array with as many axes as `nodes`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    array = np.asarray(value, dtype=np.float64 if is_number else None)
    if array.dtype.kind not in ("biufc" if x else "iufc"):
        kinds = "give real numbers" if x else "be a number, a tensor, a function of x or shapes"
        raise TypeError(f"{label} must {kinds}, got {_brief(value)}")
    if array.ndim == 0:
        array = array.reshape((1,) * len(nodes))
    if array.ndim != len(nodes) or any(
        size not in (1, full) for size, full in zip(array.shape, nodes, strict=True)
    ):
        raise ValueError(f"{label} must broadcast to the points' shape {nodes}, got {array.shape}")
    _refuse(array.imag != 0, f"{label} must be real (loss is a conductivity or a pole)", array, x)
    _refuse(~np.isfinite(array), f"{label} must be finite", array, x)
    return np.array(array.real, dtype=np.float64)


def _refuse(bad: Bools, rule: str, values: Floats, x: Coordinates) -> None:
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        position = ", ".join(f"{part[index]:.6g}" for part in np.broadcast_arrays(*x))
        where = f" at x = ({position})" if x else ""
        raise ValueError(f"{rule}, got {values[index].tolist()}{where}")


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 120 else f"{text[:120]}..."
