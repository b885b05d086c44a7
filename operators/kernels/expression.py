"""Expressions for one scalar component, each evaluated element by element.

A coefficient is an array [slot, node, ...] of size 1 along the axes where it is constant, or
has no axes if it is one number on every rank. The constructors fold chains of 1D matrices and
coefficients together, so that a derivative costs a single pass over an element.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.packing import Stored, packed, product, rows_of, unpacked
from sbpfdec.operators.sbp.line import Factors, Line, kind_after

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_ONE = np.ones(())
_ZERO_AT_ZERO = ("divide", "sin", "tan", "sqrt", "sinh", "tanh", "arctan", "absolute", "sign")


class Lines(Protocol):
    """What expressions need of a `Layout`: the 1D matrices of each direction."""

    lines: tuple[Line, ...]


@dataclass(frozen=True, eq=False)
class Node:
    kinds: str

    @property
    def children(self) -> tuple["Node", ...]:
        return ()


@dataclass(frozen=True, eq=False)
class Unknown(Node):
    """Component `index` of the state."""

    index: int


@dataclass(frozen=True, eq=False)
class Known(Node):
    values: Floats


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """`count` functions of time: `at(times)` has shape (len(times), count).

    A `separable` one is a single function that is the same on every rank.
    """

    count: int
    at: Callable[[Floats], Floats]
    separable: bool


@dataclass(frozen=True, eq=False)
class Signal(Node):
    """`profiles @ amplitudes(t)`; row `slot * size + node` of `profiles` is that node's."""

    profiles: "coo_array[np.float64, tuple[int, int]]"
    amplitudes: Amplitudes


@dataclass(frozen=True, eq=False)
class Pointwise(Node):
    function: str
    arguments: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.arguments


@dataclass(frozen=True, eq=False)
class Sum(Node):
    terms: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.terms


@dataclass(frozen=True, eq=False)
class Map(Node):
    """`coefficient` times a tensor product of 1D matrices applied to `argument`. The coefficient
    is `stored` packed if that saves memory."""

    argument: Node
    factors: tuple[Factors, ...]
    stored: Stored

    def __post_init__(self) -> None:
        vars(self)["stored"] = packed(self.stored)

    @property
    def coefficient(self) -> Floats:
        return unpacked(self.stored)

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.argument,)


@functools.cache
def zero(kinds: str) -> Node:
    return Sum(kinds, ())


def is_zero(node: Node) -> bool:
    return isinstance(node, Sum) and not node.terms


def varies(coefficient: Stored, axis: int) -> bool:
    return coefficient.ndim > 0 and coefficient.shape[axis + 1] > 1


def varies_in_elements(coefficient: Stored) -> bool:
    return coefficient.ndim > 1 and max(coefficient.shape[1:]) > 1


def may_be_nonzero(function: str, arguments: Sequence[Any]) -> Any:
    """Whether a pointwise function may be other than zero, given that of its arguments. These
    are truth values, or arrays of them."""
    if function == "multiply":
        return arguments[0] & arguments[1]
    if function in ("maximum", "minimum"):
        return arguments[0] | arguments[1]
    return arguments[0] if function in _ZERO_AT_ZERO else True


def total(kinds: str, terms: Iterable[Node]) -> Node:
    flat = tuple(n for term in terms for n in (term.terms if isinstance(term, Sum) else (term,)))
    return flat[0] if len(flat) == 1 else Sum(kinds, flat)


def scaled(node: Node, coefficient: Floats | float) -> Node:
    """The coefficient must be constant along the node's H directions."""
    factor = np.asarray(coefficient, dtype=np.float64)
    number = None if factor.ndim else float(factor)
    if is_zero(node) or number == 0:
        return zero(node.kinds)
    if number == 1:
        return node
    if isinstance(node, Map):
        return Map(node.kinds, node.argument, node.factors, product(node.stored, factor))
    if isinstance(node, Sum) and not varies_in_elements(factor):
        return total(node.kinds, (scaled(term, factor) for term in node.terms))
    return Map(node.kinds, node, ((),) * len(node.kinds), factor)


def applied(layout: Lines, node: Node, axis: int, factors: Factors) -> Node:
    """`node` with a product of 1D matrices applied along `axis`."""
    kinds = node.kinds[:axis] + kind_after(node.kinds[axis], factors) + node.kinds[axis + 1 :]
    if isinstance(node, Sum) and (not node.terms or _absorbs(node, axis)):
        return total(kinds, (applied(layout, term, axis, factors) for term in node.terms))
    if not isinstance(node, Map) or varies(node.stored, axis):
        node = Map(node.kinds, node, ((),) * len(kinds), _ONE)
    merged = list(node.factors)
    merged[axis] = layout.lines[axis].product(merged[axis], factors)
    if not node.factors[axis] and _absorbs(node.argument, axis):
        # Directions commute, so the matrices may go to where they merge with others.
        inner = applied(layout, node.argument, axis, factors)
        return Map(kinds, inner, node.factors, node.stored)
    return Map(kinds, node.argument, tuple(merged), node.stored)


def _absorbs(node: Node, axis: int) -> bool:
    """Whether `node` ends in matrices along `axis` that the next ones would merge with."""
    if isinstance(node, Sum):
        return any(_absorbs(term, axis) for term in node.terms)
    if not isinstance(node, Map) or varies(node.stored, axis):
        return False
    return bool(node.factors[axis]) or _absorbs(node.argument, axis)


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Every distinct node under `roots`."""
    seen: set[Node] = set()
    stack = list(roots)[::-1]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            stack.extend(node.children[::-1])
            yield node


def unknowns(roots: Iterable[Node]) -> set[int]:
    return {node.index for node in walk(roots) if isinstance(node, Unknown)}


def is_linear(roots: Iterable[Node]) -> bool:
    return not any(isinstance(node, Pointwise | Known) for node in walk(roots))


def has_weak_derivative(roots: Iterable[Node]) -> bool:
    """If so, the values on element faces mean nothing until they are joined."""
    maps = (node for node in walk(roots) if isinstance(node, Map))
    return any("diff_t" in factors for node in maps for factors in node.factors)


def substituted(layout: Lines, node: Node, replace: Callable[[Node], Node | None]) -> Node:
    """`node` with each part for which `replace` has an answer replaced; the rest stays shared."""
    done: dict[Node, Node] = {}

    def visit(old: Node) -> Node:
        if old not in done:
            done[old] = replace(old) or rebuild(old, tuple(map(visit, old.children)))
        return done[old]

    def rebuild(old: Node, children: tuple[Node, ...]) -> Node:
        if children == old.children:
            return old
        if isinstance(old, Pointwise):
            return Pointwise(old.kinds, old.function, children)
        if not isinstance(old, Map):
            return total(old.kinds, children)
        (new,) = children
        for axis, factors in enumerate(old.factors):
            if factors:
                new = applied(layout, new, axis, factors)
        return scaled(new, old.coefficient)

    return visit(node)


def norms(layout: Lines, node: Node, done: dict[Node, dict[int, Floats]]) -> dict[int, Floats]:
    """For each unknown, a bound in each element on how much the linear terms amplify it."""
    if node in done:
        return done[node]
    result: dict[int, Floats] = {}
    if isinstance(node, Unknown):
        result = {node.index: _ONE}
    elif isinstance(node, Sum):
        for term in node.terms:
            for index, bound in norms(layout, term, done).items():
                result[index] = result[index] + bound if index in result else bound
    elif isinstance(node, Map):
        rows, numbers = rows_of(node.stored)
        gain = np.abs(rows).max(axis=tuple(range(1, rows.ndim)))
        gain = gain[numbers] if rows.ndim else gain
        for one, kind, factors in zip(layout.lines, node.argument.kinds, node.factors, strict=True):
            gain = gain * one.norm(kind, factors)
        result = {i: gain * bound for i, bound in norms(layout, node.argument, done).items()}
    done[node] = result
    return result
