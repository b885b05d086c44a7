"""Runs a user's function on symbols, once for every way through its `if`s."""

import copy
import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.symbols import Symbol, Symbols

T = TypeVar("T")

_MOST_PATHS = 2000
_MOST_DECISIONS = 100  # on one path
_LARGEST_PARAMETER = 100  # entries of an array
_NOTE = "runs once, on symbols that stand for the values at all points, through both sides of an if"


def flattened(result: object) -> list[Symbol]:
    """A value, or nested sequences of values, as one list."""

    def entries(value: object) -> Iterator[object]:
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            for entry in value:
                yield from entries(entry)
        else:
            yield value

    return [symbols.apply("add", entry, 0) for entry in entries(result)]


def trace(
    function: Callable[..., object],
    *arguments: object,
    convert: Callable[[Any], Sequence[Symbol]] = flattened,
) -> list[Symbol]:
    """What `function(*arguments)` computes, with each branch turned into a choice of values.

    `convert` makes the list from the function's result. It refuses one by a TypeError or a
    ValueError, which is then reported with the function's file and line.
    """
    paths = 0

    def explore(decided: Mapping[Symbol, bool]) -> list[Symbol]:
        nonlocal paths
        paths += 1
        decisions = dict(decided)

        def decide(condition: Symbol) -> bool:
            if paths > _MOST_PATHS or len(decisions) > _MOST_DECISIONS:
                raise ValueError(
                    "too many branches depend on the values; give a loop a fixed number of turns, "
                    "and use np.where, np.maximum and np.minimum for if, max and min"
                )
            return decisions.setdefault(condition, True)

        result = _converted(function, _run(function, arguments, decide), convert)
        for condition in list(decisions)[len(decided) :][::-1]:
            del decisions[condition]
            other = explore({**decisions, condition: False})
            if len(other) != len(result):
                raise ValueError(f"{described(function)} must return as many values on every path")
            merged: dict[tuple[int, int], Symbol] = {}
            result = [_merged(condition, a, b, merged) for a, b in zip(result, other, strict=True)]
        return result

    return explore({})


class Record:
    """A function that has been traced once, on `inputs`, and is now applied to other symbols.
    Nothing that changes later, such as a global variable, can make two uses disagree."""

    def __init__(self, inputs: Sequence[object], results: Sequence[Symbol]) -> None:
        self._inputs, self._results = flattened(inputs), list(results)

    def __call__(self, *arguments: object) -> Symbols:
        values = flattened(arguments)
        if len(values) != len(self._inputs):
            raise ValueError(f"expected {len(self._inputs)} values in all, got {len(values)}")
        replacements = dict(zip(self._inputs, values, strict=True))
        return symbols.array(symbols.substituted(self._results, replacements))


def _run(
    function: Callable[..., object], arguments: Sequence[object], decide: Callable[[Symbol], bool]
) -> object:
    token = symbols.DECIDE.set(decide)
    try:
        # A function may write into its arrays, which the next path needs as they were.
        return function(*(a.copy() if isinstance(a, np.ndarray) else a for a in arguments))
    except Exception as error:
        if not any(_NOTE in note for note in getattr(error, "__notes__", ())):
            error.add_note(f"{described(function, error)} {_NOTE}")
        raise
    finally:
        symbols.DECIDE.reset(token)


def _converted(
    function: Callable[..., object], result: object, convert: Callable[[Any], Sequence[Symbol]]
) -> list[Symbol]:
    try:
        return list(convert(result))
    except (TypeError, ValueError) as error:
        raise type(error)(f"the result of {described(function)} is wrong: {error}") from None


def _merged(condition: Symbol, a: Symbol, b: Symbol, done: dict[tuple[int, int], Symbol]) -> Symbol:
    """`a` where the condition holds and `b` elsewhere, with the work that they share done once."""
    if a is b:
        return a
    key = id(a), id(b)
    if key not in done:
        pairs = list(zip(a.arguments, b.arguments, strict=False))
        is_alike = a.operation == b.operation and a.value is None and b.value is None
        if is_alike and pairs and not any(x.is_condition and x is not y for x, y in pairs):
            done[key] = symbols.apply(a.operation, *(_merged(condition, *p, done) for p in pairs))
        else:
            done[key] = symbols.where(condition, a, b)
    return done[key]


def described(function: Callable[..., object], error: BaseException | None = None) -> str:
    """The function's name and file, with the line that raised `error`, or else its first."""
    name = getattr(function, "__qualname__", type(function).__name__).rpartition("<locals>.")[2]
    code = getattr(inspect.unwrap(function), "__code__", None)
    if code is None:
        return str(name)
    line, step = code.co_firstlineno, error and error.__traceback__
    while step:
        if step.tb_frame.f_code is code:
            line = step.tb_lineno
        step = step.tb_next
    return f"{name} ({Path(code.co_filename).name}, line {line})"


def with_parameters(owner: T) -> T:
    """A copy whose attributes that are floats, or short sequences of numbers, are parameters.
    Code that is traced from it serves all their values."""
    if inspect.isroutine(owner) or not hasattr(owner, "__dict__"):
        return owner
    result = copy.copy(owner)
    for attribute, value in vars(owner).items():
        name = f"{type(owner).__name__}.{attribute}"
        if isinstance(value, float):
            vars(result)[attribute] = symbols.parameter(name, value)
        elif _is_vector(value):
            entries = [symbols.parameter(f"{name}{i}", x) for i, x in enumerate(np.ravel(value))]
            vars(result)[attribute] = symbols.array(entries).reshape(np.shape(value))
    return result


def _is_vector(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind == "f" and 0 < value.size <= _LARGEST_PARAMETER
    if not isinstance(value, list | tuple) or not 0 < len(value) <= _LARGEST_PARAMETER:
        return False
    return all(isinstance(x, numbers.Real) and not isinstance(x, bool) for x in value)
