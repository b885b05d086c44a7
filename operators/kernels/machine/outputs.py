"""Where an instruction finds its operands, and how its result enters a stage's update."""

from typing import Any, NamedTuple

from sbpfdec.operators.kernels.machine import simd as simd
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.jit import (
    inlined,
)
from sbpfdec.operators.kernels.machine.simd import integer, integers, load, real, store
from sbpfdec.operators.kernels.machine.tables import OPERAND_WORDS

ONE = (0,)  # the offsets of a single vector
# How a result goes to its place: as it is, times the gain, added to the base, with the base and the
# other vector, or with the base and an early gain.
STORED, SCALED, ADDED, BLENDED, EARLY = range(5)


class Output(NamedTuple):
    """Where an instruction's result goes and what is applied on the way; address 0 is unused."""

    address: int
    coefficient: int
    per_node: int
    addend: int
    stage: int  # if the result goes to its target
    base: int
    other: int
    update: int


@inlined
def operand_at(record: int, which: int, stage: int, block: int, scratch: int) -> int:
    buffer, offset, stride, positions = integers(record, which, OPERAND_WORDS)
    address: int = offset + (integer(positions, block) if positions else block) * stride
    if buffer == at.SCRATCH:
        address += scratch
    elif buffer == at.SOURCE:
        address += integer(stage, at.SOURCE_AT)
    elif buffer == at.TARGET:
        address += integer(stage, at.TARGET_AT)
    return address


@inlined
def output_of(instruction: int, stage: int, block: int, scratch: int) -> Output:
    address = operand_at(instruction, at.OUTPUT, stage, block, scratch)
    is_target = integer(instruction, at.OUTPUT) == at.TARGET
    target, base, other = integers(stage, at.TARGET_AT, 3)
    is_sum = real(stage, at.BASE_WEIGHT) == 1.0 and not integer(stage, at.EARLY_GAIN)
    update = SCALED if not base else BLENDED if other else ADDED if is_sum else EARLY
    return Output(
        address,
        operand_at(instruction, at.COEFFICIENT, stage, block, scratch),
        integer(instruction, at.PER_NODE),
        operand_at(instruction, at.ADDEND, stage, block, scratch),
        stage if is_target else 0,
        address - target + base if base and is_target else 0,
        address - target + other if other else 0,
        update if is_target else STORED,
    )


@inlined
def write(result: Any, out: Output, offsets: Any, masks: Any) -> None:
    # Everything is loaded before anything is stored, so a tile or a chunk may repeat a vector,
    # and the target may be the base or the other vector.
    if out.update == SCALED:
        result = simd.multiply(real(out.stage, at.GAIN), result)
    elif out.update == ADDED:
        result = simd.multiply_add(real(out.stage, at.GAIN), result, load(out.base, offsets, masks))
    elif out.update != STORED:
        base = simd.multiply(real(out.stage, at.BASE_WEIGHT), load(out.base, offsets, masks))
        if out.update == BLENDED:
            other = load(out.other, offsets, masks)
            base = simd.multiply_add(real(out.stage, at.OTHER_WEIGHT), other, base)
        elif integer(out.stage, at.EARLY_GAIN):
            base = simd.multiply_add(real(out.stage, at.EARLY_GAIN), result, base)
        result = simd.multiply_add(real(out.stage, at.GAIN), result, base)
    store(out.address, offsets, masks, result)


@inlined
def finish(result: Any, out: Output, offsets: Any, masks: Any) -> None:
    if out.coefficient and out.per_node:
        result = simd.multiply(result, load(out.coefficient, offsets, masks))
    elif out.coefficient:
        result = simd.multiply(result, load(out.coefficient, ONE, None))
    if out.addend:
        result = simd.add(result, load(out.addend, offsets, masks))
    write(result, out, offsets, masks)


@inlined
def known_output(out: Output, update: int) -> Output:
    """`out`, in a way that tells LLVM what it is known to be."""
    zero, addend = out.address & 0, 0 if update == STORED else out.addend
    return Output(out.address, zero, zero, addend, out.stage, out.base, out.other, zero + update)
