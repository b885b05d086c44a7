"""From a YAML file to a tree of located nodes.

Only PyYAML's event parser is used, so no tag can construct anything and no loader is changed.
"""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING, Any, NamedTuple

from sbpfdec.core.checks import unknown
from sbpfdec.core.text import read_text
from sbpfdec.runs.yaml.syntax.formula import DECIMAL_COMMA
from sbpfdec.runs.yaml.syntax.nodes import (
    ConfigError,
    Entry,
    MappingNode,
    Node,
    ScalarNode,
    SequenceNode,
)

if TYPE_CHECKING:
    import yaml

MAX_BYTES = 256 * 1024
MAX_DEPTH = 32
MAX_VALUES = 50_000  # With every alias written out.

_STRING_TAG = "tag:yaml.org,2002:str"
_TAGS = {_STRING_TAG, *(f"tag:yaml.org,2002:{t}" for t in ("int", "float", "bool"))}
_BACKSLASHES = (
    "in double quotes, a backslash begins an escape or a control character, so write a Windows "
    "path in single quotes or with forward slashes"
)
_SMART_QUOTED = re.compile("[“”„‘’](.*)[“”‘’]")


def read_yaml(path: str | os.PathLike[str]) -> Node:
    """The file's tree. Raises only ConfigError."""
    try:
        text = read_text(path, max_bytes=MAX_BYTES)
    except ValueError as error:
        raise ConfigError(str(error)) from None
    root = _Reader(text, os.fspath(path), numbered=True).document()
    if root.is_null:
        raise root.error("the file is empty")
    return root


def read_value(text: str, origin: str) -> Node:
    """The tree of YAML that has no file and no lines, such as an override's value."""
    return _Reader(text, origin, numbered=False).document()


class _Read(NamedTuple):
    """A node, its span in the text, and its measures with aliases written out."""

    node: Node
    start: int
    end: int
    size: int = 1
    height: int = 0


class _Reader:
    def __init__(self, text: str, file: str, numbered: bool) -> None:
        import yaml

        # Web pages and word processors put in look-alikes for spaces and for a list's dash.
        text = re.sub("[\u00a0\u2007\u2009\u202f]", " ", re.sub("[\u200b\ufeff]", "", text))
        self._with_tabs = re.sub(r"(?m)^( *)[−–](?=[ \t])", r"\1-", text)
        # YAML allows a tab wherever it is not indentation, but PyYAML does not.
        self._text = "\n".join(map(_spaced, self._with_tabs.split("\n")))
        self._file, self._numbered = file, numbered

        class Loader(yaml.SafeLoader):
            def scan_to_next_token(self) -> None:
                scanner: Any = super()
                scanner.scan_to_next_token()
                while self.flow_level and scanner.peek() == "\t":  # inside [] or {}
                    scanner.forward()
                    scanner.scan_to_next_token()

        self._events = yaml.parse(self._text, Loader=Loader)
        self._anchors: dict[str, _Read] = {}
        self._values = 0

    def document(self) -> Node:
        import yaml

        root: Node = ScalarNode(self._file, self._line(0), "")
        try:
            for event in self._events:
                if isinstance(event, yaml.NodeEvent):
                    read = self._read(event, 0)
                    if read.node.is_null:
                        continue
                    if not root.is_null:
                        raise read.node.error("a file holds one run, but a second begins here")
                    root = read.node
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error) from None
        except yaml.reader.ReaderError as error:
            place = Node(self._file, self._line(self._text.count("\n", 0, error.position)))
            raise place.error(f"the character {chr(error.character)!r} is not allowed") from None
        except ConfigError:
            raise
        except (ValueError, OverflowError) as error:  # PyYAML lets these out, as for "\UFFFFFFFF".
            raise ConfigError(f"{self._file}: invalid YAML: {error}") from None
        return root

    def _line(self, index: int) -> int:
        return index + 1 if self._numbered else 0

    def _syntax_error(self, error: yaml.MarkedYAMLError) -> ConfigError:
        mark, context = error.problem_mark, error.context_mark
        line, index = (mark.line, mark.index) if mark else (0, 0)
        place = Node(self._file, self._line(line))
        if self._text[index : index + 1] == "\t":
            return place.error("YAML does not allow a tab in the indentation; use spaces")
        message = f"invalid YAML: {error.problem}"
        if context and context.line != line:
            message += f" ({error.context} that begins on line {context.line + 1})"
        if "escape" in message:
            message += f"; {_BACKSLASHES}"
        if "mapping values" in message:
            message += "; check the indentation, and that each key is followed by ': '"
        return place.error(message)

    def _read(self, event: yaml.NodeEvent, depth: int) -> _Read:
        import yaml

        assert event.start_mark
        assert event.end_mark
        place = Node(self._file, self._line(event.start_mark.line))
        start, end = event.start_mark.index, event.end_mark.index
        tag = getattr(event, "tag", None)
        if tag and tag not in _TAGS:
            raise place.error(f"the tag {tag.replace('tag:yaml.org,2002:', '!!')} is not allowed")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise place.error(unknown("anchor", event.anchor, self._anchors))
            read = self._anchors[event.anchor]._replace(start=start, end=end)
            self._count(place, read.size, depth + read.height)
            return read
        self._count(place, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            text, quoted = event.value, bool(event.style) or tag == _STRING_TAG
            if event.style in ("'", '"') and "\t" in self._with_tabs[start:end]:
                events = yaml.parse(self._with_tabs[start:end], yaml.SafeLoader)
                text = next(one.value for one in events if isinstance(one, yaml.ScalarEvent))
            if not quoted and (inside := _SMART_QUOTED.fullmatch(text)):
                text, quoted = inside[1], True
            node = ScalarNode(place.file, place.line, text, quoted)
            read = _Read(node, start, end, size=1 + len(text) // 100)
        else:
            parts = []
            while isinstance(child := next(self._events), yaml.NodeEvent):
                parts.append(self._read(child, depth + 1))
            is_mapping = isinstance(event, yaml.MappingStartEvent)
            if getattr(event, "flow_style", False):
                self._check_commas(parts, is_mapping)
            nodes = tuple(part.node for part in parts)
            read = _Read(
                _mapping(place, nodes)
                if is_mapping
                else SequenceNode(place.file, place.line, nodes),
                start,
                child.end_mark.index if child.end_mark else end,
                size=1 + sum(part.size for part in parts),
                height=1 + max((part.height for part in parts), default=0),
            )
        if event.anchor:
            self._anchors[event.anchor] = read
        return read

    def _count(self, place: Node, values: int, depth: int) -> None:
        self._values += values
        if depth > MAX_DEPTH:
            raise place.error(f"values are nested more than {MAX_DEPTH} levels deep")
        if self._values > MAX_VALUES:
            raise place.error(f"more than {MAX_VALUES:,} values, counting what aliases repeat")

    def _check_commas(self, parts: list[_Read], is_mapping: bool) -> None:
        """Inside [] and {}, a comma ends a value even in a number or a function call."""
        spaced = any(self._text.startswith(", ", part.end) for part in parts)
        for index, (node, start, *_) in enumerate(parts):
            if not isinstance(node, ScalarNode) or node.quoted:
                continue
            if node.text.count("(") > node.text.count(")"):
                raise node.error(
                    f"{node.text!r} lacks a ')'; inside [] or {{}}, a formula with a comma needs "
                    "quotes, and a list needs square brackets"
                )
            if index == 0 or not re.fullmatch(r"\d,\d", self._text[start - 2 : start + 1]):
                continue
            # [0,5] is taken for a pair, but [0,05] and [1, 0,5] are not what they seem.
            if is_mapping:
                suspect = index % 2 == 0 and parts[index + 1].node.is_null
            else:
                suspect = spaced or re.match(r"0\d", node.text) is not None
            if suspect:
                raise node.error(f"{DECIMAL_COMMA} (between values, put a space after the comma)")


def _spaced(line: str) -> str:
    content = line.lstrip(" \t")
    indentation = len(line) - len(content) if content and content[0] != "#" else 0
    return line[:indentation] + line[indentation:].replace("\t", " ")


def _mapping(place: Node, keys_and_values: tuple[Node, ...]) -> MappingNode:
    own: dict[str, Entry] = {}
    for key, value in zip(keys_and_values[::2], keys_and_values[1::2], strict=True):
        if not isinstance(key, ScalarNode):
            raise key.error("a key must be a name, not a list or a mapping")
        if key.text in own:
            raise key.error(
                f"the key {key.text!r} is repeated; it is first at {own[key.text].key.location}"
            )
        if value.is_null and not key.quoted and re.match(r"\w+[:=]\S", key.text):
            raise key.error(f"in {key.text!r}: a key must be followed by a colon and a space")
        own[key.text] = Entry(key, value)
    merged: dict[str, Entry] = {}
    if merge := own.pop("<<", None):
        for source in merge.value.items if isinstance(merge.value, SequenceNode) else [merge.value]:
            if not isinstance(source, MappingNode):
                raise merge.key.error("<< merges a mapping or a list of mappings")
            for entry in source.entries:
                merged.setdefault(entry.key.text, entry)
    return MappingNode(place.file, place.line, tuple((merged | own).values()))
