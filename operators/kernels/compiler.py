"""From the expressions of one class of blocks to the instructions that those blocks run."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.constants import Constants
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.instructions import (
    Call,
    Combine,
    Contract,
    Instruction,
    Reduce,
    Term,
)
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import VECTOR, WORD
from sbpfdec.operators.kernels.memory.layout import Layout, along
from sbpfdec.operators.kernels.memory.operands import Operand
from sbpfdec.operators.kernels.routines import Routine, place_temporaries, safe_in_place
from sbpfdec.operators.kernels.tiles import Stencil, View, stencil
from sbpfdec.operators.sbp.line import Factors, kind_after

_ONE = np.ones(())
_MOST_DISTRIBUTED = 3  # terms that each get a varying coefficient, rather than being added first


class _Summand(NamedTuple):
    """A part of a sum that is not yet computed: `coefficient` times the input as it is seen
    through `view`. At most one of the last three applies to the input too."""

    input: Operand
    view: View
    coefficient: Floats = _ONE
    shift: int = 0  # its difference from the values this far ahead
    multiplier: Operand | None = None  # its product with this; the coefficient is then 1
    contraction: tuple[int, Factors] | None = None  # a matrix along an axis

    @property
    def is_read(self) -> bool:
        return not (self.shift or self.multiplier or self.contraction)

    @property
    def is_input(self) -> bool:
        return self.is_read and self.view.is_plain and _is_one(self.coefficient)


class Compiler:
    """Collects the instructions for the expressions `roots` on `blocks`, given where the
    `unknowns` lie. Coefficients have a row for each element of those blocks, or just one."""

    def __init__(
        self, layout: Layout, blocks: Ints, unknowns: Sequence[Operand], roots: Sequence[Node]
    ) -> None:
        self._layout, self._blocks, self._unknowns = layout, blocks, unknowns
        self._constants = Constants(layout, blocks)
        self._instructions: list[Instruction] = []
        self._values: dict[object, Operand] = {}
        self._parts: dict[Operand, list[object]] = {}  # of the sums in scratch
        self._shapes: dict[Operand, tuple[int, ...]] = {}
        nodes = list(ex.walk(roots))
        self._uses: Counter[object] = Counter(child for node in nodes for child in node.children)
        self._uses.update(roots)
        self._uses.update((n.argument, n.factors) for n in nodes if isinstance(n, ex.Map))

    def assign(self, node: Node, output: Operand) -> None:
        self._shapes[output] = self._layout.shape(node.kinds)
        self._emit(self._summands(node), node.kinds, output)

    def reduce(self, code: int, node: Node, output: Operand) -> None:
        is_product = (
            code == at.SUM and isinstance(node, ex.Pointwise) and node.function == "multiply"
        )
        one = self._expanded(node)[0] if is_product else self._read(self._value(node), node.kinds)
        self._instructions.append(
            Reduce(
                code=code,
                input=one.input,
                multiplier=one.multiplier,
                output=output,
                length=self._bytes(node.kinds),
            )
        )

    def finish(self, in_place: bool = False) -> Routine:
        instructions = self._instructions
        if in_place:
            instructions = safe_in_place(instructions, self._copy)
        size = -(-self._bytes(self._layout.nodal) // VECTOR) * VECTOR
        return Routine(self._blocks, instructions, place_temporaries(instructions, size))

    def _value(self, node: Node) -> Operand:
        """Where `node` can be read, after computing it if need be."""
        if node not in self._values:
            self._values[node] = self._computed(self._expanded(node), node.kinds).input
        return self._values[node]

    def _summands(self, node: Node) -> list[_Summand]:
        """`node` as a sum. What has other uses too is computed, once."""
        if self._uses[node] <= 1 or isinstance(node, ex.Known) or ex.is_zero(node):
            return self._expanded(node)
        if isinstance(node, ex.Map) and not any(node.factors):
            return [self._read(self._value(node.argument), node.kinds, node.coefficient)]
        return [self._read(self._value(node), node.kinds)]

    def _expanded(self, node: Node) -> list[_Summand]:
        if isinstance(node, ex.Unknown):
            return [self._read(self._unknowns[node.index], node.kinds)]
        if isinstance(node, ex.Known):
            return [_Summand(*self._constants.compact(node.values))]
        if isinstance(node, ex.Sum):
            return [summand for term in node.terms for summand in self._summands(term)]
        if isinstance(node, ex.Pointwise):
            return [self._pointwise(node)]
        assert isinstance(node, ex.Map)
        key = (node.argument, node.factors)
        if self._uses[key] <= 1 or not any(node.factors):
            return self._scaled(self._mapped(node), node.kinds, node.coefficient)
        if key not in self._values:
            self._values[key] = self._computed(self._mapped(node), node.kinds).input
        return [self._read(self._values[key], node.kinds, node.coefficient)]

    def _pointwise(self, node: ex.Pointwise) -> _Summand:
        arguments = [self._value(argument) for argument in node.arguments]
        if node.function == "multiply":
            return self._read(arguments[0], node.kinds)._replace(multiplier=arguments[1])
        result, length = Operand(at.SCRATCH), self._bytes(node.kinds)
        for number, argument in enumerate(arguments):
            if length % VECTOR and argument.buffer != at.SCRATCH:  # Only scratch is rounded up.
                arguments[number] = Operand(at.SCRATCH)
                self._emit([self._read(argument, node.kinds)], node.kinds, arguments[number])
        self._instructions.append(
            Call(output=result, function=node.function, arguments=arguments, length=length)
        )
        return self._read(result, node.kinds)

    def _mapped(self, node: ex.Map) -> list[_Summand]:
        summands, kinds = self._summands(node.argument), node.argument.kinds
        steps = [(axis, factors) for axis, factors in enumerate(node.factors) if factors]
        # Contractions go first, where others may share them. Stencils then join the final sum.
        steps.sort(key=lambda step: stencil(self._layout.lines[step[0]], step[1]) is not None)
        for axis, factors in steps:
            summands = self._applied(summands, kinds, axis, factors)
            kinds = kinds[:axis] + kind_after(kinds[axis], factors) + kinds[axis + 1 :]
        return summands

    def _applied(
        self, summands: list[_Summand], kinds: str, axis: int, factors: Factors
    ) -> list[_Summand]:
        """A matrix along an axis. A sparse one becomes a summand for each diagonal."""
        layout = self._layout
        sparse = stencil(layout.lines[axis], factors)
        if sparse and sparse.is_diagonal:
            return self._scaled(summands, kinds, self._along(axis, sparse.weights[0]))
        # A lone element has its vectors along the last axis, so they cannot be gathered there.
        is_gathered = layout.lanes > 1 or axis < layout.dimension - 1
        if sparse and is_gathered and factors != ("diff",):
            if all(one.is_read for one in summands):
                direct = self._by_stencil(summands, axis, sparse)
                if len(direct) <= len(summands) + len(sparse.offsets):
                    return direct
            return self._by_stencil([self._scaled_input(summands, kinds)], axis, sparse)
        one = summands[0] if len(summands) == 1 else None
        if not (one and one.is_read and one.view.is_plain) or ex.varies(one.coefficient, axis):
            one = self._scaled_input(summands, kinds)
        if factors == ("diff",):
            shift = math.prod(one.view.shape[axis + 1 :]) * layout.lanes * WORD
            return [one._replace(shift=shift)]
        return [one._replace(contraction=(axis, factors))]

    def _by_stencil(self, summands: list[_Summand], axis: int, sparse: Stencil) -> list[_Summand]:
        result = []
        for offset, weights in zip(sparse.offsets, sparse.weights, strict=True):
            columns, factor = np.arange(offset, offset + len(weights)), self._along(axis, weights)
            for one in summands:
                coefficient = one.coefficient
                if ex.varies(coefficient, axis):
                    coefficient = coefficient.take(columns, axis + 1, mode="clip")
                coefficient = np.asarray(coefficient * factor)
                view = one.view.moved(axis, offset, len(weights))
                result.append(_Summand(one.input, view, coefficient))
        return _collected(result)

    def _scaled(self, summands: list[_Summand], kinds: str, factor: Floats) -> list[_Summand]:
        if _is_one(factor):
            return summands
        is_costly = ex.varies_in_elements(factor) and not _takes_cheaply(summands, factor)
        if is_costly or any(one.multiplier for one in summands):
            summands = [self._computed(summands, kinds)]
        return [one._replace(coefficient=np.asarray(one.coefficient * factor)) for one in summands]

    def _computed(self, summands: list[_Summand], kinds: str) -> _Summand:
        """The sum as something that can simply be read."""
        if len(summands) == 1 and summands[0].is_input:
            return summands[0]
        parts = [self._key(one) for one in summands]
        if (key := (kinds, *parts)) not in self._values:
            value = self._values[key] = Operand(at.SCRATCH)
            self._emit(summands, kinds, value)
            self._parts[value] = parts
        return self._read(self._values[key], kinds)

    def _key(self, one: _Summand) -> object:
        return *one[:2], self._constants.key(one.coefficient), *one[3:]

    def _folded(self, summands: list[_Summand]) -> list[_Summand]:
        """x + y + c (x + y) as (1 + c) (x + y), if the inner sum is at hand, as in a layer."""
        for one in reversed(summands):
            parts = self._parts.get(one.input, [])
            if 1 < len(parts) < len(summands) and one.is_read and one.view.is_plain:
                keys = [self._key(other) for other in summands]
                rest = [
                    other for other, key in zip(summands, keys, strict=True) if key not in parts
                ]
                if Counter(key for key in keys if key in parts) == Counter(parts):
                    return self._folded([*rest, one._replace(coefficient=_ONE)])
        return summands

    def _scaled_input(self, summands: list[_Summand], kinds: str) -> _Summand:
        """Like `_computed`, but a factor for each element stays outside, so that the rest can be
        shared."""
        if len(summands) != 1 or ex.varies_in_elements(factor := summands[0].coefficient):
            return self._computed(summands, kinds)
        bare = summands[0]._replace(coefficient=_ONE)
        return self._computed([bare], kinds)._replace(coefficient=factor)

    def _emit(self, summands: list[_Summand], kinds: str, output: Operand) -> None:
        """One pass for all light summands, and one for each contraction, which adds to it."""
        summands = self._folded(summands)
        light = _collected([one for one in summands if not one.contraction])
        heavy = [one for one in summands if one.contraction]
        while len(light) > at.MOST_TERMS:
            light[: at.MOST_TERMS] = [self._computed(light[: at.MOST_TERMS], kinds)]
        if not heavy:
            shape, lanes = self._layout.shape(kinds), self._layout.lanes
            terms = [self._term(one, shape) for one in light]
            self._instructions.append(Combine(output=output, terms=terms, shape=shape, lanes=lanes))
            return
        addend = self._computed(light, kinds).input if light else None
        for one in heavy:
            result = output if one is heavy[-1] else Operand(at.SCRATCH)
            self._instructions.append(self._contract(one, kinds, addend, result))
            addend = result

    def _term(self, one: _Summand, shape: tuple[int, ...]) -> Term:
        if one.multiplier:
            return Term(one.input, one.view, one.multiplier, one.view)
        varies = ex.varies_in_elements(one.coefficient)
        if (
            varies
            and not one.shift
            and (scalars := self._constants.scalars(one.coefficient, shape))
        ):
            return Term(one.input, one.view, scalars, has_scalars=True)
        table, view = self._constants.compact(one.coefficient)
        return Term(one.input, one.view, table, view if varies else None, one.shift)

    def _contract(
        self, one: _Summand, kinds: str, addend: Operand | None, output: Operand
    ) -> Contract:
        assert one.contraction
        (axis, factors), shape, coefficient = one.contraction, one.view.shape, one.coefficient
        per_node, table = ex.varies_in_elements(coefficient), None
        # With the sign in the matrix, the two terms of a curl share a table.
        scale = math.copysign(1, coefficient.flat[0]) if coefficient.ndim else float(coefficient)
        if per_node:
            table = self._constants.at_every_node(scale * coefficient, self._layout.shape(kinds))
        elif coefficient.ndim:
            table = self._constants.compact(scale * coefficient)[0]
        return Contract(
            output=output,
            input=one.input,
            line=self._layout.lines[axis],
            factors=factors,
            outer=math.prod(shape[:axis]),
            inner=math.prod(shape[axis + 1 :]) * self._layout.lanes,
            scale=scale,
            coefficient=table,
            per_node=per_node,
            addend=addend,
        )

    def _copy(self, output: Operand, source: Operand) -> Instruction:
        shape = self._shapes[output]
        terms = [self._term(_Summand(source, View.of(shape)), shape)]
        return Combine(output=output, terms=terms, shape=shape, lanes=self._layout.lanes)

    def _read(self, operand: Operand, kinds: str, coefficient: Floats = _ONE) -> _Summand:
        return _Summand(operand, View.of(self._layout.shape(kinds)), coefficient)

    def _along(self, axis: int, weights: Floats) -> Floats:
        if len(set(weights.tolist())) == 1:
            return np.asarray(weights[0])
        return along(axis, self._layout.dimension, weights)

    def _bytes(self, kinds: str) -> int:
        return self._layout.size(kinds) * self._layout.lanes * WORD


def _is_one(coefficient: Floats) -> bool:
    return coefficient.ndim == 0 and float(coefficient) == 1


def _takes_cheaply(summands: Sequence[_Summand], factor: Floats) -> bool:
    """Whether a varying factor on each summand costs less than a pass of its own over their sum."""
    if any(one.contraction for one in summands):
        return len(summands) == 1
    shapes = [one.coefficient.shape for one in summands if ex.varies_in_elements(one.coefficient)]
    # A small table that only gains a second axis stays in the cache.
    small = [s for s in shapes if np.broadcast_shapes(s, factor.shape)[1:].count(1) > 0]
    return len(summands) - len(small) <= _MOST_DISTRIBUTED


def _collected(summands: Sequence[_Summand]) -> list[_Summand]:
    """With the coefficients of like summands added."""
    result: dict[object, _Summand] = {}
    for number, one in enumerate(summands):
        key = number if one.multiplier else (one.input, one.view, one.shift)
        if key in result:
            one = one._replace(coefficient=np.asarray(result[key].coefficient + one.coefficient))
        result[key] = one
    return list(result.values())
