"""Known functions of position, held at the nodes."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.packing import packed, unpacked


class Coefficient:
    """A scalar function of position. Arithmetic, comparisons, ufuncs and `np.where` apply to it.

    It holds a single number where it is uniform, and one for each element where it is constant
    within elements, and costs no more than that in the kernels.
    """

    def __init__(self, values: Floats | float) -> None:
        self._stored = packed(np.asarray(values, dtype=np.float64))

    @property
    def array(self) -> Floats:
        return unpacked(self._stored)

    def __repr__(self) -> str:
        return f"Coefficient({self.array if self.array.ndim == 0 else 'varying'})"

    def __bool__(self) -> bool:
        """False only for the constant zero, so that a term can be left out."""
        return self._stored.ndim > 0 or bool(self.array)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any) -> Any:
        if method != "__call__" or options or not all(map(is_scalar, inputs)):
            return NotImplemented
        result = ufunc(*map(values_of, inputs))
        return _Mask(result) if result.dtype == bool else Coefficient(result)

    def __array_function__(
        self, function: Callable[..., Any], types: object, inputs: Sequence[object], options: object
    ) -> "Coefficient":
        # NumPy would take a coefficient for one object, and np.where would then pick one branch.
        if function not in (np.where, np.clip) or options or not all(map(is_scalar, inputs)):
            raise TypeError(
                f"np.{function.__name__} does not apply to {inputs!r}; ufuncs, np.where and "
                "np.clip apply to coefficients and numbers, and grid.coefficient(lambda x: ...) "
                "takes any function of arrays"
            )
        return Coefficient(function(*map(values_of, inputs)))

    def __float__(self) -> float:
        if self.array.ndim:
            raise TypeError("a coefficient that varies is not a number: use np.sin, not math.sin")
        return float(self.array)

    def _binary(self, ufunc: np.ufunc, left: object, right: object) -> "Coefficient":
        result: Coefficient = self.__array_ufunc__(ufunc, "__call__", left, right)
        return result

    def __add__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.add, self, other)

    def __sub__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.subtract, self, other)

    def __rsub__(self, other: float) -> "Coefficient":
        return self._binary(np.subtract, other, self)

    def __mul__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.multiply, self, other)

    def __truediv__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.divide, self, other)

    def __rtruediv__(self, other: float) -> "Coefficient":
        return self._binary(np.divide, other, self)

    def __pow__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.power, self, other)

    def __lt__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.less, self, other)

    def __gt__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.greater, self, other)

    def __le__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.less_equal, self, other)

    def __ge__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.greater_equal, self, other)

    def __and__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.logical_and, self, other)

    def __or__(self, other: "Scalar") -> "Coefficient":
        return self._binary(np.logical_or, self, other)

    def __invert__(self) -> "Coefficient":
        return _Mask(np.equal(self.array, 0).astype(np.float64))

    def __rpow__(self, other: float) -> "Coefficient":
        return self._binary(np.power, other, self)

    def __abs__(self) -> "Coefficient":
        return Coefficient(np.abs(self.array))

    def __neg__(self) -> "Coefficient":
        return Coefficient(-self.array)

    __radd__ = __add__
    __rmul__ = __mul__


class _Mask(Coefficient):
    """A comparison: 1 where it holds and 0 elsewhere."""

    def __bool__(self) -> bool:
        if self.array.ndim:
            raise TypeError(
                "a comparison that varies with position has no truth value: multiply by it, use "
                "np.where rather than if, and (a < x) & (x < b) rather than a < x < b"
            )
        return bool(self.array)


class Tensor:
    """A symmetric matrix of coefficients, which multiplies vector fields."""

    def __init__(self, entries: Sequence[Sequence[Coefficient]]) -> None:
        self._entries = [list(row) for row in entries]

    def __getitem__(self, index: tuple[int, int]) -> Coefficient:
        return self._entries[index[0]][index[1]]

    def __len__(self) -> int:
        return len(self._entries)

    def __rtruediv__(self, numerator: float) -> "Tensor":
        """The inverse, times a number."""
        size = range(len(self))
        if not any(self[i, j] for i in size for j in size if i != j):
            return diagonal([numerator / self[i, i] for i in size])
        arrays = np.broadcast_arrays(*(self[i, j].array for i in size for j in size))
        matrices = np.stack(arrays, axis=-1).reshape(*arrays[0].shape, len(self), len(self))
        inverse = np.asarray(numerator * np.linalg.inv(matrices), dtype=np.float64)
        return Tensor([[Coefficient(inverse[..., i, j]) for j in size] for i in size])


Scalar: TypeAlias = Coefficient | float
Weight: TypeAlias = Coefficient | Tensor | float


def is_scalar(value: object) -> bool:
    return isinstance(value, Coefficient | numbers.Real) or (
        isinstance(value, np.ndarray) and value.ndim == 0
    )


def values_of(scalar: object) -> Floats:
    if isinstance(scalar, Coefficient):
        return scalar.array
    return np.asarray(scalar, dtype=np.float64)


def diagonal(entries: Sequence[Scalar]) -> Tensor:
    size = range(len(entries))
    return Tensor(
        [[Coefficient(values_of(entries[i] if i == j else 0.0)) for j in size] for i in size]
    )


def entry(weight: Weight, row: int, column: int) -> Floats:
    """One entry of a weight; a scalar counts as a multiple of the identity."""
    if isinstance(weight, Tensor):
        return weight[row, column].array
    return values_of(weight) if row == column else np.zeros(())
