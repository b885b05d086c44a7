"""Overrides of a YAML run, from `--set` and from `run_elixir`."""

import numbers
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from sbpfdec.core.checks import unknown
from sbpfdec.runs.yaml.syntax.literals import split_override
from sbpfdec.runs.yaml.syntax.nodes import Entry, MappingNode, Node, ScalarNode, SequenceNode
from sbpfdec.runs.yaml.syntax.reader import MAX_DEPTH, read_value


def overridden(
    root: Node, texts: Iterable[str], values: Mapping[str, object], keys: Collection[str]
) -> Node:
    """The tree with each "a.b.0.c=value" and each Python value put in. Missing keys are added.

    `keys` are the valid top-level keys. A constant's name stands for constants.NAME.
    """
    changes = [*map(_from_text, texts)]
    changes += [(path, _node(value, f"override {path}")) for path, value in values.items()]
    for path, value in changes:
        steps = path.split(".")
        if not all(steps) or len(steps) > MAX_DEPTH:
            raise value.error(f"{path!r} is not a path such as mesh.elements or sources.0.position")
        root = _replaced(root, _completed(root, steps, value, keys), 0, value)
    return root


def _from_text(override: str) -> tuple[str, Node]:
    origin = Node(f"--set {override}", 0)
    with origin.locating_errors():
        path, text = split_override(override)
    # Tuples are accepted as they are for an elixir.
    return path, read_value(re.sub(r"^\(([^()]*,[^()]*)\)$", r"[\1]", text), origin.file)


def _node(value: object, origin: str) -> Node:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        entries = (Entry(ScalarNode(origin, 0, str(k)), _node(v, origin)) for k, v in value.items())
        return MappingNode(origin, 0, tuple(entries))
    if isinstance(value, list | tuple | range):
        return SequenceNode(origin, 0, tuple(_node(item, origin) for item in value))
    if not isinstance(value, numbers.Real | str | os.PathLike | None):
        raise TypeError(
            f"{origin}: a YAML run takes numbers, text, lists and mappings, got {value!r}"
        )
    return ScalarNode(origin, 0, str(value))


def _completed(root: Node, steps: list[str], value: Node, keys: Collection[str]) -> list[str]:
    """The whole path. A new constant would change nothing, so it is taken for a slip."""
    section = root.get("constants")
    constants = list(section.mapping()) if section else []
    if steps[0].lower() not in keys:
        if steps[0].lower() not in map(str.lower, constants):
            paths = [p for p in _paths(root) if p.lower().endswith(f".{'.'.join(steps).lower()}")]
            if paths:
                raise value.error(f"give the key's whole path: {' or '.join(paths[:4])}")
            raise value.error(unknown("key", steps[0], [*keys, *constants]))
        steps = ["constants", *steps]
    if steps[0].lower() == "constants" and len(steps) > 1:
        ScalarNode(value.file, value.line, steps[1]).name("constant", constants)
    return steps


def _paths(node: Node, prefix: str = "") -> Iterator[str]:
    children: list[tuple[object, Node]] = []
    if isinstance(node, MappingNode):
        children = [(key.text, value) for key, value in node.entries]
    elif isinstance(node, SequenceNode):
        children = list(enumerate(node.items))
    for key, child in children:
        yield f"{prefix}{key}"
        yield from _paths(child, f"{prefix}{key}.")


def _replaced(node: Node, steps: list[str], level: int, value: Node) -> Node:
    """Other aliases of the old value keep it."""
    if level == len(steps):
        return value
    key, parent = steps[level], ".".join(steps[:level]) or "the file"
    nothing = ScalarNode(value.file, value.line, "")
    if node.is_null:
        node = (SequenceNode if key.isdecimal() else MappingNode)(value.file, value.line, ())
    if isinstance(node, SequenceNode):
        items, index = list(node.items), _index(node, key, parent, value)
        items[index : index + 1] = [_replaced([*items, nothing][index], steps, level + 1, value)]
        return replace(node, items=tuple(items))
    if isinstance(node, ScalarNode) and re.fullmatch(r"[A-Za-z_][\w:-]*", node.text):
        # A name on its own is short for {name: ...}.
        node = MappingNode(node.file, node.line, (Entry(replace(node, text="name"), node),))
    if not isinstance(node, MappingNode):
        raise value.error(f"{parent} is a single value ({node.location}), so it has no {key!r}")
    entries, written = list(node.entries), [entry.key.text for entry in node.entries]
    matches = [key] if key in written else [w for w in written if w.lower() == key.lower()]
    if len(matches) > 1:
        raise value.error(unknown("key", key, written))
    if not matches:
        entries.append(Entry(replace(nothing, text=key), nothing))
    index = written.index(matches[0]) if matches else -1
    old = entries[index]
    entries[index] = Entry(old.key, _replaced(old.value, steps, level + 1, value))
    return replace(node, entries=tuple(entries))


def _index(node: SequenceNode, key: str, parent: str, value: Node) -> int:
    """An item is found by its position, or by a name or label that no other has."""
    count = len(node.items)
    if key in map(str, range(count + 1)):
        return int(key)
    names = [item.get("label") or item.get("name") or item for item in node.items]
    texts = [name.text.lower() if isinstance(name, ScalarNode) else "" for name in names]
    if texts.count(key.lower()) == 1:
        return texts.index(key.lower())
    raise value.error(
        f"{parent} is a list of length {count}: give an index from 0 ({count} appends), or the "
        f"name of exactly one item; got {key!r}"
    )
