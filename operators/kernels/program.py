"""Compiled expressions, and sequences of stages that run them without returning to Python."""

import functools
import itertools
import operator
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.world import Exchange
from sbpfdec.operators.kernels import threads as pool
from sbpfdec.operators.kernels.classes import Output, compile_classes
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine import bounds
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import VECTOR, WORD
from sbpfdec.operators.kernels.memory.halo import Halo, RemoteLinks
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.linking import Linking
from sbpfdec.operators.kernels.memory.sparse_rows import SparseRows
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.ownership import (
    Owner,
    address_of,
    aligned_zeros,
    per_thread,
    transient,
)
from sbpfdec.operators.kernels.routines import Code

_BLOCK_PHASES = at.ELEMENTS | at.CROSSING_JOINS
_ALL_PHASES = _BLOCK_PHASES | at.FINISH
# The fields of a `Stage`, in the order of its record.
_ADDRESSED = ("program", "source", "target", "base", "other")
_ADDRESSED_OF = operator.attrgetter(*_ADDRESSED)
_REALS_OF = operator.attrgetter("base_weight", "other_weight", "gain", "early_gain", "time")


class Forcing(NamedTuple):
    """Adds `values * amplitudes[columns]` at `positions`, which lie in `blocks`. Each row of
    `integrals` is the position of a scalar, and the column of the amplitude that is its rate."""

    positions: Ints
    columns: Ints
    values: Floats
    blocks: Ints
    integrals: Ints


@dataclass(frozen=True)
class Joining:
    """After the elements are done, join component `index` of the stage's SOURCE or TARGET."""

    storage: Storage
    index: int
    mode: int
    buffer: int = at.TARGET
    hanging_mode: int | None = None  # if it differs from `mode`

    @property
    def averages_hanging(self) -> bool:
        return (self.mode if self.hanging_mode is None else self.hanging_mode) == at.AVERAGE


class Encoded(NamedTuple):
    """A program as the kernels read it: where its record is, the bytes of scratch it needs, and
    what it exchanges with other ranks."""

    owner: Owner
    address: int
    scratch: int
    halo: Halo | None


class Program:
    """Everything that the kernel does in one stage. `print` lists it.

    A program of `samples` does nothing but target = samples @ source. It skips the rows of a
    table whose TARGET_AT is 0.
    """

    def __init__(
        self,
        layout: Layout,
        code: Code | None = None,
        joinings: Sequence[Joining] = (),
        forcing: Forcing | None = None,
        samples: SparseRows | None = None,
    ) -> None:
        self.layout, self.code, self.forcing = layout, code or Code(), forcing
        self.joinings = tuple(one for one in joinings if one.storage.needs_join(one.index))
        self.samples = samples
        _ = self.encoded  # Building joins is collective, so it must not wait for the first use.

    @transient
    def encoded(self) -> Encoded:
        owner, record = Owner(), np.zeros(at.PROGRAM_WORDS, np.int64)

        def point_to(field: int, name: str, rows: Ints | Sequence[Sequence[int]]) -> None:
            table = np.ascontiguousarray(rows, dtype=np.int64)
            record[field : field + 2] = owner.address(name, table), len(table)

        point_to(at.ROUTINES, "routines", self.code.encode(owner, self.layout.blocks))
        point_to(at.JOINS, "joins", [self._join_record(owner, one) for one in self.joinings])
        links = [(one, table) for one, linking in self.linkings for table in linking.tables]
        rows = []
        for one, table in links:
            holder, words = one.storage.encoded_links[table]
            owner.include(holder)
            rows.append([one.buffer, one.mode, *words])
        point_to(at.LINKS, "tables of links", rows)
        if forcing := self.forcing:
            order = np.argsort(forcing.blocks, kind="stable")
            fields = (forcing.positions * WORD, forcing.columns, forcing.values.view(np.int64))
            starts = np.searchsorted(forcing.blocks[order], np.arange(self.layout.blocks + 1))
            point_to(at.FORCING, "forcing", np.column_stack(fields)[order])
            record[at.FORCING_STARTS] = owner.address("the starts of forcing", starts)
            point_to(at.INTEGRALS, "integrals", forcing.integrals * np.array([WORD, 1]))
        if (samples := self.samples) is not None:
            record[at.SAMPLE_STARTS : at.SAMPLE_WEIGHTS + 1] = (
                owner.address(
                    "the starts of samples", samples.rows.searchsorted(np.arange(samples.size + 1))
                ),
                samples.size,
                owner.address("sampled positions", samples.positions),
                owner.address("the weights of samples", samples.weights),
            )
        hanging = (one.storage.hanging.get(one.index) for one in self.joinings)
        scratch = max([self.code.scratch, *(faces.work_size * WORD for faces in hanging if faces)])
        scratch = max([scratch, *(table.positions[0].nbytes for _, table in links)])
        halo = None
        if remote := self._remote_links():
            halo = Halo(self.layout.world, remote, owner)
            record[at.HALO], scratch = halo.address, max(scratch, halo.scratch)
        scratch = -(-scratch // VECTOR) * VECTOR
        return Encoded(owner, owner.address("a program", record), scratch, halo)

    @transient
    def linkings(self) -> list[tuple[Joining, Linking]]:
        """The links of the fields whose components are all joined, each with its first joining."""
        return [
            (one, linking)
            for one in self.joinings
            for linking in one.storage.linkings
            if one.index == min(linking.indices)
            and linking.indices <= {j.index for j in self.joinings if j.buffer == one.buffer}
        ]

    @transient
    def costs(self) -> Floats:
        """Roughly the work in each block."""
        return self.code.costs(self.layout.blocks)

    @transient
    def distributed_hanging(self) -> "list[tuple[Joining, Floats, Schedule]]":
        """Under MPI every rank solves the small system of the hanging faces on a gathered copy."""
        result = []
        for joining in self.joinings:
            if faces := joining.storage.hanging.get(joining.index):
                gathered = np.zeros(len(faces.entries))
                solver = _GatheredHanging(self.layout, joinings=[joining])
                result.append((joining, gathered, Schedule([Stage(solver, gathered, gathered)])))
        return result

    def __str__(self) -> str:
        modes = {at.AVERAGE: "average", at.COPY: "copy", at.COMPARE: "compare"}
        lines = [str(self.code)] if self.code.routines else []
        if self.forcing:
            lines.append(f"add {len(self.forcing.positions)} source entries")
        lines += [f"{modes[one.mode]} component {one.index}" for one in self.joinings]
        for one, linking in self.linkings:
            lines += [f"{modes[one.mode]} {len(table.positions)} links" for table in linking.tables]
        return "\n".join(lines)

    def _remote_links(self) -> list[tuple[RemoteLinks, int]]:
        """Those of the joinings, each with its mode."""
        tables = []
        for one in self.joinings:
            start = one.storage.offsets[one.index]
            for links, owners in one.storage.join(one.index).remote:
                moved = replace(links, positions=start + links.positions)
                tables.append((RemoteLinks(moved, owners), one.mode))
        return tables + [(t, one.mode) for one, linking in self.linkings for t in linking.remote]

    def _join_record(self, owner: Owner, joining: Joining) -> list[int]:
        storage, index = joining.storage, joining.index
        join, faces, recurrence = storage.join(index), storage.hanging.get(index), 0
        if faces and joining.mode != at.COMPARE and self.layout.world.size == 1:
            recurrence = faces.recurrence(owner, joining.averages_hanging, faces.positions)
        owner.include(join.owner)
        tables = owner.address("groups", join.groups), owner.address("group starts", join.starts)
        return [joining.buffer, storage.join_offset(index), joining.mode, *tables, recurrence]


class _GatheredHanging(Program):
    """Only the constraints of hanging faces, on a vector of just their entries."""

    def _remote_links(self) -> list[tuple[RemoteLinks, int]]:
        return []

    def _join_record(self, owner: Owner, joining: Joining) -> list[int]:
        faces = joining.storage.hanging[joining.index]
        positions = np.arange(len(faces.entries))
        return [at.TARGET, 0, 0, 0, 0, faces.recurrence(owner, joining.averages_hanging, positions)]


def compiled(
    source: Storage, target: Storage, outputs: Mapping[int, Node], in_place: bool = False
) -> Code:
    """Instructions that compute the given components of `target`, wherever it holds them. With
    `in_place`, they read the source's old values also when the target is the same vector."""
    wanted = [Output(node, target.operand(at.TARGET, index)) for index, node in outputs.items()]
    return compile_classes(source.layout, source.sources(), wanted, in_place)


def averaging(storage: Storage, indices: Collection[int]) -> list[Joining]:
    return [Joining(storage, index, at.AVERAGE) for index in indices]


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
            for joining, gathered, solver in stage.program.distributed_hanging:
                faces = joining.storage.hanging[joining.index]
                values = joining.storage.part(stage.target, joining.index)
                gathered[:] = 0
                gathered[faces.is_own] = values[faces.positions]
                gathered[:] = layout.world.sum(gathered)
                solver.run_phases(solver.table, range(0), at.FINISH)
                values[faces.positions] = gathered[faces.is_own]
        unfinished.wait()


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
        schedule.stages = [Stage(self.program, source, target)]
        try:
            return schedule.run(blocks=blocks)
        finally:
            schedule.stages = []  # A state is large; do not keep it alive.
