"""All that the kernel does in one stage: compiled expressions, sources, joins and samples."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.classes import Output, compile_classes
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import VECTOR, WORD
from sbpfdec.operators.kernels.memory.halo import Halo, RemoteLinks
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.linking import Linking
from sbpfdec.operators.kernels.memory.sparse_rows import SparseRows
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.ownership import (
    Owner,
    transient,
)
from sbpfdec.operators.kernels.routines import Code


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
    def gathered_hanging(self) -> "list[tuple[Joining, Program]]":
        """Under MPI every rank solves the small system of the hanging faces on a gathered copy."""
        hanging = (one for one in self.joinings if one.index in one.storage.hanging)
        return [(one, _GatheredHanging(self.layout, joinings=[one])) for one in hanging]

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
