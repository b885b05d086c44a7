"""The index and the mesh through which ParaView sees a folder of frames as one time series."""

import html
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from sbpfdec.callbacks.output import hdf5
from sbpfdec.callbacks.output.folders import append, whole_file
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.schemes.snapshot import Snapshot, element_chunks

INDEX, MESH = "solution.xdmf", "solution_mesh.h5"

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


def coordinates(snapshot: Snapshot, axis: int, elements: range) -> Floats:
    """[element, node]: the positions along one direction."""
    part = slice(elements.start, elements.stop)
    lower, upper = snapshot.element_lower[part, axis], snapshot.element_upper[part, axis]
    x = lower[:, None] + snapshot.nodes[axis].nodes * (upper - lower)[:, None]
    x[:, -1] = upper
    return x


class Series:
    """Each element has points of its own, joined by linear cells, so that fields may jump."""

    def __init__(self, directory: Path, snapshot: Snapshot) -> None:
        self._directory, self.shape = directory, snapshot.shape
        self._cell, self._corners = _CELLS[len(self.shape)]
        elements = len(snapshot.element_lower)
        self._points = elements * math.prod(self.shape)
        self._cells = elements * math.prod(count - 1 for count in self.shape)
        self._precision = 4 if self._points < 2**31 else 8

    def write_mesh(self, snapshot: Snapshot) -> None:
        shape, size, local = self.shape, math.prod(self.shape), self._local_cells()
        with hdf5.created(self._directory / MESH, "mesh") as file:
            points = file.create_dataset("points", (self._points, 3), "<f8")
            cells = file.create_dataset(
                "cells", (self._cells, local.shape[1]), f"<i{self._precision}"
            )
            for chunk in element_chunks(range(len(snapshot.element_lower)), local.size):
                x = np.zeros((len(chunk), *shape, 3))
                for axis in range(len(shape)):
                    others = [1 + k for k in range(len(shape)) if k != axis]
                    x[..., axis] = np.expand_dims(coordinates(snapshot, axis, chunk), others)
                points[chunk.start * size : chunk.stop * size] = x.reshape(-1, 3)
                numbers = np.add.outer(np.arange(chunk.start, chunk.stop) * size, local)
                rows = slice(chunk.start * len(local), chunk.stop * len(local))
                cells[rows] = numbers.reshape(-1, local.shape[1]).astype(cells.dtype)

    def write_index(self, entries: Iterable[bytes]) -> None:
        with whole_file(self._directory / INDEX) as file:
            file.write(b"".join([_HEAD, *entries, _TAIL]))

    def append(self, entry: bytes) -> None:
        """One small write replaces the closing tags, however long the index is."""
        with io.FileIO(self._directory / INDEX, "r+") as file:
            append(file, entry, _TAIL)

    def entry(self, file_name: str, t: float, fields: Sequence[str]) -> bytes:
        corners = len(self._corners)
        lines = [
            f'<Grid Name="solution" GridType="Uniform">\n  <Time Value="{t!r}"/>',
            f'<Topology TopologyType="{self._cell}" NumberOfElements="{self._cells}" '
            f'NodesPerElement="{corners}">',
            _item(f"{MESH}:/cells", f"{self._cells} {corners}", "Int", self._precision),
            '</Topology>\n  <Geometry GeometryType="XYZ">',
            _item(f"{MESH}:/points", f"{self._points} 3"),
            "</Geometry>",
        ]
        for name in fields:
            lines += [
                f'<Attribute Name="{html.escape(name)}" AttributeType="Scalar" Center="Node">',
                _item(f"{file_name}:/{hdf5.dataset_name('fields', name)}", str(self._points)),
                "</Attribute>",
            ]
        return ("\n  ".join(lines) + "\n</Grid>\n").encode()

    def _local_cells(self) -> Ints:
        """[cell, corner] within one element."""
        nodes = np.arange(math.prod(self.shape)).reshape(self.shape)
        first = nodes[(slice(-1),) * len(self.shape)].ravel()
        return np.add.outer(first, [nodes[corner] for corner in self._corners])


def _item(place: str, dimensions: str, kind: str = "Float", precision: int = 8) -> str:
    return (
        f'  <DataItem Format="HDF" NumberType="{kind}" Precision="{precision}" '
        f'Dimensions="{dimensions}">{html.escape(place)}</DataItem>'
    )
