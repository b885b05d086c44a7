"""Frames of the fields, for ParaView and for `read_solution`."""

import functools
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sbpfdec._snapshot import StateSnapshot, chosen_fields, element_chunks, field_names
from sbpfdec.callbacks import _frames, _hdf5, _setup, _xdmf
from sbpfdec.callbacks._callback import Callback
from sbpfdec.callbacks._output import Directory, checked_directory, claim, on_root, reserve, sync
from sbpfdec.callbacks._run import Run, Saved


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
        series = self._series = _xdmf.Series(directory, snapshot)
        earlier = self._earlier_frames() if run._world.is_root else {}
        kept = {*earlier, _xdmf.INDEX, _xdmf.MESH} if earlier else set()
        patterns = (_xdmf.INDEX, _xdmf.MESH, _frames.PATTERN)
        claim(run, directory, *patterns, keep=lambda path: path.name in kept)
        reserve(run, directory)

        def begin() -> None:
            if not (directory / _xdmf.MESH).exists():
                series.write_mesh(snapshot)
                self._unsynced.append(directory / _xdmf.MESH)
            series.write_index(series.entry(name, f.t, f.fields) for name, f in earlier.items())

        on_root(run._world, begin)

    def __call__(self, run: Run) -> None:
        layout, snapshot = run.semi._layout, StateSnapshot(run.semi, run.u, run.t)
        path = self.output_directory / _frames.file_name(len(self._ids))
        frame_id, shape = run._world.broadcast(_hdf5.new_id()), snapshot._shape
        names = [_hdf5.dataset_name("fields", name) for name in self._fields]
        elements = range(run.semi.mesh.n_elements)

        def describe(file: Any) -> None:
            file.attrs.update(t=run.t, step=run.steps, id=frame_id, shape=(len(elements), *shape))
            file.attrs["fields"] = np.bytes_(json.dumps(self._fields))
            if self._omitted:
                file.attrs["omitted"] = np.bytes_(json.dumps(self._omitted))
            _hdf5.store(file, "setup", self._setup)
            for direction, points in zip("xyz", shape, strict=False):
                file.create_dataset(f"coordinates/{direction}", (len(elements), points), "<f8")
            for name in names:
                file.create_dataset(name, (len(elements) * math.prod(shape),), "<f8")

        def pieces() -> Iterator[_hdf5.Piece]:
            values = functools.partial(snapshot._values, self._fields)
            for chunk in _hdf5.streamed(layout, (len(names), -1, *shape), values):
                yield dict(zip(names, chunk.reshape(len(names), -1), strict=True))
            for axis, points in enumerate(shape if run._world.is_root else ()):
                for part in element_chunks(elements, points):
                    yield {f"coordinates/{'xyz'[axis]}": _xdmf.coordinates(snapshot, axis, part)}

        _hdf5.write_together(layout, path, _frames.KIND, describe, pieces())
        entry = self._series.entry(path.name, run.t, self._fields)
        on_root(run._world, functools.partial(self._series.append, entry))
        self._ids.append(frame_id)
        if run._world.is_root:
            self._unsynced.append(path)

    def _earlier_frames(self) -> dict[str, _frames.Frame]:
        """Those in the folder that led up to the checkpoint."""
        paths = (self.output_directory / _frames.file_name(k) for k in range(len(self._ids)))
        return {
            path.name: _frames.Frame(path)
            for path, frame_id in zip(paths, self._ids, strict=True)
            if _hdf5.file_id(path, _frames.KIND) == frame_id
        }

    def _prepare(self, run: Run) -> None:
        self._fields = chosen_fields(self._requested, run.semi.fields)
        self._omitted = [name for name in run.semi.fields if name not in self._fields]
        reserve(run, self.output_directory)
        self._setup = np.bytes_(json.dumps(_setup.describe(run.semi)))
        self._ids, self._unsynced = [], []

    def _saved(self) -> Saved:
        # A resumed run will not write these frames again, so they must outlast a power cut.
        while self._unsynced:
            sync(self._unsynced.pop())
        return {"ids": np.array(self._ids, np.int64)}

    def _restore(self, saved: Saved) -> None:
        self._ids = saved["ids"].tolist()
