"""Rings or shells of elements that lead from a box of the grid to a small box inside a ball."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.meshes.curved import polynomials
from sbpfdec.meshes.fitting.grid import Grid, cell_corners, count, span, windows
from sbpfdec.meshes.fitting.islands import Island

# The points along each axis of a curved element. With 11, an arc of 90° is right to 1e-11.
NODES = 11
# An element that follows a curved surface may be this much longer than the size asks.
_STRETCH = 1.25
# How round the innermost box is, and how thick the shell at its corners, in units of its cells.
# These allow about the longest time step.
_ROUNDING, _THICKNESS = 0.6, 0.95


class Shells:
    """The elements around one centre, which periodic sides may have cut into several `islands`.

    `sizes` holds the wanted edge inside each radius, and then outside the last.
    """

    def __init__(self, islands: Sequence[Island], sizes: Floats) -> None:
        self._islands, self._radii, self._sizes = islands, np.array(islands[0].radii), sizes

    @classmethod
    def around(
        cls, groups: Sequence[Sequence[Island]], sizes: Callable[[Floats], Floats]
    ) -> list[Self]:
        """For each group. `sizes`, of points [coordinate, point], is slow and is asked once."""
        if not groups:
            return []
        d = len(groups[0][0].centre)
        rays = np.reshape(np.meshgrid(*[[-1, -0.3, 0.3, 1]] * d), (d, -1)).T
        rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        samples = []
        for group in groups:
            radii = np.array(group[0].radii)
            middles = np.append((np.append(0, radii[:-1]) + radii) / 2, 1.005 * radii[-1])
            x = [_sample(island, rays[:, None] * middles[:, None]) for island in group]
            samples.append(np.reshape(x, (-1, d)))
        values = np.split(
            sizes(np.vstack(samples).T), np.cumsum([len(x) for x in samples[:-1]]).astype(int)
        )
        return [
            cls(group, own.reshape(-1, len(group[0].radii) + 1).min(axis=0))
            for group, own in zip(groups, values, strict=True)
        ]

    def constrain(self, grid: Grid) -> None:
        """Ask the grid for as many cells as the round surfaces need, and at least two."""
        finer = np.minimum(self._sizes[1:], self._sizes[:-1])
        cells = max(2, *map(count, math.pi / 2 * self._radii, _STRETCH * finer))
        for island in self._islands:
            for axis, (lower, upper) in enumerate(island.box.T):
                stops = [lower, island.centre[axis], upper][:: 1 if island.is_split[axis] else 2]
                for start, end in itertools.pairwise(stops):
                    size = (end - start) / math.ceil(cells / (len(stops) - 1))
                    grid.limit(axis, np.array([start, end]), min(size, self._sizes[-1]))

    def tables(self, lines: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The corners of the straight elements, and the polynomials of the curved ones."""
        d, cubes, faces = len(lines), [], []
        for island in self._islands:
            spans = map(span, lines, island.box.T)
            own = [p[first : last + 1] for p, (first, last) in zip(lines, spans, strict=True)]
            cubes.append([_on_cube(island, axis, positions) for axis, positions in enumerate(own)])
            for unit, inner, outer in _faces(own, cubes[-1]):
                faces.append((unit, inner, outer, np.broadcast_to(island.centre, unit.shape)))
        unit, inner, outer, centre = (np.concatenate(parts) for parts in zip(*faces, strict=True))
        half, layers = self._core(d, float(np.mean([np.diff(s).mean() for c in cubes for s in c])))
        direction = _on_sphere(unit)
        surfaces = [centre + half * inner, *(centre + r * direction for r in self._radii), outer]
        depths = np.linalg.norm(outer - surfaces[-2], axis=-1)
        counts = [layers, *map(count, np.diff(self._radii), self._sizes[1:])]
        counts.append(count(max(depths.mean(), depths.max() / _STRETCH**2), self._sizes[-1]))

        xi = polynomials.nodes(NODES).reshape(-1, *[1] * d)
        tables = [
            below[:, None] + (layer + xi) / n * (above - below)[:, None]
            for below, above, n in zip(surfaces, surfaces[1:], counts, strict=False)
            for layer in range(n)
        ]
        cores = [
            island.centre + half * _rounded(cell_corners(cube))
            for island, cube in zip(self._islands, cubes, strict=True)
        ]
        return np.concatenate(cores), np.concatenate(tables)

    def _core(self, d: int, step: float) -> tuple[float, int]:
        """Half the width of the innermost box, and the number of shells from there to the ball."""
        layers, radius = 1, self._radii[0]
        while True:
            half = radius / (
                _ROUNDING + (1 - _ROUNDING) * math.sqrt(d) + _THICKNESS * layers * step
            )
            if radius - half <= layers * _STRETCH * self._sizes[0]:
                return half, layers
            layers += 1


def _sample(island: Island, offsets: Floats) -> Floats:
    """Points around the centre, mirrored into the island where a side halves it."""
    is_beyond = np.where(offsets < 0, *(island.box == island.centre))
    return np.asarray((island.centre + np.where(is_beyond, -offsets, offsets)).clip(*island.box))


def _on_cube(island: Island, axis: int, positions: Floats) -> Floats:
    """Where the grid's lines lie on the cube [−1, 1]^d that is blown up into the balls."""
    last = len(positions) - 1
    knots = {0: -1.0, last: 1.0}
    if island.is_split[axis]:
        knots[span(positions, island.centre[[axis]])[0]] = 0.0
    numbers = sorted(knots)
    values = [knots[number] for number in numbers]
    # Equal steps suit the balls, and the lines' own steps the shell that joins them to these.
    even = np.interp(np.arange(last + 1), numbers, values)
    return np.asarray((even + np.interp(positions, positions[numbers], values)) / 2)


def _on_sphere(unit: Floats) -> Floats:
    """Points of the cube's surface, moved to the unit sphere in equal steps of the angle."""
    direction = np.tan(np.pi / 4 * unit)
    return np.asarray(direction / np.linalg.norm(direction, axis=-1, keepdims=True))


def _rounded(unit: Floats) -> Floats:
    """Points of the cube, with its corners pulled part of the way toward the unit ball."""
    squares = np.ones_like(unit)
    for k in range(1, unit.shape[-1]):
        squares -= np.roll(unit, k, axis=-1) ** 2 / 2
    if unit.shape[-1] == 3:
        squares += (np.roll(unit, 1, axis=-1) * np.roll(unit, 2, axis=-1)) ** 2 / 3
    return np.asarray(unit * (1 - _ROUNDING + _ROUNDING * np.sqrt(squares)))


def _faces(own: list[Floats], cube: list[Floats]) -> Iterator[list[Floats]]:
    """For each side, its cells as tables of polynomials: on the cube, the core and the island."""
    d = len(own)
    on_cube, on_island = (np.stack(np.meshgrid(*x, indexing="ij"), axis=-1) for x in (cube, own))
    for axis, end in np.ndindex(d, 2):
        if cube[axis][-end] != 0:
            yield [
                polynomials.resample(windows(points.take(-end, axis)), [NODES] * (d - 1))
                for points in (on_cube, _rounded(on_cube), on_island)
            ]
