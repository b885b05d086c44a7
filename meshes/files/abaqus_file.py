"""Abaqus's .inp files.

meshio 5.3 does not serve here: it gives an ELSET to the wrong block, drops the data after a
comment, and knows neither *SURFACE nor the quadratic plane elements that Gmsh writes.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Ints
from sbpfdec.core.warnings import warn
from sbpfdec.meshes.files.cells import Cell, Contents, digits

T = TypeVar("T")

# By a pattern for the type's name: the cell for each count of nodes that follows it.
_TYPES = {
    r"(?:D?C|AC|EMC|COH)3D": {
        4: "tetra",
        6: "wedge",
        8: "hexahedron",
        10: "tetra10",
        15: "wedge15",
        20: "hexahedron20",
    },
    r"(?:CPS|CPE|CAX|[DA]C2D|EMC2D|M3D|SFM3D|R3D|STRI|D?S)": {
        3: "triangle",
        4: "quad",
        6: "triangle6",
        8: "quad8",
        9: "quad9",
        65: "triangle6",
    },
    r"(?:T[23]D|[DA]C1D|R2D)": {2: "line", 3: "line3"},
    r"B[23]": {1: "line", 2: "line3"},
}
# The corners of the faces S1, S2 and so on.
_FACES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 013 123 023",
    "wedge": "012 345 0134 1245 0235",
    "hexahedron": "0123 4567 0145 1256 2367 0347",
}


class _Card(NamedTuple):
    """A keyword with its parameters, and its data lines as (line number, fields)."""

    keyword: str
    parameters: dict[str, str]
    line: int
    rows: list[tuple[int, list[str]]]

    def required(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise ValueError(f"*{self.keyword} at line {self.line} needs {parameter}=")
        return self.parameters[parameter]


class _Sets:
    """Named sets of nodes or elements. Their names have no letter case."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.rows: dict[int, int] = {}
        self.members: dict[str, list[int]] = defaultdict(list)

    def define(self, tag: int, line: int, name: str | None) -> None:
        if tag in self.rows:
            raise ValueError(f"line {line} defines {self.kind} {tag} a second time")
        self.rows[tag] = len(self.rows)
        if name:
            self.members[self._spelling(name)].append(self.rows[tag])

    def _spelling(self, name: str) -> str:
        if name in self.members:
            return name
        return next((known for known in self.members if known.lower() == name.lower()), name)

    def find(self, field: str, line: int) -> list[int]:
        """The rows of a tag, or of a set."""
        if not field.isdigit():
            return self.members[checks.choice(f"set at line {line}:", field, self.members)]
        if int(field) not in self.rows:
            raise ValueError(f"line {line} refers to {self.kind} {field}, which does not exist")
        return [self.rows[int(field)]]

    def read(self, card: _Card) -> str:
        name, found = self._spelling(card.required(card.keyword)), []
        for line, fields in card.rows:
            if "GENERATE" in card.parameters:
                first, last, step = [*_numbers(int, fields, line, (2, 3)), 1][:3]
                found += [self.rows[t] for t in range(first, last + 1, step) if t in self.rows]
            else:
                found += [row for field in fields for row in self.find(field, line)]
        self.members[name] += found
        return name


def read_abaqus(text: str) -> Contents:
    """The nodes, elements, sets and surfaces of a file with a single part."""
    if "HOHQMesh boundary information" in text:
        warn("the curved faces and names in HOHQMesh's comments are not read: faces are straight")
    cards: dict[str, list[_Card]] = defaultdict(list)
    for card in _cards(text):
        cards[card.keyword].append(card)
    moved = [card for card in cards["INSTANCE"] if card.rows]
    for card in (*cards["INCLUDE"], *cards["INSTANCE"][1:], *cards["SYSTEM"], *moved):
        raise ValueError(
            f"*{card.keyword} at line {card.line} is not supported; write a flat input file"
        )

    nodes, points = _Sets("node"), []
    for card in cards["NODE"]:
        for line, fields in card.rows:
            nodes.define(_numbers(int, fields[:1], line)[0], line, card.parameters.get("NSET"))
            points.append(_numbers(float, fields[1:4], line, (1, 2, 3)))
            if len(points[-1]) != len(points[0]) and line == card.rows[-1][0]:
                raise ValueError(f"line {line} lacks a coordinate; is the file truncated?")
    elements, blocks, labels, kinds = _Sets("element"), [], [], []
    for card in cards["ELEMENT"]:
        cell, table = _cell(card), []
        for line, fields in _records(card, 1 + cell.node_count):
            tag, *_ = _numbers(int, fields, line)
            elements.define(tag, line, card.parameters.get("ELSET"))
            table.append([nodes.find(field, line)[0] for field in fields[1:]])
            labels.append(f"element {tag} (line {line})")
        block = np.array(table, np.int64).reshape(-1, cell.node_count)
        # A quadratic line has its middle node second.
        blocks.append((cell, block[:, [0, 2, 1]] if cell.name == "line3" else block))
        kinds += [cell] * len(block)

    for card in cards["NSET"]:
        nodes.read(card)
    # Gmsh gives each curve a set in passing, so the sets that stand on their own count for more.
    explicit = {elements.read(card) for card in cards["ELSET"]}
    groups = [(name, np.array(rows, np.int64)) for name, rows in elements.members.items()]
    return Contents(
        np.array([[*point, 0, 0][:3] for point in points]).reshape(-1, 3),
        blocks,
        labels.__getitem__,
        sorted(groups, key=lambda group: (group[0] in explicit, -len(group[1]))),
        [
            (card.required("NAME"), _surface(card, elements, kinds))
            for card in cards["SURFACE"]
            if card.parameters.get("TYPE", "ELEMENT").upper() == "ELEMENT"
        ],
        {name: np.array(rows, np.int64) for name, rows in nodes.members.items()},
    )


def _cards(text: str) -> Iterator[_Card]:
    card = _Card("", {}, 0, [])
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        if not line or line.startswith("**"):
            continue
        fields = [field.strip().replace('"', "") for field in line.rstrip(", ").split(",")]
        if line.startswith("*"):
            yield card
            pairs = (field.partition("=") for field in fields[1:])
            parameters = {key.strip().upper(): value.strip() for key, _, value in pairs}
            card = _Card(fields[0][1:].strip().upper(), parameters, number, [])
        else:
            card.rows.append((number, fields))
    yield card


def _records(card: _Card, length: int) -> Iterator[tuple[int, list[str]]]:
    """Rows of `length` fields. A long one continues on the next lines."""
    rows = iter(card.rows)
    for line, fields in rows:
        while len(fields) < length and (more := next(rows, None)):
            fields = fields + more[1]
        if len(fields) != length:
            raise ValueError(
                f"the element at line {line} must have {length - 1} nodes; is the file truncated?"
            )
        yield line, fields


def _numbers(
    kind: Callable[[str], T], fields: list[str], line: int, counts: tuple[int, ...] = ()
) -> list[T]:
    try:
        if not counts or len(fields) in counts:
            return [kind(field.lower().replace("d", "e")) for field in fields]
    except ValueError:
        pass
    raise ValueError(
        f"line {line} lacks a number, in {', '.join(fields)!r}; is the file truncated?"
    )


def _cell(card: _Card) -> Cell:
    name = card.required("TYPE").upper()
    for pattern, cells in _TYPES.items():
        if (match := re.match(pattern + r"(\d+)", name)) and int(match[1]) in cells:
            return Cell(cells[int(match[1])])
    raise ValueError(f"the element type {name} at line {card.line} is not supported")


def _surface(card: _Card, elements: _Sets, kinds: list[Cell]) -> Ints:
    pairs = []
    for line, (name, *rest) in card.rows:
        for element in elements.find(name, line):
            cell = kinds[element]
            facets = [set(facet) for facet in cell.facets]
            faces = digits(_FACES.get(cell.family, "0 1"))
            known = {f"S{k + 1}": facets.index(set(face)) for k, face in enumerate(faces)}
            # Without a face's name, the surface takes all those that lie on the boundary.
            chosen = [checks.choice(f"face at line {line}:", rest[0], known)] if rest else known
            pairs += [(element, known[face]) for face in chosen]
    return np.array(pairs, np.int64).reshape(-1, 2)
