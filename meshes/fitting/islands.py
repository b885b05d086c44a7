"""Islands: the boxes of the grid that hold the surfaces which are not axis-aligned.

A box is an array [lower or upper, direction]. A wall is a flat box: an axis-aligned surface.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.meshes.fitting.domain import Domain
from sbpfdec.meshes.fitting.grid import Grid
from sbpfdec.meshes.shapes.curves import Curve, coordinates

_OUTWARD = np.array([[-1.0], [1.0]])


@dataclass(eq=False)
class Island:
    """Surfaces within the box `core`, which would like a `margin` around it.

    A round island has only concentric circles or spheres, of the increasing `radii`.
    `is_split` tells in which directions a wall or a side runs through their `centre`.
    `flush` holds the sides (end, axis) that need no margin.
    """

    core: Floats
    margin: float
    centre: Floats = field(default_factory=lambda: np.empty(0))
    radii: list[float] = field(default_factory=list)
    is_split: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    flush: set[tuple[int, int]] = field(default_factory=set)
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
    halved = (np.abs(inner - centre) <= tolerance) & (inner == grid.domain.box)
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
    widest = max((island.margin for island in islands), default=0)
    for island in islands:
        while result:
            gaps = separations(island.core, np.array([other.core for other in result]))
            apart = gaps.max(axis=(1, 2))
            near = np.flatnonzero(apart < 5 * widest).tolist()
            close = [k for k in near if apart[k] < _room(island, result[k])]
            if not close:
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


def siblings(islands: Sequence[Island], domain: Domain) -> list[list[Island]]:
    """The round islands, grouped into the parts that periodic sides make of one ball."""
    groups: dict[tuple[float, ...], list[Island]] = defaultdict(list)
    for island in islands:
        if island.radii:
            key = np.where(_on_seam(island, domain), domain.box[0], island.centre)
            groups[tuple(key.tolist())].append(island)
    return list(groups.values())


def _on_seam(island: Island, domain: Domain) -> Bools:
    is_on_side = np.abs(domain.box - island.centre).min(axis=0) <= 3 * domain.tolerance
    return np.asarray(is_on_side & domain.periodic)


def orphans(islands: Sequence[Island], domain: Domain) -> list[Island]:
    """The round islands on periodic sides that lack their like on an opposite side."""
    result = []
    for group in siblings(islands, domain):
        is_whole = len(group) == 2 ** _on_seam(group[0], domain).sum()
        if not is_whole or any(island.radii != group[0].radii for island in group):
            result += group
    return result


def place(islands: Sequence[Island], walls: Floats, grid: Grid) -> None:
    """Give each island its `box`, if possible between planes that the grid has already."""
    cores = np.array([island.core for island in islands])
    rooms = {}
    for number, island in enumerate(islands):
        # An island may reach halfway to the next one, and a round one no further than a wall.
        gaps = separations(island.core, np.delete(cores, number, axis=0)) / 2
        if island.radii:
            is_central = (np.abs(walls - island.centre) <= 3 * grid.domain.tolerance).all(axis=1)
            others = walls[~(is_central & island.is_split).any(axis=1)]
            gaps = np.concatenate([gaps, separations(island.core, others)])
        room: Floats = np.ascontiguousarray((grid.domain.inner - island.core) * _OUTWARD)
        flat = gaps.reshape(len(gaps), room.size)
        np.minimum.at(room.reshape(-1), flat.argmax(axis=1), flat.max(axis=1))
        rooms[island] = room.clip(0)

    groups = siblings(islands, grid.domain)
    for group in groups:
        is_split = np.any([island.is_split for island in group], axis=0)
        for island, axis in itertools.product(group, np.flatnonzero(is_split).tolist()):
            island.centre[axis], island.is_split[axis] = grid.add(axis, island.centre[axis]), True
    for group in [*([island] for island in islands if not island.radii), *groups]:
        for island in group:
            island.box = island.core.copy()
        for end, axis in np.ndindex(*cores.shape[1:]):
            # The parts of one ball share their planes, so that they match across the seam.
            for start in sorted({island.core[end, axis] for island in group}):
                parts = [island for island in group if island.core[end, axis] == start]
                most = min(float(rooms[island][end, axis]) for island in parts)
                position = _border(parts[0], grid, end, axis, most)
                for island in parts:
                    island.box[end, axis] = position


def _border(island: Island, grid: Grid, end: int, axis: int, room: float) -> float:
    sign, start, margin = 2 * end - 1, island.core[end, axis], island.margin
    tolerance = 3 * grid.domain.tolerance
    reaches = (grid.planes[axis] - start) * sign
    crowded = (np.abs(reaches) > tolerance) & (np.abs(reaches) < 0.1 * margin)
    if (end, axis) in island.flush and not crowded.any():
        return grid.add(axis, start)
    usable = (reaches >= 0.35 * min(margin, room)) & (reaches <= min(room + tolerance, 2 * margin))
    reach = room if room < 2 * margin else margin
    if usable.any():
        reach = reaches[usable][np.abs(reaches[usable] - margin).argmin()]
    return grid.add(axis, start + sign * reach)


def flush_sides(island: Island, curves: Sequence[Curve], tolerance: float) -> set[tuple[int, int]]:
    """The sides (end, axis) of the core that `curves` approach only to end there, and steeply."""
    bounds = np.array([curve.bounds for curve in curves])
    own = itertools.compress(curves, separations(island.core, bounds).max(axis=(1, 2)) <= 0)
    z = np.array([curve.at(np.linspace(0, 1, 33)) for curve in own])
    result = set()
    for end, axis in np.ndindex(2, 2):
        depths = np.abs(coordinates(z)[axis] - island.core[end, axis])
        landings = z[:, [0, -1]][depths[:, [0, -1]] <= tolerance]
        if len(landings):
            wanted = 0.8 * np.abs(z[..., None] - landings).min(axis=-1)
            if (depths >= np.minimum(wanted, island.margin / 2) - tolerance).all():
                result.add((end, axis))
    return result
