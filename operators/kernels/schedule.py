"""Sequences of stages, which run programs without returning to Python."""

import functools
import itertools
import operator
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.world import Exchange
from sbpfdec.operators.kernels import threads as pool
from sbpfdec.operators.kernels.machine import bounds
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import WORD
from sbpfdec.operators.kernels.ownership import (
    Owner,
    address_of,
    aligned_zeros,
    per_thread,
    transient,
)
from sbpfdec.operators.kernels.program import Joining, Program

_BLOCK_PHASES = at.ELEMENTS | at.CROSSING_JOINS
_ALL_PHASES = _BLOCK_PHASES | at.FINISH
# The fields of a `Stage`, in the order of its record.
_ADDRESSED = ("program", "source", "target", "base", "other")
_ADDRESSED_OF = operator.attrgetter(*_ADDRESSED)
_REALS_OF = operator.attrgetter("base_weight", "other_weight", "gain", "early_gain", "time")


class Stage(NamedTuple):
    """One update, at `time` after the start of the step:

        target = gain · program(source) + base_weight · base + other_weight · other

    The target may be `base` or `other`. It may be the source if the program was compiled
    `in_place`, or reads none of what it writes. Without `other`, `early_gain` first adds that
    multiple of the program too, and rounds as a stage of its own would. After a `chained` stage
    the next one runs on each block while that is still in the cache, so a chained stage must not
    join anything.
    """

    program: Program
    source: Floats
    target: Floats
    gain: float = 1.0
    base: Floats | None = None
    base_weight: float = 1.0
    other: Floats | None = None
    other_weight: float = 0.0
    time: float = 0.0
    early_gain: float = 0.0
    chained: bool = False


@functools.cache
def _sweep() -> Callable[..., int]:
    from sbpfdec.operators.kernels.machine.jit import explaining_failures

    with explaining_failures():
        from sbpfdec.operators.kernels.machine.sweep import sweep

        function: Callable[..., int] = sweep().ctypes
    return function


def _address(item: Program | Floats | None) -> int:
    if item is None:
        return 0
    return item.encoded.address if isinstance(item, Program) else address_of(item)


class Schedule:
    """Stages as the table that the kernel reads, with room for `amplitudes` values in each.
    One thread at a time may run it."""

    def __init__(self, stages: Sequence[Stage], amplitudes: int = 0) -> None:
        self.stages, self._layout, self._amplitudes = stages, stages[0].program.layout, amplitudes
        self._programs = {stage.program for stage in stages}
        self._most_threads = pool.most_threads(self._layout)
        self._payoff = pool.Payoff()
        self._cuts: dict[tuple[range, int], Ints] = {}
        self._scratch_size = max(program.encoded.scratch for program in self._programs)
        _sweep()  # This may compile, which no timed call should have to.

    @transient
    def table(self) -> Ints:
        """A row for each stage. It holds the addresses of the stages' programs and vectors."""
        table = np.zeros((len(self.stages), at.AMPLITUDES + self._amplitudes), np.int64)
        items = list(itertools.chain.from_iterable(map(_ADDRESSED_OF, self.stages)))
        known = {key: _address(one) for key, one in {id(one): one for one in items}.items()}
        table[:, : at.CHAINED] = np.array([known[id(one)] for one in items]).reshape(len(table), -1)
        table[:, at.CHAINED] = [stage.chained for stage in self.stages]
        table.view(np.float64)[:, at.BASE_WEIGHT : at.AMPLITUDES] = list(
            map(_REALS_OF, self.stages)
        )
        return table

    def run(self, table: Ints | None = None, blocks: range | None = None) -> bool:
        """Run the stages, or a `table` that repeats them. True if a COMPARE found a difference."""
        table = self.table if table is None else table
        if self._layout.world.size > 1 and blocks is None:
            self._run_distributed(table)
            return False
        return self.run_phases(
            table, range(self._layout.blocks) if blocks is None else blocks, _ALL_PHASES
        )

    def run_rows(self, start: int, stop: int) -> None:
        """Run some of the stages."""
        table, stages = self.table, self.stages
        self.stages = stages[start:stop]
        try:
            self.run(table[start:stop])
        finally:
            self.stages = stages

    def run_phases(self, table: Ints, blocks: range, phases: int) -> bool:
        return bool(self._runner(table, blocks, phases)(0, len(table)))

    def _runner(self, table: Ints, blocks: range, phases: int) -> Callable[[int, int], int]:
        """A function that runs the rows from one to another. Python is slow once a sweep has
        emptied the caches, so all that can be is decided here."""
        threads = min(self._most_threads, len(blocks))
        if threads > 1:
            threads = min(threads, pool.available_threads(self._layout))
        start, stride, (scratch, scratch_at) = address_of(table), table.strides[0], self._scratch
        sweep = _sweep()
        if bounds.IS_CHECKED:
            sweep = bounds.checking(self._arrays(table, scratch))(sweep)
        elif threads > 1:
            sweep = functools.partial(self._weighing_threads, blocks, threads)
        rest = (stride, blocks.start, blocks.stop, scratch_at, phases)
        return lambda first, stop: sweep(start + first * stride, start + stop * stride, *rest)

    def _weighing_threads(self, blocks: range, threads: int, *arguments: int) -> int:
        threads = threads if self._payoff.wants_threads() else 1
        sweep = _sweep() if threads == 1 else self._threaded(blocks, threads)
        (start, end, stride, *_), started = arguments, time.perf_counter()
        found = sweep(*arguments)
        work = (end - start) // stride * len(blocks)
        self._payoff.record(threads, work, time.perf_counter() - started)
        return found

    def _threaded(self, blocks: range, threads: int) -> Callable[..., int]:
        if (blocks, threads) not in self._cuts:
            costs = np.sum([program.costs for program in self._programs], axis=0)
            self._cuts = dict(list(self._cuts.items())[-3:])
            self._cuts[blocks, threads] = pool.cut(costs, blocks, threads)
        return pool.threaded(self._cuts[blocks, threads], self._scratch_size)

    @transient
    def _scratch(self) -> tuple[Floats, int]:
        """Scratch for as many threads as Numba can start, and its address."""
        threads = 1 if self._most_threads == 1 else min(self._most_threads, pool.pool_size())
        scratch = aligned_zeros(threads * self._scratch_size // WORD)
        return scratch, address_of(scratch)

    def _arrays(self, table: Ints, scratch: Floats) -> Owner:
        """All that the kernels may touch."""
        owner = Owner()
        owner.address("the table of stages", table)
        owner.address("scratch", scratch)
        for program in self._programs:
            owner.include(program.encoded.owner)
        for stage in self.stages:
            for name in _ADDRESSED[1:]:
                if (one := getattr(stage, name)) is not None:
                    owner.address(f"the {name} vector", one)
        return owner

    def _run_distributed(self, table: Ints) -> None:
        """Elements on the border go first, so that their values travel while the rest compute.
        A rank need not wait until its own have been read, so it may get nearly a stage ahead."""
        layout, first, unfinished = self._layout, 0, Exchange()
        border = self._runner(table, range(layout.border_blocks), _BLOCK_PHASES | at.PACK)
        interior = self._runner(table, range(layout.border_blocks, layout.blocks), _ALL_PHASES)
        unpack = self._runner(table, range(0), at.UNPACK)
        for stop, stage in zip(range(1, len(table) + 1), itertools.cycle(self.stages)):
            if stage.chained:
                continue
            border(first, stop)
            exchange = halo.start() if (halo := stage.program.encoded.halo) else None
            interior(first, stop)
            if exchange:
                exchange.wait_for_receipt()
                unpack(first, stop)
                unfinished.wait()
                unfinished = exchange
            first = stop
            for joining, solver in stage.program.gathered_hanging:
                self._join_hanging(joining, solver, stage.target)
        unfinished.wait()

    def _join_hanging(self, joining: Joining, solver: Program, target: Floats) -> None:
        faces = joining.storage.hanging[joining.index]
        values = joining.storage.part(target, joining.index)
        if solver not in self._solvers:
            work = np.zeros(len(faces.entries))
            self._solvers[solver] = work, Schedule([Stage(solver, work, work)])
        gathered, schedule = self._solvers[solver]
        gathered[:] = 0
        gathered[faces.is_own] = values[faces.positions]
        gathered[:] = self._layout.world.sum(gathered)
        schedule.run_phases(schedule.table, range(0), at.FINISH)
        values[faces.positions] = gathered[faces.is_own]

    @transient
    def _solvers(self) -> "dict[Program, tuple[Floats, Schedule]]":
        return {}


class Operation:
    """One program as a function of two vectors. It is cheap to call, also from many threads."""

    def __init__(self, program: Program, amplitudes: int = 0) -> None:
        self.program, self._amplitudes = program, amplitudes

    def __call__(
        self, target: Floats, source: Floats, time: float = 0.0, amplitudes: Floats | None = None
    ) -> bool:
        if amplitudes is not None:
            self._work[2][at.AMPLITUDES :] = amplitudes
        return self._run(target, source, time, None, 0)

    def on_blocks(
        self, target: Floats, source: Floats, time: float, blocks: range, stride: int
    ) -> None:
        """Run on some blocks only, with a target that begins at the first of them."""
        self._run(target, source, time, blocks, blocks.start * stride)

    @per_thread
    def _work(self) -> tuple[Schedule, Ints, Floats]:
        """A schedule of one stage, and its row as integers and as real numbers."""
        nothing = np.empty(0)
        schedule = Schedule([Stage(self.program, nothing, nothing)], self._amplitudes)
        return schedule, schedule.table[0], schedule.table[0].view(np.float64)

    def _run(
        self, target: Floats, source: Floats, time: float, blocks: range | None, skipped: int
    ) -> bool:
        schedule, row, reals = self._work
        row[at.SOURCE_AT], row[at.TARGET_AT] = address_of(source), address_of(target) - skipped
        reals[at.TIME] = time
        if self.program.layout.world.size == 1 and not bounds.IS_CHECKED:
            return schedule.run(blocks=blocks)  # It needs only the addresses.
        schedule.stages = [Stage(self.program, source, target)]
        try:
            return schedule.run(blocks=blocks)
        finally:
            schedule.stages = []  # A state is large; do not keep it alive.
