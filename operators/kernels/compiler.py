"""From expressions to the instructions that the kernels run on each block."""

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.instructions import (
    Apply,
    Code,
    Contract,
    Instruction,
    Operand,
    Reduce,
    Stream,
    with_scratch,
)
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import LANES, VECTOR, WORD
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.ownership import aligned_zeros
from sbpfdec.operators.kernels.tiles import tiling
from sbpfdec.operators.sbp.line import Factors, kind_after


class Compiler:
    """Collects instructions for the expressions `roots`, given where their `unknowns` lie."""

    def __init__(self, layout: Layout, unknowns: Sequence[Operand], roots: Sequence[Node]) -> None:
        self._layout, self._unknowns = layout, unknowns
        self._coefficients: list[Floats] = []
        self._instructions: list[Instruction] = []
        self._values: dict[object, Operand] = {}
        nodes = list(ex.walk(roots))
        self._uses: Counter[object] = Counter(child for node in nodes for child in node.children)
        self._uses.update(roots)
        self._uses.update((n.argument, n.factors) for n in nodes if isinstance(n, ex.Map))

    def assign(self, node: Node, output: Operand, addend: Operand | None = None) -> None:
        """output = node + addend."""
        if self._uses[node] > 1 or not isinstance(node, ex.Map | ex.Sum) or ex.is_zero(node):
            self._linear(self.value(node), node.kinds, (), np.ones(()), output, addend)
        else:
            self._compute(node, output, addend)

    def reduce(self, code: int, node: Node, output: Operand) -> None:
        values, length = self.value(node), self._bytes(node.kinds)
        self._instructions.append(Reduce(code=code, input=values, output=output, length=length))

    def value(self, node: Node) -> Operand:
        """Where `node` can be read, after computing it if need be."""
        if isinstance(node, ex.Unknown):
            return self._unknowns[node.index]
        if node not in self._values:
            if isinstance(node, ex.Map | ex.Sum) and not ex.is_zero(node):
                self._values[node] = self._temporary()
                self._compute(node, self._values[node], None)
            elif isinstance(node, ex.Pointwise):
                self._values[node] = self._pointwise(node)
            else:
                values = node.values if isinstance(node, ex.Known) else np.zeros(())
                self._values[node] = self._table(values, self._layout.shape(node.kinds))
        return self._values[node]

    def finish(self) -> Code:
        size = -(-self._bytes(self._layout.nodal) // VECTOR) * VECTOR
        return with_scratch(self._instructions, size)

    def _compute(self, node: ex.Map | ex.Sum, output: Operand, addend: Operand | None) -> None:
        if isinstance(node, ex.Sum):
            # A term that can simply be read comes first, where it needs no instruction.
            terms = sorted(node.terms, key=lambda term: not isinstance(term, ex.Unknown))
            if addend is None and isinstance(terms[0], ex.Unknown):
                addend = self.value(terms.pop(0))
            partial = self._temporary()
            for term in terms[:-1]:
                self.assign(term, partial, addend)
                addend = partial
            self.assign(terms[-1], output, addend)
            return
        argument, key = node.argument, (node.argument, node.factors)
        if not any(node.factors) and node.coefficient.ndim == 0 and node.coefficient == 1:
            self.assign(argument, output, addend)
        elif self._uses[key] > 1 and any(node.factors):
            if key not in self._values:
                shared = self._values[key] = self._temporary()
                self._linear(
                    self.value(argument), argument.kinds, node.factors, np.ones(()), shared
                )
            self._linear(self._values[key], node.kinds, (), node.coefficient, output, addend)
        else:
            source = self.value(argument)
            self._linear(source, argument.kinds, node.factors, node.coefficient, output, addend)

    def _linear(
        self,
        source: Operand,
        kinds: str,
        factors: tuple[Factors, ...],
        coefficient: Floats,
        output: Operand,
        addend: Operand | None = None,
    ) -> None:
        """output = coefficient * (the matrices applied to source) + addend."""
        steps = [(axis, product) for axis, product in enumerate(factors) if product] or [(0, ())]
        for number, (axis, product) in enumerate(steps, start=1):
            last = number == len(steps)
            scale = float(coefficient) if last and coefficient.ndim == 0 else 1.0
            result = output if last else self._temporary()
            instruction = self._one_direction(source, result, kinds, axis, product, scale)
            kinds = kinds[:axis] + kind_after(kinds[axis], product) + kinds[axis + 1 :]
            if last:
                per_node, table = ex.varies_in_elements(coefficient), None
                if coefficient.ndim:
                    shape = self._layout.shape(kinds) if per_node else None
                    table = self._table(coefficient, shape)
                instruction = dataclasses.replace(
                    instruction, coefficient=table, per_node=per_node, addend=addend
                )
            self._instructions.append(instruction)
            source = result

    def _one_direction(
        self,
        source: Operand,
        output: Operand,
        kinds: str,
        axis: int,
        product: Factors,
        scale: float,
    ) -> Instruction:
        shape = self._layout.shape(kinds)
        outer, inner = math.prod(shape[:axis]), math.prod(shape[axis + 1 :]) * self._layout.lanes
        row = inner * WORD
        if not product:
            return Stream(input=source, output=output, length=self._bytes(kinds), factor=scale)
        if product == ("diff",):
            return Stream(
                input=source,
                output=output,
                length=(shape[axis] - 1) * row,
                runs=outer,
                run_stride=shape[axis] * row,
                shift=row,
                factor=scale,
            )
        tiles = tiling(self._layout.lines[axis], product, outer, inner)
        name = f"{' '.join(product)} along {'xyz'[axis]}"
        return Contract(input=source, output=output, tiles=tiles, factor=scale, name=name)

    def _pointwise(self, node: ex.Pointwise) -> Operand:
        result, size = self._temporary(), self._bytes(node.kinds)
        arguments = [self.value(argument) for argument in node.arguments] or [result]
        first, second = arguments[0], arguments[-1]
        self._instructions.append(
            Stream(input=first, output=result, coefficient=second, per_node=True, length=size)
            if node.function == "multiply"
            else Apply(
                input=first, output=result, coefficient=second, function=node.function, length=size
            )
        )
        return result

    def _table(self, values: Floats, shape: tuple[int, ...] | None) -> Operand:
        """A coefficient in the kernels' order: at every node of `shape`, or one per element."""
        layout = self._layout
        key = (id(values), shape)
        if key not in self._values:
            same_everywhere = values.ndim == 0 or len(values) == 1
            count = layout.lanes if same_everywhere else layout.count
            full = np.broadcast_to(values, (count, *(shape or (1,) * layout.dimension)))
            blocks = layout.interleaved(full)
            if shape is None:
                blocks = np.broadcast_to(blocks.reshape(-1, layout.lanes), (len(blocks), LANES))
            table = aligned_zeros(blocks.size).reshape(blocks.shape)
            table[...] = blocks
            self._coefficients.append(values)  # Its id must stay taken.
            stride = 0 if same_everywhere else table[0].nbytes
            self._values[key] = Operand(at.CONSTANT, 0, stride, table)
        return self._values[key]

    def _temporary(self) -> Operand:
        """A new place in scratch, whose offset `finish` chooses."""
        return Operand(at.SCRATCH)

    def _bytes(self, kinds: str) -> int:
        return self._layout.size(kinds) * self._layout.lanes * WORD
