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
from sbpfdec.operators.kernels.machine.joining import (
    join_blocks,
    join_hanging_faces,
    pack_halo,
    row_product,
    unpack_halo,
)
from sbpfdec.operators.kernels.machine.simd import integer, integers, real, set_real


@kernel
def _add_forcing(stage: int, block: int) -> None:
    entries, starts = integers(integer(stage, at.PROGRAM), at.FORCING, 2)
    if entries:
        target, gain = integer(stage, at.TARGET_AT), real(stage, at.GAIN)
        for index in range(integer(starts, block), integer(starts, block + 1)):
            address = target + integer(entries, 3 * index)
            amplitude = gain * real(stage, at.AMPLITUDES + integer(entries, 3 * index + 1))
            set_real(address, 0, real(address, 0) + amplitude * real(entries, 3 * index + 2))


@kernel
def _integrate_amplitudes(stage: int) -> None:
    """Integrate amplitudes in time with the very formula that advances the fields."""
    integrals, count = integers(integer(stage, at.PROGRAM), at.INTEGRALS, 2)
    target, base, other = integers(stage, at.TARGET_AT, 3)
    for index in range(count):
        offset, column = integers(integrals, 2 * index, 2)
        value = real(stage, at.BASE_WEIGHT) * real(base + offset, 0) if base else 0.0
        value += real(stage, at.OTHER_WEIGHT) * real(other + offset, 0) if other else 0.0
        value += real(stage, at.GAIN) * real(stage, at.AMPLITUDES + column)
        set_real(target + offset, 0, value)


@kernel
def _take_samples(stage: int) -> None:
    starts, count, positions, weights = integers(integer(stage, at.PROGRAM), at.SAMPLE_STARTS, 4)
    source, target = integers(stage, at.SOURCE_AT, 2)
    for row in range(count if target else 0):
        set_real(target, row, row_product(starts, positions, weights, row, source))


@inlined
def _visits_blocks(first: int, last: int) -> bool:
    """Whether the chain of stages from `first` to `last` does more than take samples."""
    return first != last or not integer(integer(first, at.PROGRAM), at.SAMPLE_STARTS)


def _sweep(
    stages: int, end: int, stride: int, start: int, stop: int, scratch: int, phases: int
) -> int:
    """Run the stages from address `stages` to `end` on blocks start to stop.

    Returns nonzero if a COMPARE found copies that differ.
    """
    # The blocks before `start` are done if their joins are asked for, so those need no pass apart.
    mismatch, is_alone = 0, phases & at.ELEMENTS and phases & at.CROSSING_JOINS
    own = 0 if is_alone else start
    while stages < end:
        chain_end = stages + stride
        while integer(chain_end - stride, at.CHAINED):
            chain_end += stride
        if phases & at.ELEMENTS and _visits_blocks(stages, chain_end - stride):
            for block in range(start, stop):
                for stage in range(stages, chain_end, stride):
                    run_instructions(stage, block, scratch)
                    _add_forcing(stage, block)
                    mismatch |= join_blocks(stage, block, block + 1, own, np.bool_(False), scratch)
        for stage in range(stages, chain_end, stride):
            if phases & at.CROSSING_JOINS and own:
                mismatch |= join_blocks(stage, start, stop, start, np.bool_(True), scratch)
            if phases & at.FINISH:
                join_hanging_faces(stage, scratch)
                _integrate_amplitudes(stage)
                _take_samples(stage)
            if phases & at.PACK:
                pack_halo(stage)
            if phases & at.UNPACK:
                unpack_halo(stage, scratch)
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
    cuts: int,
    scratch_size: int,
) -> int:
    """`_sweep`, with one range of blocks per thread, between the numbers at `cuts`. Groups and
    links are disjoint, so the result does not depend on where the cuts fall."""
    mismatch = 0
    while stages < end:
        first, last = stages, stages + stride
        while integer(last - stride, at.CHAINED):
            last += stride
        found = 0
        if _visits_blocks(first, last - stride):
            for thread in prange(threads):
                index = np.int64(thread)
                low, high = integer(cuts, index), integer(cuts, index + 1)
                own = scratch + index * scratch_size
                found += simd.call(sweep, (first, last, stride, low, high, own, at.ELEMENTS))
        for part in range(threads):
            begin, finish = integer(cuts, part), integer(cuts, part + 1)
            rest = at.CROSSING_JOINS | (phases & ~at.ELEMENTS if part == threads - 1 else 0)
            mismatch |= simd.call(sweep, (first, last, stride, begin, finish, scratch, rest))
        mismatch |= found
        stages = last
    return mismatch


@functools.cache
def sweep() -> Any:
    return jit.c_function(_sweep)


@functools.cache
def threaded_sweep() -> Callable[..., int]:
    return functools.partial(jit.threaded(_threaded_sweep), sweep().address)
