"""Many steps with one call of the kernel."""

from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.program import Schedule, Stage
from sbpfdec.schemes.fdec.system import System


class Repeater:
    """Runs the stages of one step for many steps, with one call of the kernel."""

    def __init__(self, system: System, stages: Sequence[Stage]) -> None:
        self._signals = system.signals
        self._is_autonomous = system.is_linear and not self._signals.count
        self.schedule = Schedule(stages, self._signals.count)
        self._offsets = np.array([stage.time for stage in stages])
        self._table: Ints = self.schedule.table[:0]

    def table(self, times: Floats) -> Ints:
        rows = len(times) * len(self._offsets)
        if len(self._table) < rows:
            self._table = np.tile(self.schedule.table, (len(times), 1))
        table = self._table[:rows]
        if not self._is_autonomous:
            stage_times = np.add.outer(times, self._offsets).ravel()
            table.view(np.float64)[:, at.TIME] = stage_times
            table.view(np.float64)[:, at.AMPLITUDES :] = self._signals.at(stage_times)
        return table

    def __call__(self, times: Floats) -> None:
        if len(times):
            self.schedule.run(self.table(times))
