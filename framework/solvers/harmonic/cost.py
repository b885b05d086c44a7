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


def estimate(semi: Semidiscretization) -> Cost:
    """That of nested dissection on a regular grid with as many nodes and the same proportions."""
    system, mesh = semi.scheme.require_system("solve_harmonic"), semi.mesh
    spacings = mesh.element_widths.mean(axis=0) / [one.points - 1 for one in semi.operators]
    counts = np.subtract(mesh.upper, mesh.lower) / spacings
    counts *= (semi.n_nodes / counts.prod()) ** (1 / mesh.dimension)
    components = max(sum(index < system.real_count for index in system.joined), 1)
    # An element's nodes all take part in the separator, unless it lies on a face.
    entries, products = _dissected(tuple(counts), (0,) * mesh.dimension)
    unknowns, seams = components * semi.n_nodes, 1 + 0.5 * sum(mesh.periodic)
    width = seams * max(components - 1, 1)
    return Cost(
        products * width**3 / _PRODUCTS_PER_SECOND
        + unknowns * _SECONDS_PER_UNKNOWN[mesh.dimension - 1],
        entries * width**2 * _BYTES_PER_ENTRY + unknowns * _BYTES_PER_UNKNOWN[mesh.dimension - 1],
    )


def require_memory(semi: Semidiscretization, user: str, instead: str) -> None:
    """Refuse a factorisation that will not fit, and name what `user` can do `instead`."""
    try:
        checks.fits_in_memory(
            f"the factorisation that {user} needs for {semi.n_nodes:,} nodes", estimate(semi).bytes
        )
    except (ValueError, MemoryError) as error:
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
