"""The compiled sweep over the mesh: elements first, then the values that they share."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import prange

from sbpfdec.operators.kernels.machine import jit
from sbpfdec.operators.kernels.machine import simd as simd
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.elements import run_instructions
from sbpfdec.operators.kernels.machine.jit import inlined, kernel
from sbpfdec.operators.kernels.machine.simd import integer, integers, load, real, set_real, store
from sbpfdec.operators.kernels.machine.tables import VECTOR, WORD

_ONE = (0,)


@inlined
def _join_group(group: int, values: int, mode: int) -> int:
    """Make the copies of a group equal; in COMPARE mode, return nonzero if they are not."""
    mask = (integer(group, at.MASK),)
    nodes, node_count, members, member_count, weights, step = integers(group, at.NODES, 6)
    first = values + integer(members, 0)
    differences = simd.zeros(_ONE)
    if weights and member_count == 2 and mode != at.COPY:  # a face: by far the most common
        second = values + integer(members, 1)
        for node in range(node_count):
            offset = (integer(nodes, node),)
            value = load(first, offset, mask)
            jump = simd.subtract(load(second, offset, mask), value)
            if mode == at.COMPARE:
                differences = simd.multiply_add(jump, jump, differences)
            else:
                weight = load(weights + node * step + VECTOR, _ONE, None)
                value = simd.multiply_add(weight, jump, value)
                store(first, offset, mask, value)
                store(second, offset, mask, value)
        return int(simd.any_nonzero(differences))
    for node in range(node_count):
        offset = (integer(nodes, node),)
        value = load(first, offset, mask) if weights else simd.zeros(_ONE)
        # Averaging the jumps, not the values, leaves equal copies exactly as they are.
        mean_jump = simd.zeros(_ONE)
        for member in range(member_count):
            jump = simd.subtract(load(values + integer(members, member), offset, mask), value)
            if mode == at.COMPARE:
                differences = simd.multiply_add(jump, jump, differences)
            elif weights and mode == at.AVERAGE:
                weight = load(weights + node * step + member * VECTOR, _ONE, None)
                mean_jump = simd.multiply_add(weight, jump, mean_jump)
        if mode != at.COMPARE:
            value = simd.add(value, mean_jump)
            for member in range(member_count):
                store(values + integer(members, member), offset, mask, value)
    return int(simd.any_nonzero(differences))


@inlined
def _joined_values(stage: int, join: int) -> int:
    buffer = at.SOURCE_AT if integer(join, at.JOIN_BUFFER) == at.SOURCE else at.TARGET_AT
    return int(integer(stage, buffer) + integer(join, at.JOIN_OFFSET))


@kernel
def _join_blocks(stage: int, start: int, stop: int, owned_from: int, seams: np.bool_) -> int:
    """Join the groups that end in blocks start to stop; seams begin before `owned_from`."""
    join, count = integers(integer(stage, at.PROGRAM), at.JOINS, 2)
    mismatch = 0
    for _ in range(count):
        values = _joined_values(stage, join)
        mode, groups, starts = integers(join, at.JOIN_MODE, 3)
        for index in range(integer(starts, start), integer(starts, stop)):
            group = groups + index * at.GROUP_WORDS * WORD
            if (integer(group, at.FIRST_BLOCK) < owned_from) == seams:
                mismatch |= _join_group(group, values, mode)
        join += at.JOIN_WORDS * WORD
    return mismatch


@kernel
def _add_forcing(stage: int, block: int) -> None:
    entries, starts = integers(integer(stage, at.PROGRAM), at.FORCING, 2)
    if entries:
        target, c = integer(stage, at.TARGET_AT), real(stage, at.C)
        for index in range(integer(starts, block), integer(starts, block + 1)):
            address = target + integer(entries, 3 * index)
            amplitude = c * real(stage, at.AMPLITUDES + integer(entries, 3 * index + 1))
            set_real(address, 0, real(address, 0) + amplitude * real(entries, 3 * index + 2))


@kernel
def _advance_clocks(stage: int) -> None:
    """Integrate amplitudes in time with the very formula that advances the fields."""
    clocks, count = integers(integer(stage, at.PROGRAM), at.CLOCKS, 2)
    target, x, y = integers(stage, at.TARGET_AT, 3)
    for index in range(count):
        offset, column = integers(clocks, 2 * index, 2)
        value = real(stage, at.A) * real(x + offset, 0) if x else 0.0
        value += real(stage, at.B) * real(y + offset, 0) if y else 0.0
        value += real(stage, at.C) * real(stage, at.AMPLITUDES + column)
        set_real(target + offset, 0, value)


@kernel
def _run_recurrence(recurrence: int, values: int) -> None:
    entries, count, work, targets, starts, indices, factors, steps = integers(recurrence, 0, 8)
    for i in range(count):
        set_real(work, i, real(values, integer(entries, i)))
    for row in range(steps):
        k, stop = integers(starts, row, 2)
        even, odd = 0.0, 0.0
        while k + 1 < stop:
            even += real(factors, k) * real(work, integer(indices, k))
            odd += real(factors, k + 1) * real(work, integer(indices, k + 1))
            k += 2
        if k < stop:
            even += real(factors, k) * real(work, integer(indices, k))
        set_real(work, integer(targets, row), even + odd)
    for i in range(count):
        set_real(values, integer(entries, i), real(work, i))


@kernel
def _finish(stage: int) -> None:
    join, count = integers(integer(stage, at.PROGRAM), at.JOINS, 2)
    for _ in range(count):
        if integer(join, at.RECURRENCE):
            _run_recurrence(integer(join, at.RECURRENCE), _joined_values(stage, join))
        join += at.JOIN_WORDS * WORD
    _advance_clocks(stage)


def _sweep(
    stages: int, end: int, stride: int, start: int, stop: int, scratch: int, phases: int
) -> int:
    """Run the stages from address `stages` to `end` on blocks start to stop.

    Returns nonzero if a COMPARE found copies that differ.
    """
    mismatch = 0
    while stages < end:
        chain_end = stages + stride
        while integer(chain_end - stride, at.CHAINED):
            chain_end += stride
        if phases & at.ELEMENTS:
            for block in range(start, stop):
                for stage in range(stages, chain_end, stride):
                    run_instructions(stage, block, scratch)
                    _add_forcing(stage, block)
                    mismatch |= _join_blocks(stage, block, block + 1, start, np.bool_(False))
        for stage in range(stages, chain_end, stride):
            if phases & at.SEAMS and start:
                mismatch |= _join_blocks(stage, start, stop, start, np.bool_(True))
            if phases & at.FINISH:
                _finish(stage)
        stages = chain_end
    return mismatch


def _threaded_sweep(
    sweep: int,
    stages: int,
    end: int,
    stride: int,
    start: int,
    stop: int,
    scratch: int,
    phases: int,
    threads: int,
    scratch_size: int,
) -> int:
    """`_sweep`, with the blocks cut into one range per thread. Groups are disjoint, so the
    result does not depend on where the cuts fall."""
    mismatch = 0
    while stages < end:
        first, last = stages, stages + stride
        while integer(last - stride, at.CHAINED):
            last += stride
        found = 0
        for thread in prange(threads):
            index = np.int64(thread)
            low = start + (stop - start) * index // threads
            high = start + (stop - start) * (index + 1) // threads
            own = scratch + index * scratch_size
            found += simd.call(sweep, (first, last, stride, low, high, own, at.ELEMENTS))
        for part in range(threads):
            begin = start + (stop - start) * part // threads
            finish = start + (stop - start) * (part + 1) // threads
            rest = at.SEAMS | (phases & at.FINISH if part == threads - 1 else 0)
            mismatch |= simd.call(sweep, (first, last, stride, begin, finish, scratch, rest))
        mismatch |= found
        stages = last
    return mismatch


@functools.cache
def sweep() -> Any:
    return jit.c_function(_sweep, arguments=7)


@functools.cache
def threaded_sweep() -> Callable[..., int]:
    compiled = functools.partial(jit.threaded(_threaded_sweep), sweep().address)
    compiled(*[0] * 9)  # No stages: this only compiles, so that no timed call has to.
    return compiled
