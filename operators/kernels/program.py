"""Compiled expressions, and sequences of stages that run them without returning to Python."""

import functools
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels import threads as pool
from sbpfdec.operators.kernels.compiler import Compiler
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import WORD
from sbpfdec.operators.kernels.memory.layout import Layout, aligned_zeros
from sbpfdec.operators.kernels.memory.storage import Storage


class Forcing(NamedTuple):
    """Adds `values * amplitudes[columns]` at `positions`; `clocks` integrate an amplitude."""

    positions: Ints
    columns: Ints
    values: Floats
    blocks: Ints
    clocks: Ints  # rows of (position, column)


@dataclass(frozen=True)
class Joining:
    """After the elements are done, join component `index` of the stage's SOURCE or TARGET."""

    storage: Storage
    index: int
    mode: int
    buffer: int = at.TARGET
    hanging_mode: int | None = None  # if it differs from `mode`


class Program:
    """Everything that the kernel does in one stage."""

    def __init__(
        self,
        layout: Layout,
        compiler: Compiler | None = None,
        joinings: Sequence[Joining] = (),
        forcing: Forcing | None = None,
    ) -> None:
        self.layout, self.joinings = layout, tuple(joinings)
        self._arrays: list[Floats | Ints] = compiler.arrays if compiler else []
        self._record = np.zeros(at.CLOCK_COUNT + 1, np.int64)
        self.address = self._record.ctypes.data
        self.scratch = 0
        if compiler:
            instructions, self.scratch = compiler.finish()
            self.point_to(at.INSTRUCTIONS, instructions)
        joins = [self._join_record(joining) for joining in joinings]
        self.point_to(at.JOINS, np.array(joins, np.int64).reshape(-1, at.JOIN_WORDS))
        if forcing:
            order = np.argsort(forcing.blocks, kind="stable")
            fields = (forcing.positions * WORD, forcing.columns, forcing.values.view(np.int64))
            starts = np.searchsorted(forcing.blocks[order], np.arange(layout.blocks + 1))
            self.point_to(at.FORCING, np.column_stack(fields)[order])
            self._arrays.append(starts)
            self._record[at.FORCING_STARTS] = starts.ctypes.data
            self.point_to(at.CLOCKS, forcing.clocks * np.array([WORD, 1], np.int64))

    @functools.cached_property
    def distributed_hanging(self) -> "list[tuple[Joining, Floats, Schedule]]":
        """Under MPI every rank solves the small system of the hanging faces on a gathered copy."""
        result = []
        for joining in self.joinings:
            if faces := joining.storage.hanging.get(joining.index):
                gathered, solver = np.zeros(len(faces.entries)), Program(self.layout)
                recurrence = faces.recurrence(_averages_hanging(joining), np.arange(len(gathered)))
                solver.point_to(at.JOINS, np.array([[at.TARGET, 0, 0, 0, 0, recurrence]], np.int64))
                result.append((joining, gathered, Schedule([Stage(solver, gathered, gathered)])))
        return result

    def point_to(self, field: int, table: Ints) -> None:
        self._arrays.append(np.ascontiguousarray(table, dtype=np.int64))
        self._record[field : field + 2] = self._arrays[-1].ctypes.data, len(table)

    def _join_record(self, joining: Joining) -> list[int]:
        join, faces = (
            joining.storage.joins[joining.index],
            joining.storage.hanging.get(joining.index),
        )
        recurrence = 0
        if faces and joining.mode != at.COMPARE and self.layout.world.size == 1:
            recurrence = faces.recurrence(_averages_hanging(joining), faces.positions)
        offset = joining.storage.offsets[joining.index] * WORD
        tables = (join.groups.ctypes.data, join.starts.ctypes.data)
        return [joining.buffer, offset, joining.mode, *tables, recurrence]


def _averages_hanging(joining: Joining) -> bool:
    mode = joining.mode if joining.hanging_mode is None else joining.hanging_mode
    return mode == at.AVERAGE


def compiled(source: Storage, target: Storage, outputs: Mapping[int, Node]) -> Compiler:
    """Instructions that compute the given components of `target`."""
    compiler = Compiler(source.layout, source.sources(), list(outputs.values()))
    for index, node in outputs.items():
        compiler.assign(node, target.operand(at.TARGET, index))
    return compiler


def averaging(storage: Storage, indices: Collection[int]) -> list[Joining]:
    return [Joining(storage, index, at.AVERAGE) for index in indices]


class Stage(NamedTuple):
    """target = a x + b y + c program(source), at `time` after the start of the step.

    The target may be x or y. It may be the source if the program reads none of what it writes.
    Without y, `early` first adds that multiple of the program too, rounding as a stage of its
    own would. A `chained` stage must not join anything.
    """

    program: Program
    source: Floats
    target: Floats
    c: float = 1.0
    x: Floats | None = None
    a: float = 1.0
    y: Floats | None = None
    b: float = 0.0
    time: float = 0.0
    early: float = 0.0
    chained: bool = False


class Schedule:
    """Stages as the table that the kernel reads, with room for `amplitudes` values in each."""

    def __init__(self, stages: Sequence[Stage], amplitudes: int = 0) -> None:
        from sbpfdec.operators.kernels.machine.sweep import sweep

        self.stages, self._layout = stages, stages[0].program.layout
        self._sweep = sweep().ctypes
        self.table = np.zeros((len(stages), at.AMPLITUDES + amplitudes), np.int64)
        addresses = {id(None): 0}
        rows = []
        for stage in stages:
            buffers = (stage.source, stage.target, stage.x, stage.y)
            for buffer in buffers:
                if buffer is not None and id(buffer) not in addresses:
                    addresses[id(buffer)] = buffer.ctypes.data
            rows.append(
                (stage.program.address, *(addresses[id(b)] for b in buffers), stage.chained)
            )
        self.table[:, : at.A] = rows
        self.table.view(np.float64)[:, at.A : at.AMPLITUDES] = [
            (stage.a, stage.b, stage.c, stage.early, stage.time) for stage in stages
        ]
        self._most_threads = pool.most_threads(self._layout)
        self._payoff = pool.Payoff()
        self._scratch_size = max(stage.program.scratch for stage in stages)
        self._reserve(1)

    def run(self, table: Ints | None = None, blocks: range | None = None) -> bool:
        """Run the stages, or a `table` that repeats them. True if a COMPARE found a difference."""
        table = self.table if table is None else table
        if self._layout.world.size > 1 and blocks is None:
            self._run_distributed(table)
            return False
        everything = at.ELEMENTS | at.SEAMS | at.FINISH
        return self.run_phases(
            table, range(self._layout.blocks) if blocks is None else blocks, everything
        )

    def run_rows(self, start: int, stop: int) -> None:
        """Run some of the stages."""
        stages, self.stages = self.stages, self.stages[start:stop]
        try:
            self.run(self.table[start:stop])
        finally:
            self.stages = stages

    def run_phases(self, table: Ints, blocks: range, phases: int) -> bool:
        threads = min(self._most_threads, len(blocks))
        if threads > 1:
            threads = min(threads, pool.available_threads(self._layout))
        start = table.ctypes.data
        arguments = (start, start + table.nbytes, table.strides[0], blocks.start, blocks.stop)
        if threads <= 1:
            return bool(self._sweep(*arguments, self._scratch_address, phases))
        if not self._payoff.wants_threads():
            threads = 1
        sweep = self._sweep if threads == 1 else self._threaded(threads)
        started = time.perf_counter()
        found = sweep(*arguments, self._scratch_address, phases)
        self._payoff.record(threads, len(table) * len(blocks), time.perf_counter() - started)
        return bool(found)

    def _threaded(self, threads: int) -> Callable[..., int]:
        from sbpfdec.operators.kernels.machine.sweep import threaded_sweep

        if len(self._scratch) * WORD < threads * self._scratch_size:
            self._reserve(threads)
        sweep = threaded_sweep()

        def run(*arguments: int) -> int:
            with pool.POOL:
                return sweep(*arguments, threads, self._scratch_size)

        return run

    def _reserve(self, threads: int) -> None:
        self._scratch = aligned_zeros(threads * self._scratch_size // WORD)
        self._scratch_address = self._scratch.ctypes.data

    def _run_distributed(self, table: Ints) -> None:
        """Elements on the border go first, so that their values travel while the rest compute."""
        layout, first = self._layout, 0
        border, interior = range(layout.border_blocks), range(layout.border_blocks, layout.blocks)
        for last in range(len(table)):
            stage = self.stages[last % len(self.stages)]
            if stage.chained:
                continue
            chain, first = table[first : last + 1], last + 1
            self.run_phases(chain, border, at.ELEMENTS | at.SEAMS)
            pending = []
            for joining in stage.program.joinings:
                if halo := joining.storage.joins[joining.index].halo:
                    values = joining.storage.part(stage.target, joining.index)
                    pending.append((halo, halo.start(values), values, joining.mode == at.AVERAGE))
            self.run_phases(chain, interior, at.ELEMENTS | at.SEAMS | at.FINISH)
            for halo, exchange, values, average in pending:
                halo.finish(exchange, values, average)
            for joining, gathered, solver in stage.program.distributed_hanging:
                faces = joining.storage.hanging[joining.index]
                values = joining.storage.part(stage.target, joining.index)
                gathered[:] = 0
                gathered[faces.is_own] = values[faces.positions]
                gathered[:] = layout.world.sum(gathered)
                solver.run_phases(solver.table, range(0), at.FINISH)
                values[faces.positions] = gathered[faces.is_own]


class Operation:
    """One program as a function of two vectors, cheap to call again and again."""

    def __init__(self, program: Program, amplitudes: int = 0) -> None:
        self._program, nothing = program, np.empty(0)
        self._schedule = Schedule([Stage(program, nothing, nothing)], amplitudes)
        self._row = self._schedule.table[0]
        self._reals = self._row.view(np.float64)

    def __call__(
        self, target: Floats, source: Floats, time: float = 0.0, amplitudes: Floats | None = None
    ) -> bool:
        self._row[at.SOURCE_AT], self._row[at.TARGET_AT] = source.ctypes.data, target.ctypes.data
        self._reals[at.TIME] = time
        if amplitudes is not None:
            self._reals[at.AMPLITUDES :] = amplitudes
        self._schedule.stages = [Stage(self._program, source, target)]
        try:
            return self._schedule.run()
        finally:
            self._schedule.stages = []  # A state is large; do not keep it alive.

    def on_blocks(
        self, target: Floats, source: Floats, time: float, blocks: range, stride: int
    ) -> None:
        """Run on some blocks only, with a target that begins at the first of them."""
        self._row[at.SOURCE_AT] = source.ctypes.data
        self._row[at.TARGET_AT] = target.ctypes.data - blocks.start * stride
        self._reals[at.TIME] = time
        self._schedule.run(blocks=blocks)
