"""What a sparse factorisation will cost, told before anything is assembled."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sbpfdec.core import checks
from sbpfdec.schemes.semidiscretization import Semidiscretization

_BYTES_PER_ENTRY = 32  # a complex number and its index, with room for the solver's growth
_BYTES_PER_UNKNOWN = (1500, 3000, 15000)  # of the matrices that are assembled, by dimension
_PRODUCTS_PER_SECOND = 1e9
_SECONDS_PER_UNKNOWN = (2e-6, 4e-6, 2e-5)


class Cost(NamedTuple):
    """Of one frequency, to within a factor of about three."""

    seconds: float
    bytes: float


_CURVED_ENTRY = Cost(5e-7, 150)


def estimate(semi: Semidiscretization) -> Cost:
    """That of nested dissection on a regular grid with as many nodes and the same proportions."""
    system, mesh = semi.scheme.require_system("solve_harmonic"), semi.mesh
    spacings = mesh.element_widths.mean(axis=0) / [one.points - 1 for one in semi.operators]
    counts = np.subtract(mesh.upper, mesh.lower) / spacings
    counts *= (semi.n_nodes / counts.prod()) ** (1 / mesh.dimension)
    components = max(sum(index < system.real_count for index in system.joined), 1)
    entries, products = _dissected(tuple(counts), (0,) * mesh.dimension)
    # A periodic side is one more separator, and of a vector the components along it lie in it.
    width = (1 + 0.5 * sum(mesh.periodic)) * max(components - 1, 1)
    seconds, size = (
        products * width**3 / _PRODUCTS_PER_SECOND,
        entries * width**2 * _BYTES_PER_ENTRY,
    )
    seconds += components * semi.n_nodes * _SECONDS_PER_UNKNOWN[mesh.dimension - 1]
    size += components * semi.n_nodes * _BYTES_PER_UNKNOWN[mesh.dimension - 1]
    # The metric couples a curved element's values as far as its derivatives reach.
    nodes = math.prod(one.points for one in semi.operators)
    reach = math.prod(min(one.points, 4 * one.degree + 1) for one in semi.operators)
    curved = np.count_nonzero(~mesh.is_box) * components**2 * nodes * reach
    return Cost(
        float(seconds + curved * _CURVED_ENTRY.seconds), float(size + curved * _CURVED_ENTRY.bytes)
    )


def require_memory(semi: Semidiscretization, user: str, instead: str) -> None:
    """Refuse a factorisation that will not fit, and name what `user` can do `instead`."""
    try:
        checks.fits_in_memory(
            f"the factorisation that {user} needs for {semi.n_nodes:,} nodes", estimate(semi).bytes
        )
    except ValueError as error:
        error.args = (f"{error}. A run in time needs far less: {instead}",)
        raise


@functools.lru_cache(maxsize=4096)
def _dissected(counts: tuple[float, ...], borders: tuple[int, ...]) -> tuple[float, float]:
    """The entries of the factors, and the products that give them, for a box of nodes that has
    so many `borders` with earlier separators along each axis."""
    volume, axis = math.prod(counts), int(np.argmax(counts))
    if volume <= 1:
        return 0.0, 0.0
    separator = volume / counts[axis]
    border = sum(sides * volume / count for sides, count in zip(borders, counts, strict=True))
    entries = separator**2 + 2 * separator * border
    products = separator**3 / 3 + separator * border * (separator + border)
    half = (*counts[:axis], counts[axis] / 2, *counts[axis + 1 :])
    for outer in (borders[axis] > 0, borders[axis] > 1):
        more = _dissected(half, (*borders[:axis], 1 + outer, *borders[axis + 1 :]))
        entries, products = entries + more[0], products + more[1]
    return entries, products
