"""Islands: the boxes of the grid that hold the surfaces which are not axis-aligned.

A box is an array [lower or upper, direction]. A wall is a flat box: an axis-aligned surface.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.meshes.fitting.grid import Grid

_OUTWARD = np.array([[-1.0], [1.0]])


@dataclass
class Island:
    """Surfaces within the box `core`, which would like a `margin` around it.

    A round island has only concentric circles or spheres, of the increasing `radii`.
    `is_split` tells in which directions a wall or a side runs through their `centre`.
    """

    core: Floats
    margin: float
    centre: Floats = field(default_factory=lambda: np.empty(0))
    radii: list[float] = field(default_factory=list)
    is_split: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    box: Floats = field(default_factory=lambda: np.empty(0))


def separations(box: Floats, others: Floats) -> Floats:
    """[other, lower or upper, direction]: how far beyond each side of `box` the others start."""
    return np.stack([box[0] - others[:, 1], others[:, 0] - box[1]], axis=1)


def round_island(
    centre: Floats, radii: Sequence[float], walls: Floats, grid: Grid, clearance: float
) -> Island | None:
    """The island of concentric balls, unless a wall or the frame comes within `clearance` of
    their bounding box elsewhere than through the centre."""
    inner, tolerance = grid.domain.inner, 3 * grid.domain.tolerance
    whole = centre + _OUTWARD * radii[-1]
    halved = np.abs(inner - centre) <= tolerance
    core = np.where(halved, inner, whole)
    if (((inner - core) * _OUTWARD < clearance) & ~halved).any() or (core[0] >= core[1]).any():
        return None
    near = walls[separations(whole, walls).max(axis=(1, 2), initial=-np.inf) < clearance]
    is_central = (np.abs(near - centre) <= tolerance).all(axis=1)
    if not is_central.any(axis=1).all():
        return None
    is_split = halved.any(axis=0) | is_central.any(axis=0)
    return Island(core, radii[-1] / 2, centre, list(radii), is_split)


def merge(islands: Sequence[Island]) -> list[Island]:
    """Replace islands that are too close to stay apart by one that is not round."""
    result: list[Island] = []
    for island in islands:
        while result:
            gaps = separations(island.core, np.array([other.core for other in result]))
            needed = [_room(island, other) for other in result]
            close = np.flatnonzero(gaps.max(axis=(1, 2)) < needed)
            if not len(close):
                break
            group = [island, *(result.pop(k) for k in close[::-1])]
            cores = np.array([member.core for member in group])
            core = np.array([cores[:, 0].min(axis=0), cores[:, 1].max(axis=0)])
            island = Island(core, max(member.margin for member in group))
        result.append(island)
    return result


def _room(one: Island, other: Island) -> float:
    least = min(one.margin, other.margin)
    if one.radii and other.radii:
        return 0.05 * least
    # Two islands of triangles must not share a side, and each may take twice its margin.
    return least if one.radii or other.radii else 2.01 * (one.margin + other.margin)


def place(islands: Sequence[Island], walls: Floats, grid: Grid) -> None:
    """Give each island its `box`, if possible between planes that the grid has already."""
    tolerance = 3 * grid.domain.tolerance
    for island in islands:
        for axis in np.flatnonzero(island.is_split).tolist():
            island.centre[axis] = grid.add(axis, island.centre[axis])
    cores = np.array([island.core for island in islands])
    for number, island in enumerate(islands):
        room = (grid.domain.inner - island.core) * _OUTWARD
        # An island may reach halfway to the next one, and a round one no further than a wall.
        gaps = separations(island.core, np.delete(cores, number, axis=0)) / 2
        if island.radii:
            is_central = (np.abs(walls - island.centre) <= tolerance).all(axis=1)
            others = walls[~(is_central & island.is_split).any(axis=1)]
            gaps = np.concatenate([gaps, separations(island.core, others)])
        flat = gaps.reshape(len(gaps), room.size)
        np.minimum.at(room.reshape(-1), flat.argmax(axis=1), flat.max(axis=1))

        island.box = island.core.copy()
        for end, axis in np.ndindex(*room.shape):
            sign, start, most = 2 * end - 1, island.core[end, axis], max(room[end, axis], 0)
            reaches = (grid.planes[axis] - start) * sign
            usable = (reaches >= 0.35 * min(island.margin, most)) & (reaches <= most + tolerance)
            reaches = reaches[usable & (reaches < 2 * island.margin)]
            reach = most if most < 2 * island.margin else island.margin
            if len(reaches):
                reach = reaches[np.abs(reaches - island.margin).argmin()]
            island.box[end, axis] = grid.add(axis, start + sign * reach)
