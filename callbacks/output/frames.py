"""Reading solution files. docs/output.md describes the format, which every release must read."""

import functools
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.output import hdf5
from sbpfdec.callbacks.output.folders import numbered
from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.meshes.curved import polynomials
from sbpfdec.meshes.curved.elements import Elements
from sbpfdec.meshes.curved.location import Locator
from sbpfdec.meshes.curved.quality import survey
from sbpfdec.operators.kernels.memory.layout import along
from sbpfdec.operators.sbp.interpolation import interpolation_matrix
from sbpfdec.schemes.snapshot import Geometry, Nodes, Snapshot

KIND = "solution"
PATTERN = "solution_[0-9]*.h5"
FIRST_MESH, LATER_MESHES = "solution_mesh.h5", "solution_mesh_[0-9]*.h5"
_MOST_GEOMETRY_POINTS = 9  # along an element, to draw it


def file_name(number: int) -> str:
    return f"solution_{number:06d}.h5"


def later_mesh_name(first_frame: int) -> str:
    return f"solution_mesh_{first_frame:06d}.h5"


def dataset_names(fields: Sequence[str], is_complex: bool) -> list[str]:
    """The real parts, and then any imaginary ones."""
    groups = ["fields", "imaginary"] if is_complex else ["fields"]
    return [hdf5.dataset_name(group, name) for group in groups for name in fields]


class Frame(Mapping[str, NDArray[Any]]):
    """The stored fields at one time: `frame["Bz"]` has the shape (element, node, ...).
    It is complex in a run with Bloch-periodic sides.

    Attributes:
        t, step, fields, path: the time, the step, the fields' names, and the file.
        x: the nodes' coordinates, one broadcastable array per direction.
        setup: the mesh, operators, equation, boundaries and sources, as plain data.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with hdf5.opened(path, KIND) as file:
            self.t, self.step = float(file.attrs["t"]), int(file.attrs["step"])
            self.fields: tuple[str, ...] = tuple(json.loads(file.attrs["fields"]))
            self.omitted: list[str] = json.loads(file.attrs.get("omitted", "[]"))
            self.shape = tuple(file.attrs["shape"].tolist())
            self.is_complex = "imaginary" in file
            self.mesh_file = hdf5.text(file.attrs.get("mesh", FIRST_MESH))

    @functools.cached_property
    def x(self) -> Coordinates:
        names = "xyz"[: len(self.shape) - 1]
        arrays = (self._read(f"coordinates/{name}") for name in names)
        # Boxes have one row of coordinates for each element; curved elements have every node's.
        return tuple(
            along(axis, len(names), array) if array.ndim == 2 else array
            for axis, array in enumerate(arrays)
        )

    @functools.cached_property
    def setup(self) -> dict[str, Any]:
        with hdf5.opened(self.path, KIND) as file:
            return dict(hdf5.read_json(file, "setup"))

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.fields:
            raise KeyError(checks.unknown("field", name, self.fields))
        real, *imaginary = (self._read(one) for one in dataset_names([name], self.is_complex))
        return (real + 1j * imaginary[0] if imaginary else real).reshape(self.shape)

    def __contains__(self, name: object) -> bool:
        return name in self.fields

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    def __len__(self) -> int:
        return len(self.fields)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and self.path == other.path

    def __repr__(self) -> str:
        return f"Frame(t: {self.t:g}, step: {self.step}, fields: {' '.join(self.fields)})"

    def _read(self, name: str) -> Floats:
        with hdf5.opened(self.path, KIND) as file:
            return np.asarray(hdf5.read(file[name]))


class Frames(Sequence[Frame]):
    """A run's stored frames in order of time. Values are read when they are asked for."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        self._frames = list(frames)

    @property
    def times(self) -> Floats:
        return np.array([frame.t for frame in self._frames])

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> "Frames": ...
    def __getitem__(self, index: int | slice) -> "Frame | Frames":
        if isinstance(index, slice):
            return Frames(self._frames[index])
        if isinstance(index, str):
            raise TypeError(f"choose a frame before a field, as in frames[-1][{index!r}]")
        return self._frames[index]

    def __len__(self) -> int:
        return len(self._frames)

    def __repr__(self) -> str:
        if not self:
            return "Frames(none)"
        first, last = self[0], self[-1]
        return f"Frames({len(self)}, t: {first.t:g} to {last.t:g}, fields: {' '.join(last)})"


def read_solution(path: str | os.PathLike[str]) -> Frames:
    """The frames that `SaveSolutionCallback` wrote, given their folder, solution.xdmf or one file.

    `read_solution("out")[-1]["Bz"]` is the last frame's Bz, at the points `frame.x`.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be that of an output folder or a solution file, got {path!r}")
    place = checks.path("path", path)
    if place.suffix == ".xdmf" and place.is_file():
        place = place.parent
    files = numbered(place, PATTERN) if place.is_dir() else [place]
    if not files:
        raise ValueError(
            f"path must hold frames, but there is no {file_name(0)} or such in {place}"
        )
    return Frames([Frame(file) for file in files])


class StoredSnapshot(Snapshot):
    """Reads just the elements that a picture shows."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.t, self.fields = frame, frame.t, frame.fields
        self.omitted, self.is_complex = frame.omitted, frame.is_complex
        self.is_own = np.ones(frame.shape[0], bool)
        self.nodes = [
            Nodes(np.array(one["nodes"]), one["degree"], one["points"])
            for one in frame.setup["operators"]
        ]
        self._arrays: dict[str, Floats] = {}
        self.geometry = _geometry(frame, self.nodes)

    def nodal_values(self, fields: Sequence[str], elements: Ints) -> Floats:
        names = dataset_names(fields, self.is_complex)
        for name in set(names) - self._arrays.keys():
            self._arrays[name] = self._mapped(name)
        return np.array([self._arrays[name][elements] for name in names])

    def _mapped(self, dataset: str) -> Floats:
        frame = self.frame
        with hdf5.opened(frame.path, KIND) as file:
            offset = file[dataset].id.get_offset()
            if offset is None:  # The file has been compressed since.
                return np.reshape(hdf5.read(file[dataset]), frame.shape)
        return np.memmap(frame.path, "<f8", "r", offset, frame.shape)


def _geometry(frame: Frame, nodes: Sequence[Nodes]) -> Geometry:
    x = Frame(frame.path).x  # A second Frame, so that a long series does not keep them all.
    periods = np.array(frame.setup["periods"]) if "periods" in frame.setup else None
    with hdf5.opened(frame.path, KIND) as file:
        regions = hdf5.read_json(file, "regions") if "regions" in file else {}
        is_curved = bool(file.attrs.get("curved"))
    if is_curved:
        maps = _StoredMaps(np.stack(x, axis=-1), nodes)
        return Geometry(maps.lower, maps.upper, maps, periods, regions)
    lower, upper = (
        np.column_stack([one.reshape(len(one), -1)[:, k] for one in x]) for k in (0, -1)
    )
    return Geometry(lower, upper, None, periods, regions)


class _StoredMaps:
    """Curved elements, as polynomials through the nodes' coordinates `x[element, node, ...]`."""

    def __init__(self, x: Floats, nodes: Sequence[Nodes]) -> None:
        axes = [polynomials.nodes(min(one.points, _MOST_GEOMETRY_POINTS)) for one in nodes]
        samples = polynomials.transform(x, list(map(interpolation_matrix, nodes, axes)))
        self._elements = Elements.from_samples(samples, axes)
        extents = survey(self._elements)
        self.lower, self.upper = extents.lower, extents.upper

    def map_points(self, elements: Ints, reference: Sequence[Floats]) -> tuple[Floats, ...]:
        return tuple(np.moveaxis(self._elements.positions(elements, reference), -1, 0))

    def locate(
        self, points: ArrayLike, name: str = "points", *, strict: bool = False
    ) -> tuple[Ints, Ints, Floats]:
        tolerance = 1e-12 * max(np.abs(self.lower).max(), np.abs(self.upper).max())
        is_box = np.zeros(len(self.lower), bool)
        locator = Locator(self._elements, self.lower, self.upper, is_box, tolerance)
        return locator.find(np.asarray(points, float))
