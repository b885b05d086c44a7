"""What a class or a function wants for each parameter, as far as its signature tells."""

import collections.abc
import inspect
import numbers
import os
import types
import typing
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sbpfdec.meshes.shapes.primitives import Shape

_LISTS = (list, tuple, collections.abc.Sequence, collections.abc.Iterable)


@dataclass(frozen=True)
class Expected:
    """The readings that a value may have. By default nothing is known, and all are allowed.

    Attributes:
        number: `int` if only whole numbers will do, otherwise `float`; None for no number.
        variables: those of "x" (the position) and "t" that a formula may use.
        items: what the items of a list are; None if they are like the list itself.
    """

    text: bool = True
    path: bool = False
    flag: bool = True
    number: type | None = float
    variables: str = "xt"
    collection: bool = True
    shapes: bool = True
    items: "Expected | None" = None

    @property
    def accepts_scalar(self) -> bool:
        return bool(self.text or self.flag or self.number or self.variables)


ANYTHING = Expected()
NUMBERS = Expected(text=False, flag=False, variables="", shapes=False)
PROFILE = Expected(text=False, flag=False, variables="x", collection=False)
MATERIAL = Expected(text=False, flag=False, variables="x")


class Signature(NamedTuple):
    parameters: dict[str, Expected]
    required: list[str]
    is_open: bool  # It takes any keyword.


def signature(make: Callable[..., object]) -> Signature:
    try:
        declared = inspect.signature(make).parameters.values()
    except (TypeError, ValueError):
        return Signature({}, [], True)
    named = [p for p in declared if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    if any(isinstance(p.annotation, str) for p in named):
        try:
            resolved = inspect.signature(make, eval_str=True).parameters
            named = [resolved[p.name] for p in named]
        except Exception:  # A name that exists only for type checkers; the defaults still tell.
            pass
    return Signature(
        {p.name: _from_annotation(p.annotation) or _from_default(p.default) for p in named},
        [p.name for p in named if p.default is p.empty],
        any(p.kind == p.VAR_KEYWORD for p in declared),
    )


def _from_default(default: object) -> Expected:
    if isinstance(default, bool | str):
        return _from_annotation(type(default)) or ANYTHING
    if isinstance(default, numbers.Real):
        return replace(ANYTHING, text=False, flag=False)
    return ANYTHING


def _from_annotation(annotation: object) -> Expected | None:
    members = list(_members(annotation))
    kinds = [typing.get_origin(member) or member for member in members]
    if any(isinstance(kind, str | typing.ForwardRef) or kind in (Any, object) for kind in kinds):
        return None
    is_array = bytes in kinds or np.ndarray in kinds  # NumPy's ArrayLike lists str and bytes.
    item_types = [
        item
        for member, kind in zip(members, kinds, strict=True)
        if kind in _LISTS
        for item in typing.get_args(member) or [Any]
        if item is not ...
    ]
    variables = "".join(
        _variables(member)
        for member, kind in zip(members, kinds, strict=True)
        if kind is collections.abc.Callable
    )
    is_mapping = dict in kinds or collections.abc.Mapping in kinds
    expected = Expected(
        text=any(kind in kinds for kind in (str, os.PathLike, Path)) and not is_array,
        path=os.PathLike in kinds or Path in kinds,
        flag=bool in kinds and not is_array,
        number=float if float in kinds or is_array else int if int in kinds else None,
        variables=variables,
        collection=is_array or is_mapping or bool(item_types),
        shapes=_mentions_shape(annotation),
    )
    if item_types and not (is_array or variables):
        return replace(expected, items=_from_annotation(tuple(item_types)) or ANYTHING)
    if is_mapping:
        return replace(expected, items=Expected(variables=variables or "xt", text=not variables))
    return expected if expected.accepts_scalar or expected.collection else None


def _members(annotation: object) -> Iterator[object]:
    """The alternatives of a union, or of a tuple of annotations."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType) or isinstance(annotation, tuple):
        for argument in annotation if isinstance(annotation, tuple) else arguments:
            yield from _members(argument)
    elif origin is typing.Literal:
        yield from map(type, arguments)
    elif origin is typing.Annotated:
        yield from _members(arguments[0])
    elif hasattr(origin or annotation, "__value__"):  # An alias made by a `type` statement.
        yield from _members(getattr(origin or annotation, "__value__"))  # noqa: B009
    else:
        yield annotation


def _variables(function: object) -> str:
    arguments = (typing.get_args(function) or [...])[0]
    if not isinstance(arguments, list) or len(arguments) != 1:
        return "xt"
    return "t" if arguments[0] is float else "x"


def _mentions_shape(annotation: object) -> bool:
    return annotation is Shape or any(map(_mentions_shape, typing.get_args(annotation)))
