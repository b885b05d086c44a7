"""Symbols: stand-ins for numbers, which record the arithmetic that is done on them.

Operations have NumPy's names. Equal expressions are the same object, so each is computed once.
"""

import contextvars
import functools
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
LOGICAL = ("logical_and", "logical_or", "logical_not")
FROM_C_LIBRARY = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "expm1")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{"power": "pow", "log1p": "log1p", "cbrt": "cbrt", "hypot": "hypot"},
}
_PRIMITIVE = {
    *("add", "subtract", "multiply", "divide", "negative", "absolute", "maximum", "minimum"),
    *("sqrt", "log", "floor", "copysign", "where", *COMPARISONS, *LOGICAL, *FROM_C_LIBRARY),
}
_SYNONYMS = {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"}
_SYNONYMS |= {"fabs": "absolute", "fmax": "maximum", "fmin": "minimum", "float_power": "power"}
_COMPOSITE: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, x)),
    "heaviside": lambda x, middle: where(x > 0, 1, where(x < 0, 0, middle)),
    "ceil": lambda x: -apply("floor", -x),
    "floor_divide": lambda x, y: apply("floor", x / y),
    "remainder": lambda x, y: x - y * apply("floor", x / y),
    "log2": lambda x: apply("log", x) / np.log(2),
    "log10": lambda x: apply("log", x) / np.log(10),
    "clip": lambda x, low, high: apply("minimum", apply("maximum", x, low), high),
}

# Answers `if` for a condition that differs from point to point; set while a function is traced.
DECIDE: contextvars.ContextVar[Callable[["Symbol"], bool]] = contextvars.ContextVar("decide")
_interned: "WeakValueDictionary[tuple[object, ...], Symbol]" = WeakValueDictionary()


class _Traced(NDArrayOperatorsMixin):
    """Sends Python's operators and NumPy's functions to `apply`."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        outputs = options.pop("out", None)
        arrays = [np.asarray(one, dtype=object) for one in inputs]
        is_known = ufunc.__name__ in {*_PRIMITIVE, *_SYNONYMS, *_COMPOSITE}
        if ufunc.signature:  # a matrix product, which NumPy reduces to scalar operations
            result = ufunc(*arrays, **options)
        elif not is_known and all(symbol(x).value is not None for a in arrays for x in a.flat):
            result = getattr(ufunc, method)(*(a.astype(float) for a in arrays), **options)
        else:
            options.pop("dtype", None)
            elementwise = np.frompyfunc(functools.partial(apply, ufunc.__name__), ufunc.nin, 1)
            result = getattr(elementwise, method)(*arrays, **options)
        if outputs and isinstance(outputs[0], np.ndarray):
            if outputs[0].dtype != object:
                raise TypeError("an array of numbers cannot hold traced values; use a list")
            outputs[0][...] = result
            return outputs[0]
        return _like(result, inputs)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function in (np.where, np.clip) and len(arguments) == 3:
            elementwise = np.frompyfunc(functools.partial(apply, function.__name__), 3, 1)
            return _like(elementwise(*(np.asarray(a, dtype=object) for a in arguments)), arguments)
        return _like(function(*_plain(arguments), **options), ())


class Symbol(_Traced):
    """One value at every point.

    Attributes:
        operation, arguments: how it is computed. A leaf is a "constant", "parameter" or "input".
        value: its number, if that is the same at all points. Otherwise None.
    """

    __hash__ = object.__hash__

    def __init__(
        self, operation: str, arguments: tuple["Symbol", ...] = (), value: float | None = None
    ) -> None:
        self.operation, self.arguments, self.value = operation, arguments, value

    def __repr__(self) -> str:
        return f"<traced {self.operation}>" if self.value is None else repr(self.value)

    def __bool__(self) -> bool:
        return bool(self.value) if self.value is not None else DECIDE.get()(_condition(self))

    def __float__(self) -> float:
        if self.value is None:
            raise TypeError(
                "this value differs from point to point, so it is not one Python number; use "
                "NumPy's functions, such as np.sqrt for math.sqrt, and gather values in lists"
            )
        return self.value

    def __int__(self) -> int:
        return int(float(self))

    def __getattr__(self, name: str) -> Callable[..., "Symbol"]:
        """On an array of objects, np.sqrt and its like call the method of their name."""
        if name not in _PRIMITIVE and name not in _COMPOSITE:
            raise AttributeError(f"a traced number has no attribute {name!r}")
        return functools.partial(apply, name, self)

    @property
    def is_condition(self) -> bool:
        return self.operation in COMPARISONS or self.operation in LOGICAL


def _shortcut(name: str, reflected: bool) -> Callable[[Symbol, Any], Any]:
    """An operator that spares two scalars the way through NumPy."""

    def operator(self: Symbol, other: Any) -> Any:
        pair = (other, self) if reflected else (self, other)
        is_scalar = isinstance(other, Symbol | float | int)
        return apply(name, *pair) if is_scalar else getattr(np, name)(*pair)

    return operator


for _short, _name in (
    ("add",) * 2,
    ("sub", "subtract"),
    ("mul", "multiply"),
    ("truediv", "divide"),
):
    setattr(Symbol, f"__{_short}__", _shortcut(_name, reflected=False))
    setattr(Symbol, f"__r{_short}__", _shortcut(_name, reflected=True))


class Symbols(_Traced, np.ndarray[Any, Any]):  # type: ignore[misc]
    """An array of symbols, on which NumPy's functions work as they do on numbers."""

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key)

    def alike(self, values: "Symbols") -> "Symbols":
        """The result of an elementwise operation on this array, as a subclass wants it."""
        return values


def array(values: Any) -> Symbols:
    return np.asarray(np.frompyfunc(symbol, 1, 1)(np.array(values, dtype=object))).view(Symbols)


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value, dtype=object) if isinstance(value, _Traced) else value


def _like(result: Any, inputs: Iterable[Any]) -> Any:
    if not isinstance(result, np.ndarray) or result.dtype != object:
        return result
    if not result.ndim:
        return result.item()
    values = result.view(Symbols)
    for one in inputs:
        if isinstance(one, Symbols) and one.shape == values.shape:
            values = one.alike(values)
    return values


def _made(key: tuple[object, ...], *details: Any) -> Symbol:
    found = _interned.get(key)
    if found is None:
        found = _interned[key] = Symbol(*details)
    return found


def symbol(value: Any) -> Symbol:
    """A symbol as it is, or a number as a constant."""
    if isinstance(value, Symbol):
        return value
    if isinstance(value, np.ndarray) and value.size == 1:
        return symbol(value.item())
    if not isinstance(value, numbers.Real | np.bool_):
        raise TypeError(f"expected a real number, got {value!r}")
    return _made(("constant", float(value).hex()), "constant", (), float(value))


def parameter(name: str, value: float) -> Symbol:
    """A number whose value never shapes the code, as a constant 0 or 1 does."""
    return _made(("parameter", name, float(value).hex()), "parameter", (), float(value))


def inputs(*shape: int) -> Symbols:
    """New unknowns."""
    return array([Symbol("input") for _ in range(int(np.prod(shape)))]).reshape(shape).view(Symbols)


def where(condition: Any, chosen: Any, otherwise: Any) -> Symbol:
    return apply("where", condition, chosen, otherwise)


def apply(operation: str, *operands: Any) -> Symbol:
    operation, given = _SYNONYMS.get(operation, operation), [symbol(one) for one in operands]
    if operation in _COMPOSITE:
        return symbol(_COMPOSITE[operation](*given))
    if operation not in _PRIMITIVE:
        raise TypeError(f"the function {operation} cannot be compiled")
    conditions = len(given) if operation in LOGICAL else int(operation == "where")
    arguments = (*map(_condition, given[:conditions]), *map(_number, given[conditions:]))
    if (simpler := _simplified(operation, *arguments)) is not None:
        return simpler
    value = None
    if all(one.value is not None for one in arguments):
        with np.errstate(all="ignore"):
            value = float(getattr(np, operation)(*(one.value for one in arguments)))
        is_number = operation not in COMPARISONS and operation not in LOGICAL
        if is_number and all(one.operation == "constant" for one in arguments):
            return symbol(value)
    return _made((operation, *map(id, arguments)), operation, arguments, value)


def _condition(x: Symbol) -> Symbol:
    return x if x.is_condition else apply("not_equal", x, 0)


def _number(x: Symbol) -> Symbol:
    return where(x, 1, 0) if x.is_condition else x


def _simplified(operation: str, *arguments: Symbol) -> Symbol | None:
    x, y = arguments[0], arguments[-1]
    first, last = (one.value if one.operation == "constant" else None for one in (x, y))
    match operation:
        case "add" if 0 in (first, last):
            return y if first == 0 else x
        case "subtract" if 0 in (first, last):
            return x if last == 0 else -y
        case "multiply" if 0 in (first, last):
            return symbol(0)
        case "multiply" if 1 in (first, last):
            return y if first == 1 else x
        case "divide" if first == 0 or last == 1:
            return x
        case "divide" if x.value is None and y.value is not None:
            return symbol(x * (1 / y))
        case "power" if last is not None and (2 * last).is_integer() and abs(last) <= 16:
            factors = [x] * int(abs(last)) + [apply("sqrt", x)] * (not last.is_integer())
            product = functools.reduce(functools.partial(apply, "multiply"), factors, symbol(1))
            return product if last >= 0 else symbol(1 / product)
        case "where" if all(one.operation == "constant" for one in x.arguments):
            return arguments[1] if x.value else y
        case "where" if arguments[1] is y:
            return y
        case "maximum" | "minimum" if x is y:
            return x
    return None


def walk(roots: Iterable[Symbol], known: Mapping[Symbol, object]) -> Iterator[Symbol]:
    """The symbols under `roots`, each after its arguments. The caller adds each one to `known`;
    those in it are not entered. A symbol with a `value` counts as a leaf."""
    stack = list(roots)[::-1]
    while stack:
        node = stack[-1]
        if node in known:
            stack.pop()
        elif node.value is None and (waiting := [a for a in node.arguments if a not in known]):
            stack += waiting[::-1]
        else:
            yield stack.pop()


def folded(
    roots: Iterable[Symbol],
    leaves: Mapping[Symbol, Any],
    combine: Callable[[Symbol, list[Any]], Any],
) -> dict[Symbol, Any]:
    """`combine(symbol, its arguments' results)` for all symbols between `leaves` and `roots`."""
    done = dict(leaves)
    for node in walk(roots, done):
        done[node] = combine(node, [done[a] for a in node.arguments if node.value is None])
    return done


def substituted(roots: Iterable[Symbol], replacements: Mapping[Symbol, Symbol]) -> list[Symbol]:
    roots = list(roots)
    done = folded(roots, replacements, lambda old, new: apply(old.operation, *new) if new else old)
    return [done[root] for root in roots]


def depend_on(roots: Iterable[Symbol], leaves: Iterable[Symbol]) -> bool:
    roots = list(roots)
    done = folded(roots, dict.fromkeys(leaves, True), lambda _, below: any(below))
    return any(done[root] for root in roots)


def evaluated(roots: Iterable[Symbol], values: Mapping[Symbol, Any]) -> list[Any]:
    """The `roots` by NumPy, for arrays as the leaves. A small imaginary part of those is carried
    through as a derivative."""

    def combine(node: Symbol, arguments: list[Any]) -> Any:
        if node.value is not None:
            return node.value
        if node.is_condition or node.operation == "floor":
            arguments = list(map(np.real, arguments))
        elif node.operation == "absolute":
            return arguments[0] * np.sign(np.real(arguments[0]))
        return getattr(np, node.operation)(*arguments)

    roots = list(roots)
    with np.errstate(all="ignore"):  # Both sides of a branch are computed everywhere.
        done = folded(roots, values, combine)
    return [done[root] for root in roots]
