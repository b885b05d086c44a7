"""Callbacks that record a row of numbers each time."""

import functools
import io
from array import array
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sbpfdec.callbacks.analysis.csv_text import csv_bytes
from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.output.folders import (
    Directory,
    append,
    checked_directory,
    claim,
    on_root,
    whole_file,
)
from sbpfdec.callbacks.run import Run, Saved
from sbpfdec.core.arrays import Floats


class Recorder(Callback):
    """Keeps its rows in `history`, and in a CSV file if it has an `output_directory`."""

    _file_name: str

    def __init__(
        self,
        interval: int | None = None,
        dt: float | None = None,
        output_directory: Directory | None = None,
    ) -> None:
        super().__init__(interval=interval, dt=dt)
        self.output_directory: Path | None = None
        if output_directory is not None:
            self.output_directory = checked_directory(output_directory)
        self._columns: dict[str, array[Any]] = {}
        self._file: io.FileIO | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_file": None}

    @property
    def history(self) -> dict[str, Floats]:
        """Each column of the latest run, "step" and "t" first; after a restart, from the start."""
        return {name: np.array(values) for name, values in self._columns.items()}

    def start(self, run: Run) -> None:
        if self.output_directory is None:
            return
        claim(run, self.output_directory, self._file_name, keep=self._is_restored)
        on_root(run.world, functools.partial(self._open, self.output_directory / self._file_name))

    def __call__(self, run: Run) -> None:
        row = {"step": run.steps, "t": run.t, **self._measure(run)}
        self._extend({name: [value] for name, value in row.items()})

    def _extend(self, columns: Mapping[str, Sequence[float]]) -> None:
        """Add rows, given column by column."""
        is_new = not self._columns
        if is_new:
            self._columns = {name: array("q" if name == "step" else "d") for name in columns}
        self._check_columns(columns)
        for name, values in self._columns.items():
            values.extend(columns[name])
        if self._file:
            count = len(columns["t"])
            rows = zip(*(values[-count:] for values in self._columns.values()), strict=True)
            append(self._file, csv_bytes([columns, *rows] if is_new else rows))

    def finish(self, run: Run) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def _measure(self, run: Run) -> Mapping[str, float]:
        raise TypeError(f"{type(self).__name__} must define _measure")

    def column_names(self, run: Run) -> list[str]:
        """What `_measure` will give, once the callback is prepared."""
        return list(self._measure(run))

    def _check_columns(self, names: Collection[str]) -> None:
        if self._columns and self._columns.keys() != set(names):
            raise ValueError(
                f"{self!r} must record the columns that it had at the checkpoint, "
                f"{', '.join(self._columns)}, got {', '.join(names)}"
            )

    def _text(self) -> bytes:
        rows = zip(*self._columns.values(), strict=True)
        return csv_bytes([self._columns, *rows] if self._columns else [])

    def _is_restored(self, path: Path) -> bool:
        """Whether the checkpoint gave back all that the file holds, so that nothing is lost."""
        return path.is_file() and self._text().startswith(path.read_bytes())

    def _open(self, path: Path) -> None:
        with whole_file(path) as file:
            file.write(self._text())
        self._file = io.FileIO(path, "r+")

    def prepare_run(self, run: Run) -> None:
        self._columns = {}

    def checkpoint_state(self) -> Saved:
        if not self._columns:
            return {}
        rows = np.column_stack(list(self.history.values()))
        return {"columns": np.char.encode(list(self._columns), "utf-8"), "rows": rows}

    def restore_state(self, saved: Saved) -> None:
        if saved:
            names = [name.decode() for name in saved["columns"].tolist()]
            self._columns = {
                name: array("q", map(int, values)) if name == "step" else array("d", values)
                for name, values in zip(names, saved["rows"].T.tolist(), strict=True)
            }
