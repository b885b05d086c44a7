"""`StructuredMesh`: a grid of elements, bent by a mapping."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import arguments, checks, overrides
from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.core.warnings import warn
from sbpfdec.meshes.curved import polynomials
from sbpfdec.meshes.curved.curved_mesh import CurvedMesh, format_point
from sbpfdec.meshes.curved.elements import Elements
from sbpfdec.meshes.mesh import SIDES

PointMap: TypeAlias = Callable[[Coordinates], Sequence[ArrayLike] | ArrayLike]

_DEGREES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24)
# The error of the polynomials that stand for the mapping, relative to the domain's size.
_ACCURATE, _DOUBTFUL = 1e-12, 1e-6
_TRIAL_ELEMENTS = 300


class StructuredMesh(CurvedMesh):
    """The image of a uniform grid on [−1, 1]^d under `mapping`.

    Args:
        mapping: takes `r`, one array per direction, and returns as many arrays of coordinates.
            It must be smooth within each element, where a polynomial replaces it to 12 digits.
        elements: their number along each direction of `r`. A single number stands for all
            directions, if the mapping shows how many there are.
        periodic: one value or one per direction. The two sides must be translates of each
            other, or coincide as in a ring.

    The sides are `"x_neg"` for r[0] = −1, `"x_pos"` for r[0] = 1, and so on.
    """

    def __init__(
        self,
        mapping: PointMap,
        elements: int | Sequence[int],
        periodic: bool | Sequence[bool] = False,
    ) -> None:
        if not callable(mapping):
            raise TypeError(f"mapping must be a function of r, got {mapping!r}")
        checks.takes("mapping", mapping, "r")
        d = _dimension(mapping, elements, periodic)
        given = arguments.per_direction("elements", elements, d, partial(checks.integer, minimum=1))
        counts = tuple(count << overrides.current().refinements for count in given)
        joined = arguments.per_direction("periodic", periodic, d, checks.flag)
        n = math.prod(counts)
        checks.fits_in_memory(f"a mesh of {n:,} elements", 1000.0 * d * n)

        cells = np.indices(counts).reshape(d, -1).T
        lines = [(2 * np.arange(count + 1) - count) / count for count in counts]
        points = _call(mapping, np.meshgrid(*lines, indexing="ij"))
        numbers = np.arange(points.size // d).reshape(points.shape[:-1])
        vertices = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * d).reshape(n, *[2] * d)
        on_side = np.stack([cells == 0, cells == np.subtract(counts, 1)], axis=-1)
        grid = dataclasses.replace(
            Elements.straight(points.reshape(-1, d), vertices.copy()),
            face_sides=np.where(on_side, np.arange(2 * d).reshape(d, 2), -1),
        )
        nodes = _polynomials(mapping, cells, counts)
        size = float(np.ptp(nodes.reshape(-1, d), axis=0).max())
        super().__init__(
            grid.curved(np.arange(n), nodes),
            [name for pair in SIDES[:d] for name in pair],
            periods={k: _period(mapping, d, k, size) for k in range(d) if joined[k]},
            name=lambda origin: f"element {tuple(cells[origin].tolist())}",
            refinements=0,
        )


def _dimension(mapping: PointMap, elements: object, periodic: object) -> int:
    for name, value in (("elements", elements), ("periodic", periodic)):
        if (items := arguments.entries(value)) is not None:
            if not 1 <= len(items) <= 3:
                raise ValueError(f"{name} must have 1, 2 or 3 entries, got {value!r}")
            return len(items)
    fitting, failure = [], None
    for d in (1, 2, 3):
        try:
            _call(mapping, [np.linspace(-0.5, 0.5, 5)] * d)
            fitting.append(d)
        except (IndexError, TypeError, ValueError) as error:
            failure = error
    if len(fitting) != 1:
        raise ValueError(
            "elements must have one entry per direction, such as (8, 8), since the mapping does "
            f"not show the dimension; got {elements!r}"
        ) from failure
    return fitting[0]


def _call(mapping: PointMap, r: Sequence[Floats]) -> Floats:
    """[..., coordinate]: the mapping's checked values."""
    r = np.broadcast_arrays(*r)
    values = mapping(tuple(np.array(part) for part in r))
    if isinstance(values, np.ndarray) and values.shape == r[0].shape:
        values = [values]
    parts = list(values) if isinstance(values, Sequence | np.ndarray) else [values]
    if len(parts) != len(r):
        raise ValueError(
            f"mapping must return one array per direction ({len(r)}), got {len(parts)}"
        )
    arrays = [arguments.real_array("the values of mapping", part) for part in parts]
    if any(array.shape not in ((), r[0].shape) for array in arrays):
        raise ValueError(
            f"mapping must return arrays of the shape that it is given, {r[0].shape}, "
            f"got {[array.shape for array in arrays]}"
        )
    return np.stack([np.broadcast_to(array, r[0].shape) for array in arrays], axis=-1)


def _sample(mapping: PointMap, cells: Ints, counts: Sequence[int], xi: Floats) -> Floats:
    d = len(counts)
    result = np.empty((len(cells), *[len(xi)] * d, d))
    step = 1 + polynomials.CHUNK // result[0].size
    for start in range(0, len(cells), step):
        first = cells[start : start + step].T.reshape(d, -1, *[1] * d)
        axes = zip(first, polynomials.grid([xi] * d), counts, strict=True)
        result[start : start + step] = _call(mapping, [(2 * (c + x) - n) / n for c, x, n in axes])
    return result


def _polynomials(mapping: PointMap, cells: Ints, counts: Sequence[int]) -> Floats:
    """The mapping in each cell, as a table of polynomials of the least degree that is accurate."""
    d, between = len(counts), np.array([0.03, 0.41, 0.83])
    exact = _sample(mapping, cells, counts, between)
    size = np.ptp(exact.reshape(-1, d), axis=0).max()
    noise = 1e-14 * np.abs(exact).max()

    def fit(which: Ints, degree: int) -> tuple[Floats, Floats]:
        table = _sample(mapping, cells[which], counts, polynomials.nodes(degree + 1))
        rows = np.arange(len(which)).reshape(-1, *[1] * d)
        misses = polynomials.evaluate(table, rows, polynomials.grid([between] * d)) - exact[which]
        return table, np.abs(misses).reshape(len(which), -1).max(axis=1)

    everything = np.arange(len(cells))
    trial = np.unique(np.linspace(0, len(cells) - 1, _TRIAL_ELEMENTS).astype(np.int64))
    affordable = [q for q in _DEGREES if q <= 6 or len(cells) * (q + 1) ** d < 1e7]
    for degree in affordable:
        if degree == affordable[-1] or fit(trial, degree)[1].max() <= _ACCURATE * size + noise:
            table, errors = fit(everything, degree)
            if errors.max() <= _ACCURATE * size + noise:
                break
    if errors.max() > _DOUBTFUL * size:
        warn(
            f"mapping is not smooth in element {tuple(cells[errors.argmax()].tolist())}: a "
            f"polynomial of degree {degree} misses it by {errors.max():.1g}. Put its kinks on "
            "element faces, or use more elements"
        )
    return table


def _period(mapping: PointMap, d: int, direction: int, size: float) -> Floats:
    axes = [np.array([-1.0, 1.0]) if k == direction else np.sin(np.arange(23.0)) for k in range(d)]
    x = _call(mapping, np.meshgrid(*axes, indexing="ij"))
    shifts = np.diff(x, axis=direction).reshape(-1, d)
    misses = np.abs(shifts - shifts[0]).max(axis=1)
    if misses.max() > 1e-10 * size:
        raise ValueError(
            f"periodic joins {' and '.join(SIDES[direction])}, so mapping must make one a "
            f"translate of the other, but they are {format_point(shifts[0], 1e-14 * size)} apart "
            f"in one place and {format_point(shifts[misses.argmax()], 1e-14 * size)} in another"
        )
    return np.where(np.abs(shifts[0]) > 1e-13 * size, shifts[0], 0.0)
