"""Classes of elements, so that a term costs time and memory only where it acts.

An element's signature says which of the components exist in it and, for each coefficient,
whether that is zero there and along which axes it varies. A block has the union of its elements'
signatures, and blocks with the same one share a routine. That is right for any order of the
elements, and fastest once `sorted_layout` has put like elements together.
"""

import functools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Bools, Ints
from sbpfdec.core.packing import Stored, rows_of
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.compiler import Compiler
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.operands import Operand
from sbpfdec.operators.kernels.routines import Code, Routine
from sbpfdec.operators.kernels.specialization import NONZERO, VARIES, Specializer

Bits = NDArray[np.uint8]

_MOST_CLASSES = 32  # Beyond that, compiling for the smallest ones costs more than it saves.


class Output(NamedTuple):
    """Write `node` to `operand`, or else its SUM or MAXIMUM. A reduction of zero writes nothing."""

    node: Node
    operand: Operand
    reduction: int | None = None


def compile_classes(
    layout: Layout, unknowns: Sequence[Operand], outputs: Sequence[Output], in_place: bool = False
) -> Code:
    """A routine for each class of blocks. An unknown is zero where its operand does not exist."""
    return Code(_routines(layout, unknowns, outputs, in_place))


def compile_apart(layout: Layout, unknowns: Sequence[Operand], outputs: Sequence[Output]) -> Code:
    """Like `compile_classes`, for outputs that mostly read different unknowns, as the parts of an
    energy do. Each part then has few classes, and is compiled once for each."""
    groups: list[tuple[set[int], list[Output]]] = []
    for output in outputs:
        read = ex.unknowns([output.node])
        linked = [group for group in groups if group[0] & read]
        groups = [group for group in groups if not group[0] & read]
        earlier = [one for _, members in linked for one in members]
        groups.append((read.union(*(used for used, _ in linked)), [*earlier, output]))
    parts = [_routines(layout, unknowns, members, in_place=False) for _, members in groups]
    numbers = np.zeros((layout.blocks, 1 + len(parts)), np.int64)
    for column, routines in enumerate(parts):
        for number, routine in enumerate(routines):
            numbers[routine.blocks, column] = number
    result = []
    for blocks in _equal_rows(numbers.view(np.uint8)):
        own = [
            routines[number] for routines, number in zip(parts, numbers[blocks[0]], strict=False)
        ]
        instructions = [one for routine in own for one in routine.instructions]
        result.append(Routine(blocks, instructions, max((one.scratch for one in own), default=0)))
    return Code(result)


def _routines(
    layout: Layout, unknowns: Sequence[Operand], outputs: Sequence[Output], in_place: bool
) -> list[Routine]:
    nodes = [one.node for one in outputs]
    used = {index: unknowns[index] for index in ex.unknowns(nodes)}
    operands = [*used.values(), *(one.operand for one in outputs)]
    present = [one.positions[:-1] >= 0 for one in operands if one.positions is not None]
    traits = {key: _by_block(layout, bits) for key, bits in _traits(layout, nodes).items()}
    routines = []
    for blocks in _classes(layout.blocks, present, list(traits.values())):
        slots = (blocks[:, None] * layout.lanes + np.arange(layout.lanes)).ravel()
        united = {key: int(np.bitwise_or.reduce(bits[blocks])) for key, bits in traits.items()}
        absent = {index for index, one in used.items() if not one.exists_in(blocks[0])}
        special = Specializer(layout, slots[slots < layout.count], united, absent)
        wanted = [one for one in outputs if one.operand.exists_in(blocks[0])]
        roots = [special(one.node) for one in wanted]
        compiler = Compiler(layout, blocks, unknowns, roots)
        for root, one in zip(roots, wanted, strict=True):
            if one.reduction is None:
                compiler.assign(root, one.operand)
            elif not ex.is_zero(root):
                compiler.reduce(one.reduction, root, one.operand)
        routines.append(compiler.finish(in_place))
    return routines


def supports(layout: Layout, rates: Sequence[Node], at_rest: Collection[int]) -> dict[int, Bools]:
    """For each of the components that start `at_rest`, the slots where it can ever be other than
    zero. They must not share values between elements."""
    nowhere = np.zeros(layout.count, dtype=bool)
    result = dict.fromkeys(at_rest, nowhere)

    @functools.cache
    def own(node: Node) -> Bools:
        if isinstance(node, ex.Signal):
            slots = node.profiles.coords[0] // layout.size(node.kinds)
            return np.bincount(slots, minlength=layout.count) > 0
        if (stored := _coefficient(node)) is None:
            return ~nowhere
        rows, numbers = rows_of(stored)
        return nowhere | np.atleast_1d(rows.any(tuple(range(1, rows.ndim))))[numbers]

    @functools.cache
    def support(node: Node) -> Bools:
        parts = [support(child) for child in node.children]
        if isinstance(node, ex.Unknown):
            return result.get(node.index, ~nowhere)
        if isinstance(node, ex.Pointwise):
            return np.asarray(nowhere | ex.may_be_nonzero(node.function, parts))
        if isinstance(node, ex.Sum):
            return functools.reduce(np.logical_or, parts, nowhere)
        return functools.reduce(np.logical_and, parts, own(node))

    while True:
        grown = {index: support(rates[index]) for index in result}
        if all((grown[index] == result[index]).all() for index in result):
            return result
        result |= grown
        support.cache_clear()


def sorted_layout(layout: Layout, rates: Sequence[Node], present: Mapping[int, Bools]) -> Layout:
    """A layout with like elements side by side, and with equal work for the ranks. It is the one
    given if that would gain little. `present` are the `supports`. This is collective."""
    world, traits = layout.world, _traits(layout, rates)
    rows = np.column_stack([np.zeros(layout.count, np.uint8), *present.values(), *traits.values()])
    classes = _equal_rows(rows)
    labels, costs = np.zeros((2, layout.mesh.n_elements))
    for slots in classes:
        labels[layout.elements[slots]] = _label(rows[slots[0]], 1 + len(present))
    labels = world.sum(labels)
    common = np.unique(labels, return_counts=True)[1].max()
    if common == len(labels):
        return layout
    if world.size == 1:
        # The blocks that hold anything unusual now, against the fewest that could.
        usual = labels[layout.elements[max(classes, key=len)[0]]]
        mixed = _by_block(layout, (labels[layout.elements] != usual).astype(np.uint8)).sum()
        if 10 * mixed <= layout.blocks or layout.lanes == 1 or layout.blocks == 1:
            return layout
        return layout.sorted_by(labels)
    for slots in classes:
        own = {key: int(bits[slots[0]]) for key, bits in traits.items()}
        absent = {index for index, where in present.items() if not where[slots[0]]}
        special = Specializer(layout, slots[:1], own, absent)
        roots = [special(rate) for index, rate in enumerate(rates) if index not in absent]
        unknowns = [Operand(at.SOURCE) for _ in rates]
        compiler = Compiler(layout, np.zeros(1, np.int64), unknowns, roots)
        for root in roots:
            compiler.assign(root, Operand(at.TARGET))
        costs[layout.elements[slots]] = compiler.finish().cost / layout.lanes
    return layout.sorted_by(labels, world.sum(costs))


def _label(signature: Bits, components: int) -> float:
    """A number that is the same on every rank. Simpler signatures come first, and those with the
    same components stay together."""
    label = 0
    for part in (signature[:components], signature[components:]):
        label = label << 10 | int(np.bitwise_count(part).sum()) % 2**10
        label = label << 16 | hash(tuple(part.tolist())) % 2**16
    return float(label)


def _coefficient(node: Node) -> Stored | None:
    if isinstance(node, ex.Map):
        return node.stored
    return node.values if isinstance(node, ex.Known) else None


def _traits(layout: Layout, roots: Iterable[Node]) -> dict[int, Bits]:
    """The traits of each coefficient in each slot, by the coefficient's `id`."""
    result = {}
    for stored in map(_coefficient, ex.walk(roots)):
        if stored is None or stored.ndim == 0 or id(stored) in result:
            continue
        values, numbers = rows_of(stored)
        nodes = tuple(range(1, values.ndim))
        bits = values.any(nodes) * NONZERO
        for axis in range(layout.dimension):
            if ex.varies(values, axis):
                bits |= (values != values.take([0], axis + 1)).any(nodes) * (VARIES << axis)
        result[id(stored)] = np.broadcast_to(np.asarray(bits, np.uint8)[numbers], layout.count)
    return result


def _by_block(layout: Layout, bits: Bits) -> Bits:
    return np.bitwise_or.reduceat(bits, np.arange(0, layout.count, layout.lanes))


def _classes(blocks: int, present: Sequence[Bools], traits: Sequence[Bits]) -> Iterator[Ints]:
    """The blocks of each class. The smallest classes merge if they have the same components."""
    rows = np.column_stack([np.zeros(blocks, np.uint8), *present, *traits])
    for members in sorted(_equal_rows(rows), key=len, reverse=True)[_MOST_CLASSES:]:
        rows[members, 1 + len(present) :] = 255
    return iter(_equal_rows(rows))


def _equal_rows(rows: Bits) -> list[Ints]:
    """The numbers of the rows, in groups of equal ones, by their first row."""
    whole = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel()
    order = np.argsort(whole, kind="stable")
    starts = np.flatnonzero(whole[order[1:]] != whole[order[:-1]]) + 1
    return sorted(np.split(order, starts), key=lambda members: int(members[0]))
