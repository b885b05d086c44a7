"""Central finite difference SBP operators with a diagonal norm and the smallest closures.

The family is that of B. Strand, J. Comput. Phys. 110 (1994) 47-67. With unit spacing `D = W⁻¹Q`.
Q holds the central stencil of order 2p, except in its corners. These and the boundary weights
are derived here from `Q + Qᵀ = diag(-1, 0, ..., 0, 1)` and `D xᵏ = k xᵏ⁻¹` for k ≤ p.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from itertools import combinations

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.checks import finite, integer
from sbpfdec.operators.sbp.sbp_operator import SBPOperator, check_size

# The entries of Q that the conditions leave free, at the values behind the tables of Bach et al.,
# "SBP-FDEC: Summation-by-Parts Finite Difference Exterior Calculus".
_FREE_ENTRIES: dict[int, dict[tuple[int, int], float]] = {
    2: {},
    4: {},
    6: {(4, 5): 0.7049084023584565},
    8: {(5, 6): 0.7351467889235983, (5, 7): -0.13472469909397655, (6, 7): 0.76245488095614455},
}

# From the compatible second derivatives of K. Mattsson, J. Sci. Comput. 51 (2012) 650-682.
_NARROW_COEFFICIENTS: dict[int, dict[int, float]] = {
    2: {2: 4},
    4: {3: 18, 4: 144},
    6: {4: 80, 5: 600, 6: 3600},
    8: {5: 350, 6: 2520, 7: 14700, 8: 78400},
}


def strand(
    order: int, points: int, free_parameters: float | Sequence[float] | None = None
) -> SBPOperator:
    """The operator of interior `order` 2, 4, 6 or 8, and half that at the ends, on `points` nodes.

    `free_parameters` replaces the free entries of `Q = WD`, counted from 0: `Q[4,5]` for order 6,
    and `Q[5,6]`, `Q[5,7]`, `Q[6,7]` for order 8.
    """
    order = integer("order", order)
    if order not in _FREE_ENTRIES:
        raise ValueError(f"order must be 2, 4, 6 or 8, got {order}")
    points = integer("points", points)
    closure = _closure_size(order)
    if points < 2 * closure:
        raise ValueError(f"points must be at least {2 * closure} for order {order}, got {points}")
    check_size(points)
    end_weights, end_rows = _closure(order, _free_values(order, free_parameters))

    intervals = points - 1
    weights = np.ones(points)
    weights[:closure], weights[-closure:] = end_weights, end_weights[::-1]
    derivative = np.zeros((points, points))
    interior = np.arange(closure, points - closure)
    for offset, value in _stencil(order).items():
        derivative[interior, interior + offset] = float(value * intervals)
        derivative[interior, interior - offset] = -float(value * intervals)
    reach = end_rows.shape[1]
    derivative[:closure, :reach] = intervals * end_rows
    derivative[-closure:, -reach:] -= intervals * end_rows[::-1, ::-1]
    return SBPOperator(
        np.arange(points) / intervals,
        weights / intervals,
        derivative,
        name=f"strand order {order}",
        narrow_coefficients=_NARROW_COEFFICIENTS[order],
    )


def _closure_size(order: int) -> int:
    return 1 if order == 2 else order


def _free_values(order: int, given: object) -> tuple[Fraction, ...]:
    entries = _FREE_ENTRIES[order]
    if given is None:
        given = entries.values()
    values = [given]
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        values = list(given)
    if len(values) != len(entries):
        names = ", ".join(f"Q[{i},{j}]" for i, j in entries) or "it has no free entries"
        raise ValueError(
            f"free_parameters must have length {len(entries)} for order {order} ({names}), "
            f"got {given!r}"
        )
    return tuple(Fraction(finite("each of free_parameters", value)) for value in values)


@cache
def _stencil(order: int) -> dict[int, Fraction]:
    """The central difference's coefficients at positive offsets."""
    p = order // 2
    return {
        k: Fraction((-1) ** (k + 1) * math.comb(order, p + k), k * math.comb(order, p))
        for k in range(1, p + 1)
    }


@lru_cache(maxsize=64)
def _closure(order: int, free_values: tuple[Fraction, ...]) -> tuple[Floats, Floats]:
    """The boundary weights and the boundary rows of D, exact until the final rounding."""
    size = _closure_size(order)
    solution = [
        Fraction(constant - sum(c * x for c, x in zip(free, free_values, strict=True)), pivot)
        for pivot, *free, constant in _solved_conditions(order)
    ]
    weights = solution[:size]
    q = _known_part(order)
    for (i, j), value in zip(_corner_entries(order), [*solution[size:], *free_values], strict=True):
        q[i][j], q[j][i] = value, -value
    rows = [[float(value / w) for value in row] for row, w in zip(q, weights, strict=True)]
    return np.array([float(w) for w in weights]), np.array(rows)


def _corner_entries(order: int) -> list[tuple[int, int]]:
    """The positions above the diagonal in the corner of Q, the free ones last."""
    return sorted(
        combinations(range(_closure_size(order)), 2), key=_FREE_ENTRIES[order].__contains__
    )


def _known_part(order: int) -> list[list[Fraction]]:
    """The boundary rows of Q without the antisymmetric part of the corner."""
    size = _closure_size(order)
    q = [[Fraction(0)] * (size + order // 2) for _ in range(size)]
    q[0][0] = Fraction(-1, 2)
    for offset, value in _stencil(order).items():
        for i in range(size - offset, size):
            q[i][i + offset] = value
    return q


@cache
def _solved_conditions(order: int) -> list[list[int]]:
    """For each weight, then each fixed corner entry: `[a, *b, c]` with `a x + b · free = c`."""
    size, entries = _closure_size(order), _corner_entries(order)
    equations = []
    for i, known in enumerate(_known_part(order)):
        for k in range(order // 2 + 1):
            # Row i of Q xᵏ - k W xᵏ⁻¹ = 0, scaled to integers.
            weights = [-k * i ** (k - 1) if k and j == i else 0 for j in range(size)]
            corner = [b**k if a == i else -(a**k) if b == i else 0 for a, b in entries]
            constant = -sum(value * j**k for j, value in enumerate(known) if value)
            row = [constant.denominator * c for c in weights + corner]
            equations.append([*row, constant.numerator])
    fixed = size + len(entries) - len(_FREE_ENTRIES[order])
    _eliminate(equations, fixed)
    return [[row[n], *row[fixed:]] for n, row in enumerate(equations[:fixed])]


def _eliminate(rows: list[list[int]], unknowns: int) -> None:
    """Gauss-Jordan elimination in place. Integers keep it exact, and far quicker than fractions."""
    for n in range(unknowns):
        chosen = next(i for i in range(n, len(rows)) if rows[i][n])
        rows[n], rows[chosen] = rows[chosen], rows[n]
        pivot = rows[n]
        for i, row in enumerate(rows):
            if i != n and row[n]:
                combined = [pivot[n] * a - row[n] * b for a, b in zip(row, pivot, strict=True)]
                divisor = math.gcd(*combined) or 1
                rows[i] = [value // divisor for value in combined]
