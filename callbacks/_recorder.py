"""Callbacks that record a row of numbers each time."""

import csv
from array import array
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from sbpfdec._arrays import Floats
from sbpfdec.callbacks._callback import Callback
from sbpfdec.callbacks._output import Directory, checked_directory, claim
from sbpfdec.callbacks._run import Run, Saved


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
        self._file: TextIO | None = None

    @property
    def history(self) -> dict[str, Floats]:
        """Each column of the latest run, "step" and "t" first; after a restart, from the start."""
        return {name: np.array(values) for name, values in self._columns.items()}

    def start(self, run: Run) -> None:
        if self.output_directory is None:
            return
        path = self.output_directory / self._file_name
        claim(run, self.output_directory, self._file_name, keep=self._continues(run, path))
        if run._world.is_root:
            # A resumed run drops the rows that came after its checkpoint.
            partial = path.with_suffix(".partial")
            with partial.open("w", newline="", encoding="utf-8") as file:
                if self._columns:
                    rows = zip(*self._columns.values(), strict=True)
                    csv.writer(file, lineterminator="\n").writerows([self._columns, *rows])
            partial.replace(path)
            self._file = path.open("a", newline="", encoding="utf-8", buffering=1)

    def __call__(self, run: Run) -> None:
        row = {"step": run.steps, "t": run.t, **self._measure(run)}
        is_new = not self._columns
        if is_new:
            self._columns = {name: array("q" if name == "step" else "d") for name in row}
        elif row.keys() != self._columns.keys():
            raise ValueError(
                f"{self!r} must record the columns that it had at the checkpoint, "
                f"{', '.join(self._columns)}, got {', '.join(row)}"
            )
        for name, value in row.items():
            self._columns[name].append(value)
        if self._file:
            writer = csv.writer(self._file, lineterminator="\n")
            writer.writerows([row, row.values()] if is_new else [row.values()])

    def finish(self, run: Run) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def _measure(self, run: Run) -> Mapping[str, float]:
        raise TypeError(f"{type(self).__name__} must define _measure")

    def _continues(self, run: Run, path: Path) -> bool:
        """Whether the file begins with the restored rows, and so is this very run's."""
        if not (self._columns and run._world.is_root and path.is_file()):
            return False
        with path.open(newline="", encoding="utf-8", errors="replace") as file:
            rows = zip(*self._columns.values(), strict=True)
            expected = (list(map(str, row)) for row in (self._columns, *rows))
            return all(a == b for a, b in zip(csv.reader(file), expected, strict=False))

    def _prepare(self, run: Run) -> None:
        self._columns = {}

    def _saved(self) -> Saved:
        if not self._columns:
            return {}
        rows = np.column_stack(list(self.history.values()))
        return {"columns": np.char.encode(list(self._columns), "utf-8"), "rows": rows}

    def _restore(self, saved: Saved) -> None:
        if saved:
            names = [name.decode() for name in saved["columns"].tolist()]
            self._columns = {
                name: array("q", map(int, values)) if name == "step" else array("d", values)
                for name, values in zip(names, saved["rows"].T.tolist(), strict=True)
            }
