"""The element kernels: what one instruction does to one block of elements.

Only compiled code calls these; their arguments are addresses of the records in `tables`.
"""

from typing import Any

from sbpfdec.operators.kernels.machine import simd as simd
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.contracting import contract, contract_last, contract_mirrored
from sbpfdec.operators.kernels.machine.jit import (
    CHUNK,
    inlined,
    kernel,
)
from sbpfdec.operators.kernels.machine.outputs import ONE, Output, operand_at, output_of, write
from sbpfdec.operators.kernels.machine.simd import integer, integers, load, real, store
from sbpfdec.operators.kernels.machine.tables import VECTOR, WORD

_IN_TURN = tuple(range(0, CHUNK * WORD, WORD))


@inlined
def _combine_chunk(terms: int, end: int, pattern: int, done: int, out: Output, masks: Any) -> None:
    total = simd.zeros(integers(pattern + done, 0, CHUNK))
    while terms < end:
        data, coefficient, own_pattern, coefficient_pattern, shift = integers(terms, 0, 5)
        offsets = integers(own_pattern + done, 0, CHUNK)
        # Each case is written out, so that the loaded values need no registers of their own.
        if coefficient_pattern == at.SCALARS:
            factors = simd.broadcast(coefficient + done, _IN_TURN)
            total = simd.multiply_add(factors, load(data, offsets, masks), total)
        elif coefficient_pattern:
            places = integers(coefficient_pattern + done, 0, CHUNK)
            if shift:
                values = _differences(data, shift, offsets, masks)
                total = simd.multiply_add(load(coefficient, places, masks), values, total)
            else:
                values = load(data, offsets, masks)
                total = simd.multiply_add(load(coefficient, places, masks), values, total)
        elif shift:
            values = _differences(data, shift, offsets, masks)
            total = simd.multiply_add(load(coefficient, ONE, None), values, total)
        else:
            values = load(data, offsets, masks)
            total = simd.multiply_add(load(coefficient, ONE, None), values, total)
        terms += 5 * WORD
    write(total, out, integers(pattern + done, 0, CHUNK), masks)


@inlined
def _differences(data: int, shift: int, offsets: Any, masks: Any) -> Any:
    return simd.subtract(load(data + shift, offsets, masks), load(data, offsets, masks))


@inlined
def _add_differences(instruction: int, data: int, shift: int, factor: int, out: Output) -> None:
    """A stage's update by one term of differences. This is so light that the patterns and branches
    of the general case would be half of its cost, so it follows runs of adjacent vectors."""
    runs, length = integers(instruction, at.RUNS, 2)
    gain = simd.multiply(real(out.stage, at.GAIN), load(factor, ONE, None))
    early = simd.multiply(real(out.stage, at.EARLY_GAIN), load(factor, ONE, None))
    weight, other_weight = real(out.stage, at.BASE_WEIGHT), real(out.stage, at.OTHER_WEIGHT)
    done = 0
    for _ in range(runs):
        end = done + length
        while done < end and not out.base:
            values = _differences(data + done, shift, ONE, None)
            store(out.address + done, ONE, None, simd.multiply(gain, values))
            done += VECTOR
        while done < end and out.other:
            values = _differences(data + done, shift, ONE, None)
            base = simd.multiply(weight, load(out.base + done, ONE, None))
            base = simd.multiply_add(other_weight, load(out.other + done, ONE, None), base)
            store(out.address + done, ONE, None, simd.multiply_add(gain, values, base))
            done += VECTOR
        while done < end and weight == 1.0:
            values = _differences(data + done, shift, ONE, None)
            base = simd.multiply_add(early, values, load(out.base + done, ONE, None))
            store(out.address + done, ONE, None, simd.multiply_add(gain, values, base))
            done += VECTOR
        while done < end:
            values = _differences(data + done, shift, ONE, None)
            base = simd.multiply(weight, load(out.base + done, ONE, None))
            base = simd.multiply_add(early, values, base)
            store(out.address + done, ONE, None, simd.multiply_add(gain, values, base))
            done += VECTOR
        data += shift


@kernel
def _combine(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Add up terms, a chunk of vectors at a time."""
    term, count, pattern, whole, length, mask = integers(instruction, at.TERMS, 6)
    out = output_of(instruction, stage, block, scratch)
    keeps_base = out.base == out.address and real(stage, at.BASE_WEIGHT) == 1.0
    if count == 0 and keeps_base and not out.other:
        return
    if integer(instruction, at.RUNS) and out.stage:
        data = operand_at(term, at.TERM_INPUT, stage, block, scratch)
        factor = operand_at(term, at.TERM_COEFFICIENT, stage, block, scratch)
        _add_differences(instruction, data, integer(term, at.SHIFT), factor, out)
        return
    end = scratch
    for _ in range(count):
        simd.set_integer(end, 0, operand_at(term, at.TERM_INPUT, stage, block, scratch))
        simd.set_integer(end, 1, operand_at(term, at.TERM_COEFFICIENT, stage, block, scratch))
        for word in range(3):
            simd.set_integer(end, 2 + word, integer(term, at.TERM_PATTERN + word))
        term += at.TERM_WORDS * WORD
        end += 5 * WORD
    done = 0
    while done < whole:
        _combine_chunk(scratch, end, pattern, done, out, None)
        done += CHUNK * WORD
    while done < length:
        _combine_chunk(scratch, end, pattern, done, out, (mask,))
        done += CHUNK * WORD


@kernel
def _call(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Call generated code, with its table of arguments at the start of scratch."""
    length, function, constants = integers(instruction, at.LENGTH, 3)
    simd.set_integer(scratch, 0, integer(stage, at.TIME))
    simd.set_integer(scratch, 1, operand_at(instruction, at.OUTPUT, stage, block, scratch))
    simd.set_integer(scratch, 2, operand_at(instruction, at.INPUT, stage, block, scratch))
    simd.set_integer(scratch, 3, operand_at(instruction, at.COEFFICIENT, stage, block, scratch))
    simd.set_integer(scratch, 4, constants)
    simd.call(function, (scratch, 0, (length + VECTOR - 1) // VECTOR, 0))


@inlined
def _up_to(data: int, done: int, length: int) -> Any:
    """The vector after `done` bytes, with zeros beyond `length`."""
    if done + VECTOR <= length:
        return load(data + done, ONE, None)
    return load(data + done, ONE, ((1 << (length - done) // WORD) - 1,))


@kernel
def _reduce(instruction: int, stage: int, block: int, scratch: int) -> None:
    """Add the block's vectors, or take their largest magnitudes, lane by lane."""
    data = operand_at(instruction, at.INPUT, stage, block, scratch)
    length, is_sum = integer(instruction, at.LENGTH), integer(instruction, at.CODE) == at.SUM
    multiplier = operand_at(instruction, at.COEFFICIENT, stage, block, scratch)
    total = simd.zeros(ONE)
    for done in range(0, length, VECTOR):
        values = _up_to(data, done, length)
        if multiplier:
            total = simd.multiply_add(values, _up_to(multiplier, done, length), total)
        else:
            total = simd.add(total, values) if is_sum else simd.larger_magnitude(total, values)
    store(operand_at(instruction, at.OUTPUT, stage, block, scratch), ONE, None, total)


@kernel
def run_instructions(stage: int, block: int, scratch: int) -> None:
    """Run the stage's program on one block."""
    instruction, count = integers(integer(integer(stage, at.PROGRAM), at.ROUTINES), 2 * block, 2)
    for _ in range(count):
        code = integer(instruction, at.CODE)
        if code == at.CONTRACT and integer(instruction, at.PARITY):
            contract_mirrored(instruction, stage, block, scratch)
        elif code == at.CONTRACT:
            contract(instruction, stage, block, scratch)
        elif code == at.COMBINE:
            _combine(instruction, stage, block, scratch)
        elif code == at.CONTRACT_LAST:
            contract_last(instruction, stage, block, scratch)
        elif code == at.CALL:
            _call(instruction, stage, block, scratch)
        else:
            _reduce(instruction, stage, block, scratch)
        instruction += at.INSTRUCTION_WORDS * WORD
