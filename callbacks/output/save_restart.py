"""Checkpoints on a schedule, and on Ctrl-C and SIGTERM."""

import sys
from pathlib import Path

import numpy as np

from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.output import checkpoint, hdf5
from sbpfdec.callbacks.output.folders import (
    Directory,
    checked_directory,
    claim,
    numbered,
    on_root,
    reserve,
)
from sbpfdec.callbacks.run import Run, Saved
from sbpfdec.core import checks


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
    _identity: checkpoint.Identity | None
    call_order = 100  # The checkpoint holds what the other callbacks made of the same state.

    def __init__(
        self,
        interval: int | None = None,
        dt: float | None = None,
        output_directory: Directory = "out",
        keep: int | None = None,
    ) -> None:
        super().__init__(interval=interval, dt=dt)
        self.output_directory = checked_directory(output_directory)
        self.keep = None if keep is None else checks.integer("keep", keep, 1)
        self.path: Path | None = None
        self._ids: list[int] = []  # of the checkpoints on the way to the present state

    def start(self, run: Run) -> None:
        own = set(self._ids)

        def is_own(path: Path) -> bool:
            return hdf5.file_id(path, checkpoint.KIND) in own

        claim(run, self.output_directory, checkpoint.PATTERN, keep=bool(own) and is_own)
        reserve(run, self.output_directory)

    def __call__(self, run: Run) -> None:
        path = self.output_directory / checkpoint.file_name(run.steps)
        if not run.world.any(path.resolve() == run.restart_path):
            self._ids.append(run.world.broadcast(hdf5.new_id()))
            self._identity = self._identity or checkpoint.identify(run.semi, run.tspan)
            checkpoint.save(path, run.semi, run.checkpoint(), self._identity, self._ids[-1])
        self.path, self._steps = path, run.steps
        if keep := self.keep:

            def prune() -> None:
                for old in numbered(self.output_directory, checkpoint.PATTERN)[:-keep]:
                    is_own = hdf5.file_id(old, checkpoint.KIND) in self._ids[:-1]
                    if is_own and old.resolve() != run.restart_path:
                        old.unlink()

            on_root(run.world, prune)

    def prepare_run(self, run: Run) -> None:
        reserve(run, self.output_directory)
        self._ids, self.path, self._steps = [], run.restart_path, -1
        # This takes two states of memory, which the integrator has not touched yet.
        self._identity = checkpoint.identify(run.semi, run.tspan)

    def on_mesh_change(self, run: Run) -> None:
        self._identity = None

    def on_interrupt(self, run: Run) -> None:
        if self._steps != run.steps:
            self(run)
        if run.world.is_root:
            print(f"Interrupted at t = {run.t:g}; resume from {self.path}", file=sys.stderr)

    def checkpoint_state(self) -> Saved:
        return {"ids": np.array(self._ids, np.int64)}

    def restore_state(self, saved: Saved) -> None:
        self._ids = saved["ids"].tolist()
