"""Gmsh's .msh files, of versions 2.2 and 4.1.

meshio parses the nodes, elements and periodic links. The physical groups are read here, because
it loses those that have no name, share one, or overlap.
"""

import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.meshes.files.cells import Cell, Contents

_FOR_MESHIO = ("MeshFormat", "Nodes", "Elements", "Periodic")
_HEADER = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_NAME = re.compile(rb'^\s*(\d)\s+(-?\d+)\s+"(.*)"', re.MULTILINE)
_BINARY_NODE = np.dtype([("tag", "i4"), ("x", "f8", 3)])


class _Section(NamedTuple):
    line: int
    body: bytes


class GmshFile:
    """A file's sections, checked to be whole."""

    def __init__(self, data: bytes) -> None:
        self._sections = dict(_sections(data))
        header = self._body("MeshFormat").split()
        if len(header) < 3 or header[0] not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
            found = b" ".join(header[:3]).decode(errors="replace")
            raise ValueError(f"$MeshFormat must give the version 2.2 or 4.1, got {found!r}")
        self._is_old, self._is_text = header[0] != b"4.1", header[1] == b"0"
        self._size_type = "u4" if header[2] == b"4" else "u8"
        if "PartitionedEntities" in self._sections:
            raise ValueError("the mesh is partitioned; save it whole, as the ranks share it out")
        for name in ("Nodes", "Elements"):
            if name not in self._sections:
                raise ValueError(f"the mesh is empty: there is no ${name} section")
            if self._is_text and not any(map(float, self._body(name).split(None, 1)[:1])):
                raise ValueError(f"the mesh is empty: see line {self._sections[name].line + 1}")
        if self._is_old and not self._is_text:
            self._fill_gaps()

    def _body(self, name: str) -> bytes:
        return self._sections[name].body if name in self._sections else b""

    def _fill_gaps(self) -> None:
        """meshio needs the nodes of a binary 2.2 file numbered 1, 2, 3 and so on."""
        count, _, raw = self._body("Nodes").partition(b"\n")
        nodes = np.frombuffer(raw, _BINARY_NODE, int(count))
        dense = np.zeros(nodes["tag"].max(initial=0), _BINARY_NODE)
        dense["tag"], dense["x"] = np.arange(1, len(dense) + 1), np.nan
        dense["x"][nodes["tag"] - 1] = nodes["x"]
        body = b"%d\n%b\n" % (len(dense), dense.tobytes())
        self._sections["Nodes"] = self._sections["Nodes"]._replace(body=body)

    def contents(self) -> Contents:
        mesh = self._parse()
        blocks = [(Cell(block.type), np.asarray(block.data, np.int64)) for block in mesh.cells]
        sizes = [len(nodes) for _, nodes in blocks]
        # The line of each cell within its section. Version 4.1 has a header before each block.
        lines = 1 + np.arange(sum(sizes))
        if not self._is_old:
            lines += np.repeat(1 + np.arange(len(sizes)), sizes)
        section = self._sections["Elements"]
        if self._is_text and len(lines) and len(section.body.strip().splitlines()) > lines[-1] + 1:
            raise ValueError(
                f"line {section.line + 1} announces {len(lines)} elements, but more follow"
            )

        def label(cell: int) -> str:
            if not self._is_text:
                return f"element {cell + 1} (counted in the file's order)"
            tag = section.body.splitlines()[lines[cell]].split()[0].decode()
            return f"element {tag} (line {section.line + 1 + lines[cell]})"

        groups = self._groups(mesh, [cell.dimension for cell, _ in blocks], sizes)
        top = max((cell.dimension for cell, _ in blocks), default=0)
        links = [link for link in mesh.gmsh_periodic or () if link[0] == top - 1]
        translations = [self._translation(mesh.points, *link[1:]) for link in links]
        return Contents(mesh.points, blocks, label, groups, translations=translations)

    def _parse(self) -> Any:
        from meshio import ReadError
        from meshio.gmsh.main import read_buffer

        starts = {}
        with tempfile.TemporaryFile() as copy:  # NumPy's parser needs a real file.
            for name in _FOR_MESHIO:
                if name in self._sections:
                    copy.write(f"${name}\n".encode())
                    starts[name] = copy.tell()
                    copy.write(self._body(name) + f"$End{name}\n".encode())
            copy.seek(0)
            try:
                return read_buffer(copy)
            except (ReadError, ValueError, LookupError, OverflowError, MemoryError) as error:
                name = [name for name, start in starts.items() if start <= copy.tell()][-1]
                line, body = self._sections[name]
                line += 1 + body[: max(copy.tell() - starts[name] - 1, 0)].count(b"\n")
                raise ValueError(
                    f"the ${name} section cannot be read"
                    + f" at or before line {line}" * self._is_text
                    + ": a count, a number, a node's tag or an element's type is wrong "
                    f"({type(error).__name__}: {error})"
                ) from error

    def _groups(self, mesh: Any, dimensions: list[int], sizes: list[int]) -> list[tuple[str, Ints]]:
        names = {
            (int(dimension), int(tag)): decode(name)
            for dimension, tag, name in _NAME.findall(self._body("PhysicalNames"))
        }
        physicals = {} if self._is_old else self._entities()
        members: dict[tuple[int, int], list[Ints]] = defaultdict(list)
        tags = mesh.cell_data.get("gmsh:physical" if self._is_old else "gmsh:geometrical", ())
        for dimension, start, block in zip(dimensions, np.cumsum([0, *sizes]), tags, strict=False):
            for tag in np.unique(block).tolist():
                for group in [tag] if self._is_old else physicals.get((dimension, tag), []):
                    members[dimension, abs(group)].append(start + np.flatnonzero(block == tag))
        groups = [
            (names.get(key, str(key[1])), np.concatenate(parts))
            for key, parts in sorted(members.items())
            if key[1]
        ]
        return sorted(groups, key=lambda group: -len(group[1]))

    def _entities(self) -> dict[tuple[int, int], list[int]]:
        """The physical groups of each (dimension, tag)."""
        body, position = self._body("Entities"), 0
        words = body.split() if self._is_text else []

        def take(kind: str, count: int) -> list[Any]:
            nonlocal position
            start = position
            if self._is_text:
                position += count
                return [(float if kind == "f8" else int)(words[k]) for k in range(start, position)]
            position += count * np.dtype(kind).itemsize
            return list(np.frombuffer(body, kind, count, start).tolist())

        result = {}
        try:
            for dimension, count in enumerate(take(self._size_type, 4) if body else ()):
                for _ in range(count):
                    (tag,), _ = take("i4", 1), take("f8", 6 if dimension else 3)
                    result[dimension, tag] = take("i4", *take(self._size_type, 1))
                    if dimension:
                        take("i4", *take(self._size_type, 1))
        except (ValueError, IndexError):
            line = self._sections["Entities"].line
            raise ValueError(f"the $Entities section at line {line} cannot be read") from None
        return result

    def _translation(self, points: Floats, entities: Any, affine: Any, pairs: Ints) -> Floats:
        if affine is not None and len(affine) == 16:
            matrix = np.reshape(affine, (4, 4))
            shifts, error = matrix[None, :3, 3], np.abs(matrix[:3, :3] - np.eye(3)).max()
        else:
            shifts = -np.diff(points[self._node_numbers(pairs + 1)], axis=1)[:, 0]
            error = np.ptp(shifts, axis=0).max() / np.abs(shifts).max()
        if not error < 1e-8:
            raise ValueError(
                "periodic sides must be translates of each other, but the entities "
                f"{entities[0]} and {entities[1]} of $Periodic are not"
            )
        return np.asarray(shifts[0], float)

    def _node_numbers(self, tags: Ints) -> Ints:
        """The rows of meshio's points that have these tags."""
        if self._is_old and not self._is_text:
            return tags - 1
        body = self._body("Nodes")
        found: list[Any] = body.split()[1::4] if self._is_old else []
        if not self._is_old:
            # Every entry of a binary section has 8 bytes, but for three of 4 in a block's header.
            words = body.split()
            blocks = int(words[0]) if self._is_text else int(np.frombuffer(body, "u8", 1)[0])
            position = 4 if self._is_text else 32
            for _ in range(blocks):
                if self._is_text:
                    count = int(words[position + 3])
                    found += words[position + 4 : position + 4 + count]
                    position += 4 + 4 * count
                else:
                    count = int(np.frombuffer(body, "u8", 1, position + 12)[0])
                    found += np.frombuffer(body, "u8", count, position + 20).tolist()
                    position += 20 + 32 * count
        rows = {int(tag): row for row, tag in enumerate(found)}
        return np.array([[rows[tag] for tag in pair] for pair in tags.tolist()])


def _sections(data: bytes) -> Iterator[tuple[str, _Section]]:
    position, line = 0, 1
    while data[position:].strip():
        header = _HEADER.match(data, position)
        if not header:
            rest = data[position:].lstrip()
            line += data.count(b"\n", position, len(data) - len(rest))
            raise ValueError(
                f"line {line} must start a section such as $Nodes, got "
                f"{decode(rest[:40].splitlines()[0])!r}; is the file truncated?"
            )
        name, line = header[1].decode(), line + header[0].count(b"\n") - 1
        end = data.find(b"$End" + header[1], header.end())
        if end < 0:
            last = line + len(data[header.end() :].splitlines())
            raise ValueError(
                f"the file is truncated: it ends at line {last}, inside the ${name} section "
                f"that starts at line {line}"
            )
        yield name, _Section(line, data[header.end() : end])
        position, line = end + 4 + len(name), line + 1 + data.count(b"\n", header.end(), end)


def decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")
