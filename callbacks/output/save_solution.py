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
        directory, snapshot = self.output_directory, StateSnapshot(run.semi, run.u, run.t)
        series = self._series = xdmf.Series(directory, snapshot)
        earlier = self._earlier_frames() if run.world.is_root else {}
        kept = {*earlier, xdmf.INDEX, xdmf.MESH} if earlier else set()
        patterns = (xdmf.INDEX, xdmf.MESH, frames.PATTERN)
        claim(run, directory, *patterns, keep=lambda path: path.name in kept)
        reserve(run, directory)

        def begin() -> None:
            if not (directory / xdmf.MESH).exists():
                series.write_mesh(snapshot)
                self._unsynced.append(directory / xdmf.MESH)
            series.write_index(series.entry(name, f.t, f.fields) for name, f in earlier.items())

        on_root(run.world, begin)

    def __call__(self, run: Run) -> None:
        layout, snapshot = run.semi.scheme.layout, StateSnapshot(run.semi, run.u, run.t)
        path = self.output_directory / frames.file_name(len(self._ids))
        frame_id, shape = run.world.broadcast(hdf5.new_id()), snapshot.shape
        names = [hdf5.dataset_name("fields", name) for name in self.stored_fields]
        elements = range(run.semi.mesh.n_elements)

        def describe(file: Any) -> None:
            file.attrs.update(t=run.t, step=run.steps, id=frame_id, shape=(len(elements), *shape))
            file.attrs["fields"] = np.bytes_(json.dumps(self.stored_fields))
            if self.omitted:
                file.attrs["omitted"] = np.bytes_(json.dumps(self.omitted))
            hdf5.store(file, "setup", self._setup)
            for direction, points in zip("xyz", shape, strict=False):
                file.create_dataset(f"coordinates/{direction}", (len(elements), points), "<f8")
            for name in names:
                file.create_dataset(name, (len(elements) * math.prod(shape),), "<f8")

        def pieces() -> Iterator[hdf5.Piece]:
            values = functools.partial(snapshot.nodal_values, self.stored_fields)
            for chunk in hdf5.streamed(layout, (len(names), -1, *shape), values):
                yield dict(zip(names, chunk.reshape(len(names), -1), strict=True))
            for axis, points in enumerate(shape if run.world.is_root else ()):
                for part in element_chunks(elements, points):
                    yield {f"coordinates/{'xyz'[axis]}": xdmf.coordinates(snapshot, axis, part)}

        hdf5.write_together(layout, path, frames.KIND, describe, pieces())
        entry = self._series.entry(path.name, run.t, self.stored_fields)
        on_root(run.world, functools.partial(self._series.append, entry))
        self._ids.append(frame_id)
        if run.world.is_root:
            self._unsynced.append(path)

    def _earlier_frames(self) -> dict[str, frames.Frame]:
        """Those in the folder that led up to the checkpoint."""
        paths = (self.output_directory / frames.file_name(k) for k in range(len(self._ids)))
        return {
            path.name: frames.Frame(path)
            for path, frame_id in zip(paths, self._ids, strict=True)
            if hdf5.file_id(path, frames.KIND) == frame_id
        }

    def prepare_run(self, run: Run) -> None:
        self.stored_fields = chosen_fields(self._requested, run.semi.fields)
        self.omitted = [name for name in run.semi.fields if name not in self.stored_fields]
        reserve(run, self.output_directory)
        self._setup = np.bytes_(json.dumps(setup.describe(run.semi)))
        self._ids, self._unsynced = [], []

    def checkpoint_state(self) -> Saved:
        # A resumed run will not write these frames again, so they must outlast a power cut.
        while self._unsynced:
            sync(self._unsynced.pop())
        return {"ids": np.array(self._ids, np.int64)}

    def restore_state(self, saved: Saved) -> None:
        self._ids = saved["ids"].tolist()
