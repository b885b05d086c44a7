"""Frames of the fields, for ParaView and for `read_solution`."""

import functools
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.output import frames, hdf5, setup, xdmf
from sbpfdec.callbacks.output.folders import (
    Directory,
    checked_directory,
    claim,
    on_root,
    reserve,
    sync,
)
from sbpfdec.callbacks.run import Run, Saved
from sbpfdec.schemes.snapshot import StateSnapshot, chosen_fields, element_chunks, field_names


class SaveSolutionCallback(Callback):
    """Writes the fields at the nodes to solution_000000.h5, solution_000001.h5, ...

    ParaView opens solution.xdmf as a time series, and `read_solution` gives NumPy arrays.

    Args:
        interval, dt: the schedule; by default just the first and the last state.
        output_directory: where the files go.
        fields: one name or several; by default all.
    """

    _default_interval = 0
    _mesh_file: str  # known to the root

    def __init__(
        self,
        interval: int | None = None,
        dt: float | None = None,
        output_directory: Directory = "out",
        fields: str | Sequence[str] | None = None,
    ) -> None:
        super().__init__(interval=interval, dt=dt)
        self.output_directory = checked_directory(output_directory)
        self._requested = field_names("fields", fields)
        self._ids: list[int] = []  # of the frames so far, those before a restart included
        self._unsynced: list[Path] = []

    def start(self, run: Run) -> None:
        directory = self.output_directory
        earlier = list(self._earlier_frames()) if run.world.is_root else []
        kept = {name for one in earlier for name in (one.path.name, one.mesh_file, xdmf.INDEX)}
        patterns = (xdmf.INDEX, frames.FIRST_MESH, frames.LATER_MESHES, frames.PATTERN)
        claim(run, directory, *patterns, keep=lambda path: path.name in kept)
        reserve(run, directory)
        on_root(run.world, functools.partial(xdmf.write_index, directory, earlier))
        self.on_mesh_change(run)
        if earlier and _has_same_nodes(earlier[-1], StateSnapshot(run.semi, run.u, run.t)):
            self._mesh_file = earlier[-1].mesh_file

    def on_mesh_change(self, run: Run) -> None:
        self._setup = np.bytes_(json.dumps(setup.describe(run.semi)))
        self._mesh_file = ""  # The next frame writes it.

    def __call__(self, run: Run) -> None:
        layout, snapshot = run.semi.scheme.layout, StateSnapshot(run.semi, run.u, run.t)
        path = self.output_directory / frames.file_name(len(self._ids))
        frame_id, shape = run.world.broadcast(hdf5.new_id()), snapshot.shape
        names = frames.dataset_names(self.stored_fields, snapshot.is_complex)
        elements = range(run.semi.mesh.n_elements)
        on_root(run.world, functools.partial(self._write_mesh, snapshot))

        def coordinates(part: range) -> hdf5.Piece:
            x = snapshot.coordinates(part)
            if snapshot.geometry.maps is None:
                x = [one.reshape(len(part), -1) for one in x]
            return {f"coordinates/{'xyz'[k]}": np.ascontiguousarray(one) for k, one in enumerate(x)}

        def describe(file: Any) -> None:
            file.attrs.update(t=run.t, step=run.steps, id=frame_id, shape=(len(elements), *shape))
            file.attrs["fields"] = np.bytes_(json.dumps(self.stored_fields))
            file.attrs["mesh"] = np.bytes_(self._mesh_file)
            if self.omitted:
                file.attrs["omitted"] = np.bytes_(json.dumps(self.omitted))
            file.attrs["curved"] = int(snapshot.geometry.maps is not None)
            hdf5.store(file, "setup", self._setup)
            if regions := snapshot.geometry.regions:
                hdf5.store_json(file, "regions", {k: v.tolist() for k, v in regions.items()})
            for name, first in coordinates(range(1)).items():
                hdf5.reserve(file, name, (len(elements), *first.shape[1:]))
            for name in names:
                hdf5.reserve(file, name, (len(elements) * math.prod(shape),))

        def pieces() -> Iterator[hdf5.Piece]:
            values = functools.partial(snapshot.nodal_values, self.stored_fields)
            for chunk in hdf5.streamed(layout, (len(names), -1, *shape), values):
                yield dict(zip(names, chunk.reshape(len(names), -1), strict=True))
            if run.world.is_root:
                yield from map(coordinates, element_chunks(elements, math.prod(shape)))

        hdf5.write_together(layout, path, frames.KIND, describe, pieces())
        on_root(run.world, lambda: xdmf.extend_index(frames.Frame(path)))
        self._ids.append(frame_id)
        if run.world.is_root:
            self._unsynced.append(path)

    def _write_mesh(self, snapshot: StateSnapshot) -> None:
        """Frames share the file until the mesh changes."""
        directory = self.output_directory
        if self._mesh_file and (directory / self._mesh_file).exists():
            return
        is_later = (directory / frames.FIRST_MESH).exists()
        name = frames.later_mesh_name(len(self._ids)) if is_later else frames.FIRST_MESH
        xdmf.write_mesh(directory / name, snapshot)
        self._mesh_file = name
        self._unsynced.append(directory / name)

    def _earlier_frames(self) -> Iterator[frames.Frame]:
        """Those in the folder that led up to the checkpoint."""
        for number, frame_id in enumerate(self._ids):
            path = self.output_directory / frames.file_name(number)
            if hdf5.file_id(path, frames.KIND) == frame_id:
                yield frames.Frame(path)

    def prepare_run(self, run: Run) -> None:
        self.stored_fields = chosen_fields(self._requested, run.semi.fields)
        self.omitted = [name for name in run.semi.fields if name not in self.stored_fields]
        reserve(run, self.output_directory)
        self._ids, self._unsynced = [], []

    def checkpoint_state(self) -> Saved:
        # A resumed run will not write these frames again, so they must outlast a power cut.
        while self._unsynced:
            sync(self._unsynced.pop())
        return {"ids": np.array(self._ids, np.int64)}

    def restore_state(self, saved: Saved) -> None:
        self._ids = saved["ids"].tolist()


def _has_same_nodes(frame: frames.Frame, snapshot: StateSnapshot) -> bool:
    elements = range(len(snapshot.geometry.lower))
    return frame.shape == (len(elements), *snapshot.shape) and all(
        np.array_equal(stored[part.start : part.stop], x)
        for part in element_chunks(elements, math.prod(snapshot.shape))
        for stored, x in zip(frame.x, snapshot.coordinates(part), strict=True)
    )
