"""Products of a field's components with matrices of coefficients, in boxes and curved elements."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.derham.coefficients import Weight, entry
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory import geometry
from sbpfdec.operators.kernels.memory.layout import Layout

Matrix: TypeAlias = list[list[Floats]]  # of coefficients

# What stands to the left and to the right of a physical weight, to give its counterpart on the box.
_SANDWICHES: dict[str, tuple[Callable[[str, Floats], Floats] | None, ...]] = {
    "values": (None, geometry.pushforward),
    "coefficients": (geometry.pullback, geometry.pushforward),
    "load": (geometry.load_map, geometry.pushforward),
    "projection": (geometry.pullback, None),
    "load of values": (geometry.load_map, None),
    "load of load": (geometry.load_map, lambda s, a: geometry.inverses(geometry.load_map(s, a))),
    "values of load": (None, lambda s, a: geometry.inverses(geometry.load_map(s, a))),
}
_COMMUTING = ("coefficients", "load of load")  # These leave a scalar as it is.


def integrated_axes(kinds: str) -> list[int]:
    return [axis for axis, kind in enumerate(kinds) if kind == "H"]


def point_values(layout: Layout, node: Node) -> Node:
    for axis in integrated_axes(node.kinds):
        node = ex.scaled(ex.applied(layout, node, axis, ("values",)), 1 / layout.widths[axis])
    return node


def projected(layout: Layout, values: Node, kinds: str) -> Node:
    """The L2 projection of point values, element by element."""
    for axis in integrated_axes(kinds):
        values = ex.applied(layout, values, axis, ("test", "mass_inverse"))
        values = ex.scaled(values, layout.widths[axis])
    return values


def _narrow_part(layout: Layout, node: Node) -> Node:
    """M⁻¹(M − M_collocated) node, with the difference of tensor products telescoped."""
    terms = []
    for axis in integrated_axes(node.kinds):
        if layout.lines[axis].is_narrow:
            terms.append(ex.applied(layout, node, axis, ("narrow", "mass_inverse")))
            node = ex.applied(layout, node, axis, ("collocated", "mass_inverse"))
    return ex.total(node.kinds, terms)


def _is_constant_along_integrals(coefficient: Floats, kinds: str) -> bool:
    return not any(ex.varies(coefficient, axis) for axis in integrated_axes(kinds))


def as_matrix(weight: Weight, size: int) -> Matrix:
    return [[entry(weight, i, j) for j in range(size)] for i in range(size)]


def composed(outer: Matrix, inner: Matrix) -> Matrix:
    """The product, in which a factor and its inverse cancel exactly."""

    def dot(row: Sequence[Floats], column: Sequence[Floats]) -> Floats:
        terms = [a * b for a, b in zip(row, column, strict=True) if not (_is(a, 0) or _is(b, 0))]
        total = np.asarray(sum(terms), dtype=np.float64)
        first = total.flat[0]
        is_unit = abs(abs(first) - 1) < 1e-15 and np.abs(total - first).max() < 1e-15
        return np.asarray(np.sign(first)) if is_unit else total

    return [[dot(row, column) for column in zip(*inner, strict=True)] for row in outer]


def pointwise_product(layout: Layout, matrix: Matrix, values: Sequence[Node]) -> list[Node]:
    return [ex.total(layout.nodal, map(ex.scaled, values, row)) for row in matrix]


def mass_product(layout: Layout, matrix: Matrix, nodes: Sequence[Node]) -> list[Node]:
    """M⁻¹ M' `nodes` on the box, for its mass matrix M and the one M' with the weight `matrix`."""
    values, result = functools.cache(functools.partial(point_values, layout)), []
    for i, node in enumerate(nodes):
        row = list(matrix[i])
        if _is_constant_along_integrals(row[i], node.kinds):
            direct, row[i] = ex.scaled(node, row[i]), np.zeros(())
        else:
            # The slowest medium in the element decides how far spurious modes must move up.
            smallest = row[i].min(axis=tuple(range(1, row[i].ndim)), keepdims=True)
            direct = ex.scaled(_narrow_part(layout, node), smallest)
        terms = [ex.scaled(values(n), c) for n, c in zip(nodes, row, strict=True) if not _is(c, 0)]
        products = ex.total(layout.nodal, terms)
        parts = [direct, projected(layout, products, node.kinds)] if terms else [direct]
        result.append(ex.total(node.kinds, parts))
    return result


def on_box(layout: Layout, space: str, purpose: str, weight: Matrix) -> Matrix:
    """A physical `weight` combined with the metric, for one of the purposes in `_SANDWICHES`."""
    curved = layout.geometry
    if curved is None or not len(curved.slots):
        return weight
    is_unit = all(_is(one, i == j) for i, row in enumerate(weight) for j, one in enumerate(row))
    if is_unit and (space, purpose) in curved.products:
        return curved.products[space, purpose]
    if purpose in _COMMUTING and _is_scalar(curved.curved_part(weight)):
        return weight
    left, right = ([one(space, curved.frame)] if one else [] for one in _SANDWICHES[purpose])
    product = functools.reduce(np.matmul, [*left, curved.curved_part(weight), *right])
    result = curved.merged(product, weight)
    if is_unit:
        curved.products[space, purpose] = result
    return result


def is_plain(layout: Layout, weight: Matrix) -> bool:
    """Whether the weight commutes with the metric. In each curved element it must be constant,
    diagonal, and the same for the components that the element's map mixes."""
    curved, nodes = layout.geometry, tuple(range(1, layout.dimension + 1))
    if curved is None or not len(curved.slots):
        return True
    rows = [[one[curved.slots] if one.ndim and len(one) > 1 else one for one in r] for r in weight]
    if any(row[i].ndim and np.ptp(row[i], axis=nodes).any() for i, row in enumerate(rows)):
        return False
    return not any(
        rows[i][k].any() or ((rows[i][i] != rows[k][k]) & curved.mixes[..., i, k]).any()
        for i, k in itertools.permutations(range(len(rows)), 2)
    )


def _is_scalar(matrices: Floats) -> bool:
    return bool((matrices == matrices[..., :1, :1] * np.eye(matrices.shape[-1])).all())


def _is(coefficient: Floats, value: float) -> bool:
    return coefficient.ndim == 0 and bool(coefficient == value)
