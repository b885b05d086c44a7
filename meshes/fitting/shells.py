"""Rings or shells of elements that lead from a box of the grid to a small box inside a ball."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.meshes.curved import polynomials
from sbpfdec.meshes.fitting.grid import Grid, cell_corners, count, span, windows
from sbpfdec.meshes.fitting.islands import Island

# The points along each axis of a curved element. With 11, an arc of 90° is right to 1e-11.
NODES = 11
# An element that follows a curved surface may be this much longer than the size asks.
_STRETCH = 1.25


class Shells:
    """The elements of a round island. `sizes` gives the wanted edge at points [coordinate, n]."""

    def __init__(self, island: Island, sizes: Callable[[Floats], Floats]) -> None:
        self._island = island
        d, radii = len(island.centre), np.array(island.radii)
        # The size in each zone between two radii, sampled in every direction that is meshed.
        rays = np.reshape(np.meshgrid(*[[-1, -0.3, 0.3, 1]] * d), (d, -1))
        rays = rays / np.linalg.norm(rays, axis=0)
        middles = np.append((np.append(0, radii[:-1]) + radii) / 2, 1.01 * radii[-1])
        x = island.centre[:, None, None] + rays[:, None] * middles[:, None]
        x = x.reshape(d, -1).T.clip(*island.box).T
        self._sizes = sizes(x).reshape(len(middles), -1).min(axis=1)

    def constrain(self, grid: Grid) -> None:
        """Ask the grid for as many cells as the round surfaces need, and at least two."""
        island = self._island
        finer = np.minimum(self._sizes[1:], self._sizes[:-1])
        arcs = zip(island.radii, finer, strict=True)
        cells = max(2, *(count(math.pi / 2 * radius, _STRETCH * size) for radius, size in arcs))
        for axis, ends in enumerate(island.box.T):
            if not island.is_split[axis]:
                grid.limit(axis, ends, (ends[1] - ends[0]) / cells)
                continue
            for half in ([ends[0], island.centre[axis]], [island.centre[axis], ends[1]]):
                grid.limit(axis, np.array(half), (half[1] - half[0]) / math.ceil(cells / 2))

    def tables(self, lines: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The corners of the straight elements, and the polynomials of the curved ones."""
        island, d = self._island, len(lines)
        own = []
        for positions, ends in zip(lines, island.box.T, strict=True):
            first, last = span(positions, ends)
            own.append(positions[first : last + 1])
        cube = [self._on_cube(axis, positions) for axis, positions in enumerate(own)]
        step, radius = float(np.mean([np.diff(s).mean() for s in cube])), island.radii[0]
        # At the core's corners the innermost shell is about as thick as the core's cells are wide.
        layers = 1
        while True:
            half = radius / (math.sqrt(d) + 0.8 * layers * step)
            if radius - half <= layers * _STRETCH * self._sizes[0]:
                break
            layers += 1
        faces = list(self._faces(own, cube))
        unit, outer = (np.concatenate(parts) for parts in zip(*faces, strict=True))
        direction = np.tan(np.pi / 4 * unit)
        direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
        surfaces = [island.centre + half * unit]
        surfaces += [*(island.centre + r * direction for r in island.radii), outer]
        depths = np.linalg.norm(outer - surfaces[-2], axis=-1)
        counts = [layers, *map(count, np.diff(island.radii), self._sizes[1:])]
        counts.append(count(max(depths.mean(), depths.max() / _STRETCH**2), self._sizes[-1]))

        xi = polynomials.nodes(NODES).reshape(-1, *[1] * d)
        tables = [
            below[:, None] + (layer + xi) / n * (above - below)[:, None]
            for below, above, n in zip(surfaces, surfaces[1:], counts, strict=False)
            for layer in range(n)
        ]
        core = cell_corners([c + half * s for c, s in zip(island.centre, cube, strict=True)])
        return core, np.concatenate(tables)

    def _on_cube(self, axis: int, positions: Floats) -> Floats:
        """Where the grid's lines lie on the cube [−1, 1]^d that is blown up into the balls."""
        centre, last = self._island.centre[axis], len(positions) - 1
        knots = {0: -1.0, last: 1.0}
        if self._island.is_split[axis]:
            knots[span(positions, np.array([centre]))[0]] = 0.0
        numbers = sorted(knots)
        values = [knots[number] for number in numbers]
        # Equal steps suit the balls, and the lines' own steps the shell that joins them to these.
        even = np.interp(np.arange(last + 1), numbers, values)
        return np.asarray((even + np.interp(positions, positions[numbers], values)) / 2)

    @staticmethod
    def _faces(own: list[Floats], cube: list[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """For each side, its cells as tables of polynomials: on the cube, and on the island."""
        d = len(own)
        for axis, end in np.ndindex(d, 2):
            if cube[axis][-end] != 0:
                pair = []
                for lines in (cube, own):
                    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
                    corners = windows(points.take(-end, axis))
                    pair.append(polynomials.resample(corners, [NODES] * (d - 1)))
                yield pair[0], pair[1]
