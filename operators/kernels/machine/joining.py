"""The join kernels, which make the copies of shared values equal."""

from typing import Any

import numpy as np

from sbpfdec.operators.kernels.machine import simd
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.jit import HAS_AVX512, inlined, kernel
from sbpfdec.operators.kernels.machine.simd import integer, integers, load, real, set_real, store
from sbpfdec.operators.kernels.machine.tables import VECTOR, WORD

_ONE = (0,)


def _group_kernel(width: int) -> Any:
    """Joins the `lanes` of a group that lie `skip` bytes into its vectors. With a `width` of 0,
    `lanes` is their mask. Otherwise they are two pieces of that width, `lanes` bytes apart."""
    get: Any
    put: Any
    if width:
        get = inlined(lambda address, gap: simd.load_ends(address, gap, width))
        put = inlined(lambda address, gap, value: simd.store_ends(address, gap, width, value))
    else:
        get = inlined(lambda address, mask: load(address, _ONE, (mask,)))
        put = inlined(lambda address, mask, value: store(address, _ONE, (mask,), value))

    @inlined
    def join(group: int, values: int, mode: int, skip: int, lanes: int) -> int:
        nodes, node_count, members, member_count, weights, step = integers(group, at.NODES, 6)
        values += skip
        first, differences = values + integer(members, 0), simd.zeros(_ONE)
        if weights and member_count == 2 and mode != at.COPY:  # a face: by far the most common
            second = values + integer(members, 1)
            for node in range(node_count):
                offset = integer(nodes, node)
                value = get(first + offset, lanes)
                jump = simd.subtract(get(second + offset, lanes), value)
                if mode == at.COMPARE:
                    differences = simd.multiply_add(jump, jump, differences)
                else:
                    weight = get(weights + skip + node * step + VECTOR, lanes)
                    value = simd.multiply_add(weight, jump, value)
                    put(first + offset, lanes, value)
                    put(second + offset, lanes, value)
            return int(simd.any_nonzero(differences))
        for node in range(node_count):
            offset = integer(nodes, node)
            value = get(first + offset, lanes) if weights else simd.zeros(_ONE)
            # Averaging the jumps, not the values, leaves equal copies exactly as they are.
            mean_jump = simd.zeros(_ONE)
            for member in range(member_count):
                jump = simd.subtract(get(values + integer(members, member) + offset, lanes), value)
                if mode == at.COMPARE:
                    differences = simd.multiply_add(jump, jump, differences)
                elif weights and mode == at.AVERAGE:
                    weight = get(weights + skip + node * step + member * VECTOR, lanes)
                    mean_jump = simd.multiply_add(weight, jump, mean_jump)
            if mode != at.COMPARE:
                value = simd.add(value, mean_jump)
                for member in range(member_count):
                    put(values + integer(members, member) + offset, lanes, value)
        return int(simd.any_nonzero(differences))

    return join


_join_masked, _join_ones, _join_twos, _join_fours = map(_group_kernel, (0, 1, 2, 4))


@inlined
def _join_by_mask(group: int, values: int, mode: int) -> int:
    return int(_join_masked(group, values, mode, 0, integer(group, at.MASK)))


@inlined
def _join_by_runs(group: int, values: int, mode: int) -> int:
    """Only AVX-512 has fast masks, so other processors take each run of lanes on its own."""
    mask, mismatch = integer(group, at.MASK), 0
    while mask:
        start = simd.trailing_zeros(mask)
        count = simd.trailing_zeros(~(mask >> start))
        if count >= 4:
            mismatch |= _join_fours(group, values, mode, start * WORD, (count - 4) * WORD)
        elif count >= 2:
            mismatch |= _join_twos(group, values, mode, start * WORD, (count - 2) * WORD)
        else:
            mismatch |= _join_ones(group, values, mode, start * WORD, 0)
        mask &= -1 << (start + count)
    return mismatch


# Makes the copies of a group equal; in COMPARE mode, returns nonzero if they are not.
_join_group = _join_by_mask if HAS_AVX512 else _join_by_runs


@inlined
def _joined_values(stage: int, join: int) -> int:
    buffer = at.SOURCE_AT if integer(join, at.JOIN_BUFFER) == at.SOURCE else at.TARGET_AT
    return int(integer(stage, buffer) + integer(join, at.JOIN_OFFSET))


@inlined
def row_product(starts: int, indices: int, factors: int, row: int, vector: int) -> float:
    """One row of a CSR matrix times a vector. Two sums hide the latency of the additions."""
    k, stop = integers(starts, row, 2)
    even, odd = 0.0, 0.0
    while k + 1 < stop:
        even += real(factors, k) * real(vector, integer(indices, k))
        odd += real(factors, k + 1) * real(vector, integer(indices, k + 1))
        k += 2
    if k < stop:
        even += real(factors, k) * real(vector, integer(indices, k))
    return even + odd


@kernel
def _run_recurrence(recurrence: int, values: int, work: int) -> None:
    entries, count, targets, starts, indices, factors, steps = integers(recurrence, 0, 7)
    for i in range(count):
        set_real(work, i, real(values, integer(entries, i)))
    for row in range(steps):
        set_real(work, integer(targets, row), row_product(starts, indices, factors, row, work))
    for i in range(count):
        set_real(values, integer(entries, i), real(work, i))


@inlined
def _link_pairs(link: int, count: int, values: int) -> None:
    """Average links of one distinct value and one copy, as on a face."""
    for _ in range(count):
        first, second = integers(link, 0, 2)
        sign, value = real(link, 3), real(values, first)
        value += real(link, 4) * (real(values, second) - sign * value)
        set_real(values, first, value)
        set_real(values, second, sign * value)
        link += 5 * WORD


@inlined
def _copy(formula: int, terms: int, distinct: int) -> float:
    """A copy's value, from the distinct values at that address."""
    value = 0.0
    for k in range(terms):
        value += real(formula, 2 * k + 1) * real(distinct, integer(formula, 2 * k))
    return value


@inlined
def _join_links(
    link: int, count: int, distinct: int, copies: int, terms: int, mode: int, values: int, work: int
) -> bool:
    differs, misfits, step = False, work + distinct * WORD, 2 * terms * WORD
    for _ in range(count):
        formulas = link + (distinct + copies) * WORD
        corrections = formulas + copies * step
        for i in range(distinct):
            set_real(work, i, real(values, integer(link, i)))
        for j in range(copies):
            expected = _copy(formulas + j * step, terms, work)
            misfit = real(values, integer(link, distinct + j)) - expected
            differs |= misfit != 0.0
            set_real(misfits, j, misfit)
        for i in range(distinct if mode == at.AVERAGE else 0):
            change = 0.0
            for j in range(copies):
                change += real(corrections, i * copies + j) * real(misfits, j)
            change += real(work, i)
            set_real(work, i, change)
            set_real(values, integer(link, i), change)
        for j in range(copies if mode != at.COMPARE else 0):
            set_real(values, integer(link, distinct + j), _copy(formulas + j * step, terms, work))
        link = corrections + distinct * copies * WORD
    return differs


@kernel
def _run_links(links: int, start: int, stop: int, values: int, scratch: int) -> int:
    mode, link, _, distinct, copies, terms = integers(links, at.LINK_MODE, 6)
    link += start * (distinct + copies * (1 + 2 * terms + distinct)) * WORD
    count, differs = stop - start, False
    # With constant sizes the loops unroll: those of a scalar, and then of a vector in 3D, each
    # between two elements and between four.
    if terms == 1 and distinct == 1 and copies == 1 and mode == at.AVERAGE:
        _link_pairs(link, count, values)
    elif terms == 1 and distinct == 1 and copies == 3 and mode == at.AVERAGE:
        _join_links(link, count, 1, 3, 1, at.AVERAGE, values, scratch)
    elif terms == 1 and distinct == 4 and copies == 2 and mode == at.AVERAGE:
        _join_links(link, count, 4, 2, 1, at.AVERAGE, values, scratch)
    elif terms == 1 and distinct == 4 and copies == 2 and mode == at.COMPARE:
        differs = _join_links(link, count, 4, 2, 1, at.COMPARE, values, scratch)
    elif terms == 1 and distinct == 5 and copies == 7 and mode == at.AVERAGE:
        _join_links(link, count, 5, 7, 1, at.AVERAGE, values, scratch)
    elif terms == 1 and distinct == 5 and copies == 7 and mode == at.COMPARE:
        differs = _join_links(link, count, 5, 7, 1, at.COMPARE, values, scratch)
    else:
        differs = _join_links(link, count, distinct, copies, terms, mode, values, scratch)
    return int(differs and mode == at.COMPARE)


@kernel
def join_blocks(
    stage: int, start: int, stop: int, owned_from: int, crossing: np.bool_, scratch: int
) -> int:
    """Join the groups and links that end in blocks start to stop: those that begin before the
    block `owned_from` if `crossing`, and otherwise the rest."""
    join, count = integers(integer(stage, at.PROGRAM), at.JOINS, 2)
    mismatch = 0
    for _ in range(count):
        values = _joined_values(stage, join)
        mode, groups, starts = integers(join, at.JOIN_MODE, 3)
        for index in range(integer(starts, start), integer(starts, stop)):
            group = groups + index * at.GROUP_WORDS * WORD
            if (integer(group, at.FIRST_BLOCK) < owned_from) == crossing:
                mismatch |= _join_group(group, values, mode)
        join += at.JOIN_WORDS * WORD
    links, count = integers(integer(stage, at.PROGRAM), at.LINKS, 2)
    for _ in range(count):
        buffer = at.SOURCE_AT if integer(links, at.LINK_BUFFER) == at.SOURCE else at.TARGET_AT
        starts, first_blocks = integers(links, at.LINK_STARTS, 2)
        for block in range(start, stop):
            low, high = integers(starts, block, 2)
            middle = high
            while middle > low and integer(first_blocks, middle - 1) < owned_from:
                middle -= 1
            low, high = (middle, high) if crossing else (low, middle)
            if low < high:
                mismatch |= _run_links(links, low, high, integer(stage, buffer), scratch)
        links += at.LINK_WORDS * WORD
    return mismatch


@kernel
def join_hanging_faces(stage: int, scratch: int) -> None:
    join, count = integers(integer(stage, at.PROGRAM), at.JOINS, 2)
    for _ in range(count):
        if integer(join, at.RECURRENCE):
            _run_recurrence(integer(join, at.RECURRENCE), _joined_values(stage, join), scratch)
        join += at.JOIN_WORDS * WORD


@kernel
def pack_halo(stage: int) -> None:
    halo = integer(integer(stage, at.PROGRAM), at.HALO)
    if halo:
        target, buffer = integer(stage, at.TARGET_AT), integer(halo, at.HALO_BUFFER)
        moves, count = integers(halo, at.PACKED, 2)
        for index in range(count):
            position, place = integers(moves, 2 * index, 2)
            set_real(buffer, place, real(target, position))


@kernel
def unpack_halo(stage: int, scratch: int) -> None:
    halo = integer(integer(stage, at.PROGRAM), at.HALO)
    if halo:
        target, buffer = integer(stage, at.TARGET_AT), integer(halo, at.HALO_BUFFER)
        moves, count, links, tables = integers(halo, at.UNPACKED, 4)
        first: Any = np.int64(0)  # A literal would get a compilation of its own.
        for _ in range(tables):
            _run_links(links, first, integer(links, at.LINK_COUNT), buffer, scratch)
            links += at.LINK_WORDS * WORD
        for index in range(count):
            position, place = integers(moves, 2 * index, 2)
            set_real(target, position, real(buffer, place))
