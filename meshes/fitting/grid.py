"""The tensor grid of boxes that fills the domain around the islands."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.core.checks import fits_in_memory
from sbpfdec.meshes.fitting.domain import Domain

# Where an interval is sampled for the size of its elements.
_SAMPLES = np.array([1e-3, 0.25, 0.5, 0.75, 1 - 1e-3])


class Grid:
    """For each direction, the planes that must be faces, and the size of elements between them."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.planes = [np.unique(ends) for ends in np.vstack([domain.box, domain.inner]).T]
        self.sizes: list[Floats] = []

    def add(self, axis: int, position: float) -> float:
        """Require a plane, and give its position: that of an earlier one that it touches."""
        planes = self.planes[axis]
        position = float(np.clip(position, planes[0], planes[-1]))
        nearest = float(planes[np.abs(planes - position).argmin()])
        if abs(nearest - position) <= 3 * self.domain.tolerance:
            return nearest
        self.planes[axis] = np.sort(np.append(planes, position))
        return position

    def measure(self, sizes: Callable[[Floats], Floats], islands: Sequence[Floats]) -> None:
        """Give each interval the least of `sizes` in its slab, outside the boxes `islands`."""
        d = len(self.planes)
        samples = _SAMPLES if math.prod(map(len, self.planes)) * 5**d < 1e5 else _SAMPLES[2:3]
        axes = [(p[:-1, None] + np.diff(p)[:, None] * samples).ravel() for p in self.planes]
        u = np.reshape(np.meshgrid(*axes, indexing="ij"), (d, -1))
        values = sizes(self.domain.basis.T @ u)
        for box in islands:
            values[((box[0] < u.T) & (box[1] > u.T)).all(axis=1)] = np.inf
        values = values.reshape([len(axis) for axis in axes])
        self.sizes = [
            np.moveaxis(values, k, 0).reshape(len(planes) - 1, -1).min(axis=1)
            for k, planes in enumerate(self.planes)
        ]

    def limit(self, axis: int, ends: Floats, size: float) -> None:
        """Ask for elements of at most `size` between two planes."""
        first, last = np.searchsorted(self.planes[axis], ends)
        self.sizes[axis][first:last] = self.sizes[axis][first:last].clip(max=size)

    def size_at(self, axis: int, position: float) -> float:
        return float(self.sizes[axis][np.searchsorted(self.planes[axis][1:-1], position)])

    def lines(self, given: Sequence[Iterable[tuple[float, float]]] = ()) -> list[Floats]:
        """The positions of all faces. The intervals `given` for an axis become two elements."""
        result, pieces = [], []
        for axis, spans in enumerate(given or [()] * len(self.planes)):
            merged = Grid(self.domain)
            merged.planes[axis] = self.planes[axis]
            pairs = {(merged.add(axis, a), merged.add(axis, b)) for a, b in spans}
            pieces.append(
                [
                    (a, b, 2 if (a, b) in pairs else count(b - a, self.size_at(axis, (a + b) / 2)))
                    for a, b in itertools.pairwise(merged.planes[axis].tolist())
                ]
            )
        total = math.prod(float(sum(n for *_, n in part)) for part in pieces)
        fits_in_memory(f"with this size, a mesh of {total:,.0f} elements", 2000 * total)
        for part in pieces:
            starts = [np.linspace(a, b, n, endpoint=False) for a, b, n in part]
            result.append(np.append(np.concatenate(starts), part[-1][1]))
        return result


def count(length: float, size: float) -> int:
    """How many equal parts of at most `size` make up `length`."""
    return max(1, math.ceil(length / size - 1e-6))


def cell_corners(lines: Sequence[Floats]) -> Floats:
    """[cell, end of axis 0, ..., coordinate] for a tensor grid."""
    return windows(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1))


def windows(points: Floats) -> Floats:
    """[cell, end of axis 0, ..., coordinate] for a logically rectangular array of points."""
    axes = tuple(range(points.ndim - 1))
    view = np.lib.stride_tricks.sliding_window_view(points, (2,) * len(axes), axes)
    return np.moveaxis(view.reshape(-1, points.shape[-1], *[2] * len(axes)), 1, -1)


def outside(lines: Sequence[Floats], islands: Iterable[Floats]) -> Ints:
    """The cells that lie in none of the boxes `islands`."""
    free: Bools = np.ones([len(positions) - 1 for positions in lines], dtype=bool)
    for box in islands:
        free[tuple(slice(*span(p, ends)) for p, ends in zip(lines, box.T, strict=True))] = False
    return np.flatnonzero(free)


def span(positions: Floats, ends: Floats) -> list[int]:
    """The numbers of the lines nearest to `ends`."""
    return [int(np.abs(positions - end).argmin()) for end in ends]
