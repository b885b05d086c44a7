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
from sbpfdec.operators.kernels.machine.jit import kernel
from sbpfdec.operators.kernels.machine.joining import finish_joins, join_blocks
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
                    mismatch |= join_blocks(stage, block, block + 1, start, np.bool_(False))
        for stage in range(stages, chain_end, stride):
            if phases & at.CROSSING_JOINS and start:
                mismatch |= join_blocks(stage, start, stop, start, np.bool_(True))
            if phases & at.FINISH:
                mismatch |= finish_joins(stage, scratch)
                _integrate_amplitudes(stage)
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
            rest = at.CROSSING_JOINS | (phases & at.FINISH if part == threads - 1 else 0)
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
