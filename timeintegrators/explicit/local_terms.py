"""Algebra on the terms of a rate that have no derivative, and so act at each node on their own."""

import dataclasses
import enum
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.operators.derham.products import integrated_axes
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sbp.line import Factors

# A small matrix at every node, by (row, column). Entries that are left out are zero.
NodalMatrix: TypeAlias = dict[tuple[int, int], Floats]


class Link(enum.Flag):
    """The ways in which an expression depends on a component."""

    LOCAL = enum.auto()
    DERIVATIVE = enum.auto()
    NONLINEAR = enum.auto()


def has_derivative(node: ex.Map) -> bool:
    return any("diff" in factors or "diff_t" in factors for factors in node.factors)


class Graph:
    """Inspects and rewrites expressions. Unlike `ex.substituted`, it leaves what they share
    shared, so that the kernels compute it once."""

    def __init__(self) -> None:
        self._links: dict[Node, dict[int, Link]] = {}
        self._rewritten: dict[tuple[Node, frozenset[Node]], Node] = {}

    def links(self, node: Node) -> dict[int, Link]:
        """How `node` depends on each component in it."""
        if node not in self._links:
            result = {node.index: Link.LOCAL} if isinstance(node, ex.Unknown) else {}
            for child in node.children:
                for index, link in self.links(child).items():
                    if isinstance(node, ex.Pointwise):
                        link |= Link.NONLINEAR
                    elif isinstance(node, ex.Map) and has_derivative(node):
                        link = link & ~Link.LOCAL | Link.DERIVATIVE
                    result[index] = result.get(index, link) | link
            self._links[node] = result
        return self._links[node]

    def at(self, node: Node, values: Mapping[int, Node]) -> Node:
        """`node` with some components replaced by `values`."""
        used = frozenset(values[index] for index in self.links(node) if index in values)
        if not used:
            return node
        if isinstance(node, ex.Unknown):
            return values[node.index]
        if (node, used) not in self._rewritten:
            children = [self.at(child, values) for child in node.children]
            self._rewritten[node, used] = _with_children(node, children)
        return self._rewritten[node, used]


def rewritten(nodes: Mapping[int, Node], replace: Callable[[Node], Node | None]) -> dict[int, Node]:
    """The `nodes` with each part for which `replace` has an answer replaced."""
    done: dict[Node, Node] = {}

    def visit(old: Node) -> Node:
        if old not in done:
            done[old] = replace(old) or _with_children(old, [visit(one) for one in old.children])
        return done[old]

    return {index: visit(node) for index, node in nodes.items()}


def linear_in(node: Node, values: Mapping[int, Node], local: bool = False) -> Node:
    """The terms of `node` that are linear in some components, at their `values`; with `local`,
    only those without derivatives."""

    def replace(part: Node) -> Node | None:
        if isinstance(part, ex.Unknown) and part.index in values:
            return values[part.index]
        if isinstance(part, ex.Map) and local and has_derivative(part):
            return ex.zero(part.kinds)
        return None if isinstance(part, ex.Map | ex.Sum) else ex.zero(part.kinds)

    return rewritten({0: node}, replace)[0]


def _with_children(node: Node, children: Sequence[Node]) -> Node:
    if tuple(children) == node.children:
        return node
    if isinstance(node, ex.Pointwise):
        return dataclasses.replace(node, arguments=tuple(children))
    if isinstance(node, ex.Map):
        is_zero = ex.is_zero(children[0])
        return ex.zero(node.kinds) if is_zero else dataclasses.replace(node, argument=children[0])
    return added(node.kinds, children)


def added(kinds: str, terms: Sequence[Node]) -> Node:
    """A sum that keeps each of its terms whole."""
    kept = tuple(term for term in terms if not ex.is_zero(term))
    return kept[0] if len(kept) == 1 else ex.Sum(kinds, kept)


def multiple(node: Node, factor: Floats | float) -> Node:
    """A product that keeps `node` whole. The factor must be constant along its H directions."""
    values = np.asarray(factor, dtype=np.float64)
    if ex.is_zero(node) or (values.ndim == 0 and values == 1):
        return node
    return ex.Map(node.kinds, node, ((),) * len(node.kinds), values)


def coefficients(node: Node) -> dict[int, Floats]:
    """The factor of each component in the local, linear terms of `node`, at every node.

    Taking point values and projecting them back count as the identity, which they are unless a
    coefficient varies in between.
    """
    if isinstance(node, ex.Unknown):
        return {node.index: np.ones(())}
    result: dict[int, Floats] = {}
    if isinstance(node, ex.Sum):
        for term in node.terms:
            for index, values in coefficients(term).items():
                result[index] = (
                    np.add(*_aligned(result[index], values)) if index in result else values
                )
    elif isinstance(node, ex.Map) and not has_derivative(node) and not _is_narrow_part(node):
        result = {
            i: np.multiply(*_aligned(node.coefficient, c))
            for i, c in coefficients(node.argument).items()
        }
    return result


def _aligned(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Where one coefficient is given on the intervals and the other at the nodes, the means."""
    for axis in range(1, min(first.ndim, second.ndim)):
        if first.shape[axis] > second.shape[axis] > 1:
            first = (np.delete(first, 0, axis) + np.delete(first, -1, axis)) / 2
        elif second.shape[axis] > first.shape[axis] > 1:
            second = (np.delete(second, 0, axis) + np.delete(second, -1, axis)) / 2
    return first, second


def _projected_axes(layout: Layout, kinds: str, weight: Floats) -> list[int]:
    """The H directions along which `weight` varies from node to node."""
    return [
        axis
        for axis in integrated_axes(kinds)
        if ex.varies(weight, axis) and weight.shape[axis + 1] == layout.lines[axis].points
    ]


def loop_matrix(rates: Mapping[int, Node], loop: Sequence[int]) -> NodalMatrix:
    """The `coefficients` with which the components of a loop act on each other."""
    return {(i, j): c for i in loop for j, c in coefficients(rates[i]).items() if j in loop}


def is_inexact(layout: Layout, rates: Mapping[int, Node], matrix: NodalMatrix) -> Bools:
    """For each element, whether the loop of this `matrix` passes through a projection that loses
    something. Its terms then act on a whole line of nodes, and only nearly node by node."""
    result = np.zeros((), bool)
    for (i, j), values in matrix.items():
        result = result | _takes_projection(layout, rates[i].kinds, values)
        if rates[i].kinds != rates[j].kinds and "H" in rates[i].kinds:
            result = result | (_is_nonzero(values) & _is_nonzero(matrix.get((j, i), values)))
    return result


def by_element(values: Floats) -> Floats:
    """The largest magnitude in each element."""
    return np.asarray(np.abs(values).max(axis=tuple(range(1, values.ndim)), keepdims=True))


def _is_nonzero(values: Floats) -> Bools:
    return np.asarray(by_element(values) > 0)


def _takes_projection(layout: Layout, kinds: str, weight: Floats) -> Bools:
    axes = tuple(axis + 1 for axis in _projected_axes(layout, kinds, weight))
    if not axes:
        return np.zeros((), bool)
    spread = np.ptp(weight, axis=axes, keepdims=True)
    return np.asarray(by_element(spread) > 1e-14 * by_element(weight))


def _is_narrow_part(node: ex.Map) -> bool:
    """It vanishes on smooth fields."""
    return any("narrow" in factors for factors in node.factors)


def inverse(matrix: NodalMatrix, indices: Sequence[int]) -> NodalMatrix:
    """By Gauss–Jordan elimination. The pivots of a passive medium are at least 1."""
    result = dict(matrix)
    for k in indices:
        pivot = np.asarray(1 / result.pop((k, k)))
        row = {j: result.pop((k, j)) * pivot for j in indices if (k, j) in result}
        column = {i: result.pop((i, k)) for i in indices if (i, k) in result}
        for i, factor in column.items():
            for j, entry in row.items():
                result[i, j] = result.get((i, j), np.zeros(())) - factor * entry
            result[i, k] = -factor * pivot
        result |= {(k, j): entry for j, entry in row.items()} | {(k, k): pivot}
    return result


def weighted(layout: Layout, node: Node, weight: Floats) -> Node:
    """`node` times a coefficient that is given at the nodes.

    Where `node` is a projection of point values, those are multiplied before it. That costs no
    second projection, and keeps σ / (1 + σ dt / 2) below 2 / dt, as stability needs.
    """
    axes = _projected_axes(layout, node.kinds, weight)
    if not axes:
        return multiple(node, weight) if isinstance(node, ex.Sum) else ex.scaled(node, weight)
    if isinstance(node, ex.Sum):
        return added(node.kinds, [weighted(layout, term, weight) for term in node.terms])
    mean = weight.mean(axis=tuple(axis + 1 for axis in axes), keepdims=True)
    # Exact where the weight is constant, so that the kernels can leave out what follows.
    first = weight[
        (slice(None), *(slice(1 if a in axes else None) for a in range(len(node.kinds))))
    ]
    is_constant = (weight == first).all(axis=tuple(axis + 1 for axis in axes), keepdims=True)
    mean = np.where(is_constant, first, mean)
    if isinstance(node, ex.Map) and any(node.factors) and not has_derivative(node):
        if _is_narrow_part(node):
            return ex.scaled(node, mean)
        blocking = (f for a, f in enumerate(node.factors) if ex.varies(weight, a) and f)
        if all(factors[0] == "test" for factors in blocking):
            return dataclasses.replace(node, argument=weighted(layout, node.argument, weight))
    nodal = "".join("L" if axis in axes else kind for axis, kind in enumerate(node.kinds))
    rest = converted(layout, multiple(converted(layout, node, nodal), weight - mean), node.kinds)
    return added(node.kinds, [multiple(node, mean), rest])


def converted(layout: Layout, node: Node, kinds: str) -> Node:
    """`node` as point values or integrals along each direction, on the unit element."""
    for axis, (old, new) in enumerate(zip(node.kinds, kinds, strict=True)):
        if old != new and not ex.is_zero(node):
            factors: list[Factors] = [()] * len(kinds)
            factors[axis] = ("values",) if new == "L" else ("test", "mass_inverse")
            changed = node.kinds[:axis] + new + node.kinds[axis + 1 :]
            node = ex.Map(changed, node, tuple(factors), np.ones(()))
    return ex.zero(kinds) if ex.is_zero(node) else node
