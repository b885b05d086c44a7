"""Checkpoints on a schedule, and on Ctrl-C and SIGTERM."""

import sys
from pathlib import Path

import numpy as np

from sbpfdec import _checks
from sbpfdec.callbacks import _checkpoint, _hdf5
from sbpfdec.callbacks._callback import Callback
from sbpfdec.callbacks._output import (
    Directory,
    checked_directory,
    claim,
    numbered,
    on_root,
    reserve,
)
from sbpfdec.callbacks._run import Run, Saved


class SaveRestartCallback(Callback):
    """Writes restart_<step>.h5, from which `solve(..., restart=path)` goes on bit for bit.

    It also writes when Ctrl-C or SIGTERM ends the run. A file appears whole or not at all.

    Args:
        interval, dt: the schedule; by default just the first and the last state.
        output_directory: where the files go.
        keep: how many of the run's latest checkpoints stay; by default all. The one that the
            run was resumed from always stays.

    Attributes:
        path: the latest checkpoint, or None before the first.
    """

    _default_interval = 0
    _identity: _checkpoint.Identity
    _order = 100  # The checkpoint holds what the other callbacks made of the same state.

    def __init__(
        self,
        interval: int | None = None,
        dt: float | None = None,
        output_directory: Directory = "out",
        keep: int | None = None,
    ) -> None:
        super().__init__(interval=interval, dt=dt)
        self.output_directory = checked_directory(output_directory)
        self.keep = None if keep is None else _checks.integer("keep", keep, 1)
        self.path: Path | None = None
        self._ids: list[int] = []  # of the checkpoints on the way to the present state

    def start(self, run: Run) -> None:
        own = set(self._ids)

        def is_own(path: Path) -> bool:
            return _hdf5.file_id(path, _checkpoint.KIND) in own

        claim(run, self.output_directory, _checkpoint.PATTERN, keep=bool(own) and is_own)
        reserve(run, self.output_directory)

    def __call__(self, run: Run) -> None:
        path = self.output_directory / _checkpoint.file_name(run.steps)
        if not run._world.any(path.resolve() == run._restart):
            self._ids.append(run._world.broadcast(_hdf5.new_id()))
            _checkpoint.save(path, run.semi, run._checkpoint(), self._identity, self._ids[-1])
        self.path, self._steps = path, run.steps
        if keep := self.keep:

            def prune() -> None:
                for old in numbered(self.output_directory, _checkpoint.PATTERN)[:-keep]:
                    is_own = _hdf5.file_id(old, _checkpoint.KIND) in self._ids[:-1]
                    if is_own and old.resolve() != run._restart:
                        old.unlink()

            on_root(run._world, prune)

    def _prepare(self, run: Run) -> None:
        reserve(run, self.output_directory)
        self._ids, self.path, self._steps = [], run._restart, -1
        # This takes two states of memory, which the integrator has not touched yet.
        self._identity = _checkpoint.identify(run.semi, run.tspan)

    def _interrupt(self, run: Run) -> None:
        if self._steps != run.steps:
            self(run)
        if run._world.is_root:
            print(f"Interrupted at t = {run.t:g}; resume from {self.path}", file=sys.stderr)

    def _saved(self) -> Saved:
        return {"ids": np.array(self._ids, np.int64)}

    def _restore(self, saved: Saved) -> None:
        self._ids = saved["ids"].tolist()
