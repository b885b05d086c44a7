"""Lists of instructions: their order, their scratch, and which blocks run which list."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.instructions import Instruction
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import VECTOR, WORD
from sbpfdec.operators.kernels.memory.operands import Operand
from sbpfdec.operators.kernels.ownership import Owner

_LARGEST_PREFETCHED = 2**18  # bytes; two larger blocks overflow the second-level cache


class Routine(NamedTuple):
    """The instructions that each of `blocks` runs, and the bytes of scratch that they need."""

    blocks: Ints
    instructions: Sequence[Instruction]
    scratch: int

    @property
    def cost(self) -> float:
        return sum(one.cost for one in self.instructions)


class Code(NamedTuple):
    """A routine for each class of blocks."""

    routines: Sequence[Routine] = ()

    @property
    def scratch(self) -> int:
        return max((one.scratch for one in self.routines), default=0)

    def costs(self, blocks: int) -> Floats:
        result = np.zeros(blocks)
        for routine in self.routines:
            result[routine.blocks] = routine.cost
        return result

    def encode(self, owner: Owner, blocks: int) -> Ints:
        """For each block, the address of its first instruction, and their number."""
        records = [one.encode(owner) for routine in self.routines for one in routine.instructions]
        table = np.array(records, np.int64).reshape(-1, at.INSTRUCTION_WORDS)
        address, first = owner.address("instructions", table), 0
        result = np.zeros((blocks, 2), np.int64)
        for routine in self.routines:
            count = len(routine.instructions)
            result[routine.blocks] = address + first * at.INSTRUCTION_WORDS * WORD, count
            _plan_prefetching(routine, table[first : first + count], owner, blocks)
            first += count
        return result

    def __str__(self) -> str:
        lines, numbers = [], itertools.count()
        for routine in self.routines:
            lines.append(f"{len(routine.blocks)} blocks, from block {routine.blocks[0]}:")
            lines += [f"{next(numbers):4}  {one}" for one in routine.instructions]
        return "\n".join(lines)


def safe_in_place(
    instructions: Sequence[Instruction], copy: Callable[[Operand, Operand], Instruction]
) -> list[Instruction]:
    """An order that is right if the target is the source: a component is written only after all
    that read it. Where outputs read each other, one waits in scratch for `copy(to, from)`."""
    result: list[Instruction] = []
    pending = list(instructions)

    def is_ready(instruction: Instruction) -> bool:
        return instruction.output.buffer != at.TARGET or not any(
            operand.buffer == at.SOURCE
            and operand.offset == instruction.output.offset
            and not (other is instruction and is_pointwise)
            for other in pending
            for operand, is_pointwise in other.reads
        )

    # Only writes to the target are passed over, and nothing depends on those.
    while pending:
        ready = next((step for step, one in enumerate(pending) if is_ready(one)), None)
        if ready is None:
            first, temporary = pending.pop(0), Operand(at.SCRATCH)
            result.append(dataclasses.replace(first, output=temporary))
            pending.append(copy(first.output, temporary))
        else:
            result.append(pending.pop(ready))
    return result


def place_temporaries(instructions: Sequence[Instruction], size: int) -> int:
    """Give each temporary an offset with `size` bytes, and return the bytes of scratch. A new one
    takes the place of one that is no longer needed, so that they stay in the cache."""
    last_use = {operand: step for step, one in enumerate(instructions) for operand, _ in one.reads}
    free: list[int] = []
    end = at.SCRATCH_HEADER
    for step, instruction in enumerate(instructions):
        reads = [(o, flag) for o, flag in instruction.reads if o.buffer == at.SCRATCH]
        done = dict.fromkeys(operand for operand, _ in reads if last_use[operand] == step)
        gathered = {operand for operand, is_pointwise in reads if not is_pointwise}
        free += [operand.offset for operand in done if operand not in gathered]
        if instruction.output.buffer == at.SCRATCH:
            if not free:
                free, end = [end], end + size
            instruction.output.offset = free.pop()
        free += [operand.offset for operand in done if operand in gathered]
    return end


def _plan_prefetching(routine: Routine, table: Ints, owner: Owner, blocks: int) -> None:
    """Share the next block's data among the tiles of the contractions, which leave memory idle.
    Each tile gets an operand and how many bytes of it to fetch."""
    from sbpfdec.operators.kernels.machine.jit import SMALLEST_PREFETCHED

    operands = (o for one in routine.instructions for o, _ in [*one.reads, (one.output, True)])
    streams = [one for one in dict.fromkeys(operands) if one.stride > VECTOR]
    size = sum(one.stride for one in streams)
    hosts = np.flatnonzero(table[:, at.CODE] == at.CONTRACT)
    if size > _LARGEST_PREFETCHED or size * blocks < SMALLEST_PREFETCHED or not len(hosts):
        return
    tiles = table[hosts, at.ROW_COUNT] * table[hosts, at.COLUMN_COUNT]
    pieces = tiles.sum() // len(streams)
    shares = np.zeros((tiles.sum(), at.OPERAND_WORDS + 1), np.int64)
    for number, stream in enumerate(streams if pieces else ()):
        length = -(-stream.stride // (pieces * 2 * VECTOR)) * 2 * VECTOR
        own, starts = shares[number :: len(streams)][:pieces], np.arange(pieces) * length
        own[:, :-1] = stream.encode(owner)
        own[:, 1] += starts
        own[:, -1] = np.minimum(length, stream.stride - starts)
    firsts = np.cumsum(tiles) - tiles
    table[hosts, at.PREFETCHES] = owner.address("prefetches", shares) + firsts * shares.strides[0]
