"""The values of a YAML file, each knowing where it was written.

Scalars stay text until an accessor asks for a type, because YAML's own guesses are wrong here:
it takes 2e-5 for a string and `no` for false.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sbpfdec.core import checks
from sbpfdec.runs.yaml.syntax.formula import Formula, number

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class ConfigError(ValueError):
    """A mistake in a YAML run, as "file:line: message"."""


@dataclass(frozen=True)
class Node:
    """A value at `file` and `line`. One from an override has the override as `file`, and line 0."""

    file: str
    line: int

    @property
    def location(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file

    @property
    def is_null(self) -> bool:
        return False

    def error(self, message: str) -> ConfigError:
        return ConfigError(f"{self.location}: {message}")

    @contextlib.contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Give this node's location to a ValueError or TypeError raised in the block."""
        try:
            yield
        except ConfigError:
            raise
        except (TypeError, ValueError) as error:
            raise self.error(str(error)) from None

    def string(self) -> str:
        return self._text("text")

    def path(self) -> str:
        with self.locating_errors():
            checks.path("the path", self._text("a path"))
        return self.string()

    def input_path(self) -> str:
        """The file beside the YAML file, or else the one in the current folder."""
        path = os.path.expanduser(self.path())
        beside = os.path.join(os.path.dirname(self.file), path) if self.line else path
        if not (os.path.exists(beside) or os.path.exists(path)):
            raise self.error(f"{beside}: no such file")
        return beside if os.path.exists(beside) else path

    def number(self, constants: Mapping[str, float] | None = None) -> float:
        with self.locating_errors():
            return number(self._text("a number"), constants)

    def integer(
        self, constants: Mapping[str, float] | None = None, minimum: int | None = None
    ) -> int:
        text = self._text("an integer")
        with self.locating_errors():
            value = number(text, constants)
            return checks.integer("the value", int(text) if text.isdecimal() else value, minimum)

    def boolean(self) -> bool:
        text = self._text("true or false").lower()
        if text not in _BOOLEANS:
            raise self.mismatch("true or false")
        return _BOOLEANS[text]

    def name(self, what: str, known: Iterable[str]) -> str:
        """The one of `known` that is written here, in any letter case."""
        with self.locating_errors():
            return checks.choice(what, self._text("a name"), known)

    def formula(
        self,
        variables: Iterable[str] = ("x", "y", "z", "t"),
        constants: Mapping[str, float] | None = None,
    ) -> Formula:
        with self.locating_errors():
            return Formula(self._text("a formula"), variables, constants)

    def sequence(self, length: int | None = None) -> list[Node]:
        """The items of a list. A value left empty is an empty list."""
        if not isinstance(self, SequenceNode) and not self.is_null:
            raise self.mismatch("a list")
        items = list(self.items) if isinstance(self, SequenceNode) else []
        if length is not None and len(items) != length:
            raise self.error(f"expected a list of length {length}, got length {len(items)}")
        return items

    def mapping(
        self, allowed: Iterable[str] | None = None, required: Iterable[str] = (), what: str = "key"
    ) -> dict[str, Node]:
        """The values by key, spelt as in `allowed`. A value left empty is an empty mapping."""
        if not isinstance(self, MappingNode) and not self.is_null:
            raise self.mismatch("a mapping (key: value)")
        required = list(required)
        names = None if allowed is None else list(dict.fromkeys([*allowed, *required]))
        values: dict[str, Node] = {}
        for key, value in self.entries if isinstance(self, MappingNode) else ():
            if names is None:
                name = next((n for n in required if n.lower() == key.text.lower()), key.text)
            else:
                name = key.name(what, names)
            if name in values:
                raise key.error(f"the {what} {name!r} is repeated, in another letter case")
            values[name] = value
        for name in required:
            if name not in values:
                raise self.error(f"the {what} {name!r} is missing")
        return values

    def get(self, key: str) -> Node | None:
        """The value of a lower-case `key` in any letter case, if this is a mapping that has it."""
        entries = self.entries if isinstance(self, MappingNode) else ()
        return next((value for name, value in entries if name.text.lower() == key), None)

    def _text(self, expected: str) -> str:
        if not isinstance(self, ScalarNode) or self.is_null:
            raise self.mismatch(expected)
        return self.text

    def mismatch(self, expected: str) -> ConfigError:
        if isinstance(self, ScalarNode):
            found = "nothing" if self.is_null else repr(self.text[:80])
        else:
            found = "a list" if isinstance(self, SequenceNode) else "a mapping"
        return self.error(f"expected {expected}, got {found}")


@dataclass(frozen=True)
class ScalarNode(Node):
    text: str
    quoted: bool = False

    @property
    def is_null(self) -> bool:
        return not self.quoted and self.text.lower() in ("", "~", "null", "none")


@dataclass(frozen=True)
class SequenceNode(Node):
    items: tuple[Node, ...]


class Entry(NamedTuple):
    key: ScalarNode
    value: Node


@dataclass(frozen=True)
class MappingNode(Node):
    entries: tuple[Entry, ...]
