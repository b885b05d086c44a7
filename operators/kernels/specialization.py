"""Expressions as they are in some of the elements, where many of their terms vanish or merge."""

import itertools
from collections.abc import Collection, Hashable, Mapping

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.packing import Packed, Stored, rows_of
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.tiles import stencil

# The traits of a coefficient in an element. Bit `VARIES << axis` is set if it varies along that.
NONZERO, VARIES = 1, 2

_ROUNDING = 1e-14


class Specializer:
    """Maps each node to its simplest form in the elements at `slots`.

    `traits` are those of each coefficient there, by its `id`; the `absent` unknowns are zero.
    The coefficients of the results have a row for each of `slots`, or just one. Equal parts of
    the results are the same object, so that they are computed once.
    """

    def __init__(
        self, layout: Layout, slots: Ints, traits: Mapping[int, int], absent: Collection[int]
    ) -> None:
        self._layout, self._slots, self._traits, self._absent = layout, slots, traits, absent
        self._done: dict[Node, Node] = {}
        self._simplest: dict[Node, Node] = {}
        self._known: dict[Hashable, Node] = {}

    def __call__(self, node: Node) -> Node:
        if node not in self._done:
            self._done[node] = self._simplified(self._restricted(node))
        return self._done[node]

    def _restricted(self, node: Node) -> Node:
        nothing = ex.zero(node.kinds)
        if isinstance(node, ex.Unknown):
            return nothing if node.index in self._absent else node
        if isinstance(node, ex.Known):
            is_nonzero = self._is_nonzero(node.values)
            return ex.Known(node.kinds, self._values(node.values)) if is_nonzero else nothing
        if isinstance(node, ex.Sum):
            return ex.total(node.kinds, map(self, node.terms))
        if isinstance(node, ex.Pointwise):
            arguments = tuple(map(self, node.arguments))
            if not ex.may_be_nonzero(node.function, [not ex.is_zero(one) for one in arguments]):
                return nothing
            return ex.Pointwise(node.kinds, node.function, arguments)
        if not isinstance(node, ex.Map):
            return nothing  # A signal is added apart from the instructions.
        if not self._is_nonzero(node.stored) or ex.is_zero(result := self(node.argument)):
            return nothing
        for axis, factors in enumerate(node.factors):
            if factors:
                result = ex.applied(self._layout, result, axis, factors)
        return ex.scaled(result, self._values(node.stored))

    def _is_nonzero(self, stored: Stored) -> bool:
        return bool(self._traits[id(stored)] & NONZERO if stored.ndim else stored)

    def _values(self, stored: Stored) -> Floats:
        values, numbers = rows_of(stored)
        if values.ndim == 0:
            return values
        traits = self._traits[id(stored)]
        cut = (slice(None if traits & VARIES << axis else 1) for axis in range(values.ndim - 1))
        rows = self._slots if isinstance(numbers, slice) else numbers[self._slots]
        values = values[(rows if len(values) > 1 else slice(None), *cut)]
        if len(values) == 1 or (values == values[0]).all():
            values = values[:1].copy()
        return values.reshape(()) if values.size == 1 else values

    def _simplified(self, node: Node) -> Node:
        if node not in self._simplest:
            result = self._rebuilt(node)
            self._simplest[node] = result = self._known.setdefault(_key(result), result)
            self._simplest[result] = result
        return self._simplest[node]

    def _rebuilt(self, node: Node) -> Node:
        if isinstance(node, ex.Sum):
            terms = [self._simplified(term) for term in node.terms]
            while len(terms) > 1 and self._merge_two(terms):
                pass
            return ex.total(node.kinds, terms)
        if not isinstance(node, ex.Map):
            return node
        argument = self._simplified(node.argument)
        if not any(node.factors) and node.stored.ndim == 0:
            # Widths that cancel leave a factor that only rounding tells from 1.
            if abs(node.coefficient - 1) <= 2 * np.finfo(float).eps:
                return argument
            if isinstance(argument, ex.Map | ex.Sum):
                return self._simplified(ex.scaled(argument, node.coefficient))
        return ex.Map(node.kinds, argument, node.factors, node.stored)

    def _merge_two(self, terms: list[Node]) -> bool:
        maps = [(i, t) for i, t in enumerate(terms) if isinstance(t, ex.Map) and any(t.factors)]
        for merge in (self._whole_mass, self._common_matrices):
            for (i, first), (j, second) in itertools.combinations(maps, 2):
                if merged := merge(first, second):
                    terms[i] = self._simplified(merged)
                    del terms[j]
                    return True
        return False

    def _whole_mass(self, first: ex.Map, second: ex.Map) -> Node | None:
        """The narrow and the collocated part of a mass matrix, if they have one coefficient."""
        axes = [a for a, factors in enumerate(first.factors) if factors != second.factors[a]]
        if first.argument is not second.argument or len(axes) != 1:
            return None
        (axis,) = axes
        pairs = list(itertools.zip_longest(first.factors[axis], second.factors[axis]))
        if [{a, b} for a, b in pairs if a != b] != [{"narrow", "collocated"}]:
            return None
        gap = np.abs(first.coefficient - second.coefficient)
        if (gap > _ROUNDING * np.abs(first.coefficient)).any():
            return None
        factors = list(first.factors)
        whole = tuple(a if a == b else "mass" for a, b in pairs)
        factors[axis] = self._layout.lines[axis].product((), whole)
        return ex.Map(first.kinds, first.argument, tuple(factors), first.coefficient)

    def _common_matrices(self, first: ex.Map, second: ex.Map) -> Node | None:
        """a M x + b M y as M (a x + b y), for the costly matrices M that both apply."""
        common = tuple(
            factors
            if factors
            and factors == second.factors[axis]
            and not stencil(self._layout.lines[axis], factors)
            and not (ex.varies(first.stored, axis) or ex.varies(second.stored, axis))
            else ()
            for axis, factors in enumerate(first.factors)
        )
        if not any(common):
            return None
        parts = []
        for one in (first, second):
            rest = one.argument
            for axis, factors in enumerate(one.factors):
                if factors and not common[axis]:
                    rest = ex.applied(self._layout, rest, axis, factors)
            parts.append(ex.scaled(rest, one.coefficient))
        return ex.Map(first.kinds, ex.total(parts[0].kinds, parts), common, np.ones(()))


def _key(node: Node) -> Hashable:
    """Equal for nodes that compute the same from the same children."""
    if isinstance(node, ex.Map):
        return node.argument, node.factors, node.stored.shape, _digest(node.stored)
    if isinstance(node, ex.Pointwise):
        return node.kinds, node.function, node.arguments
    return (node.kinds, node.terms) if isinstance(node, ex.Sum) else node


def _digest(values: Stored) -> bytes | int:
    """Large arrays are not worth comparing."""
    return id(values) if isinstance(values, Packed) or values.size > 2**16 else values.tobytes()
