"""Many steps with one call of the kernel."""

from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.sparse_rows import SparseRows
from sbpfdec.operators.kernels.ownership import address_of, transient
from sbpfdec.operators.kernels.program import Program
from sbpfdec.operators.kernels.schedule import Schedule, Stage
from sbpfdec.schemes.fdec.system import System


class Sampler:
    """Collects `matrix @ u` after some of the steps, without leaving the kernel.

    If some fields lag behind in time, `slope @ u` is the rate at which they change the values.

    Attributes:
        values: [sample, value], once the steps that `expect` was told of have been taken.
    """

    def __init__(self, matrix: SparseRows, slope: SparseRows | None) -> None:
        self._matrix, self._slope, self.size = matrix, slope, matrix.size
        self._lag: float | None = None
        self.expect(np.zeros(0, bool))

    def program(self, layout: Layout, lag: float) -> Program:
        if lag != self._lag:
            matrix = self._matrix if self._slope is None else self._matrix.plus(lag, self._slope)
            self._lag, self._program = lag, Program(layout, samples=matrix)
        return self._program

    def expect(self, is_sampled: Bools) -> None:
        """Say for each of the next steps whether a sample follows it."""
        self.values = np.empty((np.count_nonzero(is_sampled), self.size))
        rows = address_of(self.values) + self.values.strides[0] * (is_sampled.cumsum() - 1)
        self._addresses: Ints = rows * is_sampled

    def take_addresses(self, steps: int) -> Ints:
        """Where the samples of the next steps go; 0 for none."""
        taken, self._addresses = self._addresses[:steps], self._addresses[steps:]
        assert len(taken) == steps
        return taken


class Repeater:
    """Runs the stages of one step for many steps, with one call of the kernel. The `samplers`
    read the last stage's target, in which some fields may `lag` behind."""

    def __init__(
        self,
        system: System,
        stages: Sequence[Stage],
        samplers: Sequence[Sampler] = (),
        lag: float = 0.0,
    ) -> None:
        self._system, self._stages, self._samplers = system, stages, samplers
        state = stages[-1].target
        sampling = [Stage(one.program(system.layout, lag), state, state) for one in samplers]
        self.schedule = Schedule([*stages, *sampling], system.signals.count)
        self._offsets = np.array([stage.time for stage in self.schedule.stages])
        # A user's function is slow, so it is asked once for each time that needs it.
        self._forced = [row for row, stage in enumerate(stages) if stage.program.forcing]
        times = [stages[row].time for row in self._forced]
        self._source_times = sorted(set(times))
        self._which_time = [self._source_times.index(time) for time in times]

    def with_samplers(self, samplers: Sequence[Sampler]) -> "Repeater":
        return Repeater(self._system, self._stages, samplers)

    def table(self, times: Floats) -> Ints:
        """The rows of the stages of all steps."""
        (table,) = self._longest_table
        if len(table) < len(times):
            table = self._longest_table[0] = np.tile(self.schedule.table, (len(times), 1, 1))
        table = table[: len(times)]
        if not self._system.is_linear:
            table.view(np.float64)[:, :, at.TIME] = np.add.outer(times, self._offsets)
        if self._forced:
            found = self._system.signals.at(np.add.outer(times, self._source_times).ravel())
            by_step = found.reshape(len(times), len(self._source_times), -1)
            table.view(np.float64)[:, self._forced, at.AMPLITUDES :] = by_step[:, self._which_time]
        for row, sampler in enumerate(self._samplers, start=len(self._stages)):
            table[:, row, at.TARGET_AT] = sampler.take_addresses(len(times))
        return table.reshape(-1, table.shape[-1])

    def __call__(self, times: Floats) -> None:
        if len(times):
            self.schedule.run(self.table(times))

    @transient
    def _longest_table(self) -> list[Ints]:
        """[step, stage, word], kept in a list so that it can grow."""
        return [self.schedule.table[None].copy()]
