"""The index and the meshes through which ParaView sees a folder of frames as one time series."""

import html
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from sbpfdec.callbacks.output import hdf5
from sbpfdec.callbacks.output.folders import append, whole_file
from sbpfdec.callbacks.output.frames import Frame
from sbpfdec.schemes.snapshot import Snapshot, element_chunks, vectors

INDEX = "solution.xdmf"

_HEAD = b"""<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="2.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = b"</Grid>\n</Domain>\n</Xdmf>\n"
# XDMF's cell of each dimension, with its corners in VTK's order.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CELLS: dict[int, tuple[str, Sequence[tuple[int, ...]]]] = {
    1: ("Polyline", [(0,), (1,)]),
    2: ("Quadrilateral", _SQUARE),
    3: ("Hexahedron", [(*corner, z) for z in (0, 1) for corner in _SQUARE]),
}


class _Grid:
    """Each element has points of its own, joined by linear cells, so that fields may jump."""

    def __init__(self, elements: int, *shape: int) -> None:
        self.cell, self.corners = _CELLS[len(shape)]
        self.points = elements * math.prod(shape)
        self.cells = elements * math.prod(count - 1 for count in shape)
        self.precision = 4 if self.points < 2**31 else 8


def write_mesh(path: Path, snapshot: Snapshot) -> None:
    shape, elements = snapshot.shape, range(len(snapshot.geometry.lower))
    grid, size = _Grid(len(elements), *shape), math.prod(shape)
    nodes = np.arange(size).reshape(shape)
    first_corners = nodes[(slice(-1),) * len(shape)].ravel()
    local = np.add.outer(first_corners, [nodes[corner] for corner in grid.corners])
    with hdf5.created(path, "mesh") as file:
        points = file.create_dataset("points", (grid.points, 3), "<f8")
        cells = file.create_dataset("cells", (grid.cells, local.shape[1]), f"<i{grid.precision}")
        for chunk in element_chunks(elements, local.size):
            x = np.zeros((len(chunk), *shape, 3))
            for axis, values in enumerate(snapshot.coordinates(chunk)):
                x[..., axis] = values
            points[chunk.start * size : chunk.stop * size] = x.reshape(-1, 3)
            numbers = np.add.outer(np.arange(chunk.start, chunk.stop) * size, local)
            rows = slice(chunk.start * len(local), chunk.stop * len(local))
            cells[rows] = numbers.reshape(-1, local.shape[1]).astype(cells.dtype)


def write_index(directory: Path, frames: Iterable[Frame]) -> None:
    with whole_file(directory / INDEX) as file:
        file.write(b"".join([_HEAD, *map(_entry, frames), _TAIL]))


def extend_index(frame: Frame) -> None:
    """One small write replaces the closing tags, however long the index is."""
    with io.FileIO(frame.path.with_name(INDEX), "r+") as file:
        append(file, _entry(frame), _TAIL)


def _entry(frame: Frame) -> bytes:
    grid, mesh = _Grid(*frame.shape), frame.mesh_file
    corners = len(grid.corners)
    lines = [
        f'<Grid Name="solution" GridType="Uniform">\n  <Time Value="{frame.t!r}"/>',
        f'<Topology TopologyType="{grid.cell}" NumberOfElements="{grid.cells}" '
        f'NodesPerElement="{corners}">',
        _item(f"{mesh}:/cells", f"{grid.cells} {corners}", "Int", grid.precision),
        '</Topology>\n  <Geometry GeometryType="XYZ">',
        _item(f"{mesh}:/points", f"{grid.points} 3"),
        "</Geometry>",
    ]
    # ParaView has no complex numbers.
    parts = {"fields": "_real", "imaginary": "_imag"} if frame.is_complex else {"fields": ""}
    for group, suffix in parts.items():
        items = {
            name: _item(f"{frame.path.name}:/{hdf5.dataset_name(group, name)}", str(grid.points))
            for name in frame.fields
        }
        for name, item in items.items():
            lines += _attribute(name + suffix, "Scalar", [item])
        for name, components in vectors(frame.fields, frame.omitted).items():
            if name not in items:
                by_axis = {one[-1]: items[one] for one in components}
                lines += _attribute(name + suffix, "Vector", _joined(by_axis, grid))
    return ("\n  ".join(lines) + "\n</Grid>\n").encode()


def _attribute(name: str, kind: str, items: Sequence[str]) -> list[str]:
    head = f'<Attribute Name="{html.escape(name)}" AttributeType="{kind}" Center="Node">'
    return [head, *items, "</Attribute>"]


def _joined(items: Mapping[str, str], grid: _Grid) -> list[str]:
    """The reader makes a vector from the components' datasets, so it takes no room on disk."""
    # A missing component is zero times a copy of another, since the reader multiplies in place.
    # It also needs the parentheses.
    function = ", ".join(
        f"${k}" if axis in items else f"(0 * ${k})" for k, axis in enumerate("xyz")
    )
    any_item = next(iter(items.values()))
    return [
        f'  <DataItem ItemType="Function" Function="JOIN({function})" NumberType="Float" '
        f'Precision="8" Dimensions="{grid.points} 3">',
        *(items.get(axis, any_item) for axis in "xyz"),
        "  </DataItem>",
    ]


def _item(place: str, dimensions: str, kind: str = "Float", precision: int = 8) -> str:
    return (
        f'  <DataItem Format="HDF" NumberType="{kind}" Precision="{precision}" '
        f'Dimensions="{dimensions}">{html.escape(place)}</DataItem>'
    )
