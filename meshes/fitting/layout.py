"""`Layout`: a grid of boxes with islands, for a plane scene or for balls and boxes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.meshes.curved.elements import Elements
from sbpfdec.meshes.fitting import islands as placing
from sbpfdec.meshes.fitting.assembly import assemble
from sbpfdec.meshes.fitting.domain import Domain
from sbpfdec.meshes.fitting.grid import Grid, cell_corners, outside
from sbpfdec.meshes.fitting.islands import Island
from sbpfdec.meshes.fitting.scene import Scene, Section
from sbpfdec.meshes.fitting.shells import Shells
from sbpfdec.meshes.fitting.unstructured.patches import Patches
from sbpfdec.meshes.shapes.arrangement import Edge, arrange, beside, simplify
from sbpfdec.meshes.shapes.curves import Arc, Curve, Segment, closed_path, coordinates

# Shells need this much room around a ball, relative to its radius.
CLEARANCE = 0.01


class Layout(NamedTuple):
    """The grid's lines, and unless it has no islands, all elements, the excluded ones too."""

    lines: list[Floats]
    elements: Elements | None


def fill(
    scene: Scene | Section,
    grid: Grid,
    walls: Floats,
    islands: Sequence[Island],
    curves: Sequence[Curve] = (),
) -> Layout:
    """Mesh the domain. `curves` are all surfaces, for the islands that are not round."""
    tolerance = scene.domain.tolerance
    cores = np.reshape([i.core for i in islands if not i.radii], (-1, *walls.shape[1:]))
    for wall in walls:
        if not ((wall[0] >= cores[:, 0]) & (wall[1] <= cores[:, 1])).all(axis=1).any():
            axis = int(np.ptp(wall, axis=0).argmin())
            grid.add(axis, wall[0, axis])
    placing.place(islands, walls, grid)
    grid.measure(scene.sizes, [island.box for island in islands])
    lines = grid.lines()  # This also refuses a size that is far too small.
    if not islands:
        return Layout(lines, None)
    balls = Shells.around(placing.siblings(islands, scene.domain), scene.sizes)
    for shells in balls:
        shells.constrain(grid)
    parts: list[Shells | Patches] = [*balls]
    lines = grid.lines()
    if boxes := [island.box for island in islands if not island.radii]:
        if not scene.domain.is_oblique:
            gaps = [placing.separations(c.bounds, np.array(boxes)).max(axis=(1, 2)) for c in curves]
            curves = [c for c, gap in zip(curves, gaps, strict=True) if gap.min() < -tolerance]
        parts.append(patches := Patches(boxes, curves, grid, scene.sizes))
        lines = grid.lines(patches.spans)
    straight, curved = zip(*(part.tables(lines) for part in parts), strict=True)
    around = cell_corners(lines)[outside(lines, [island.box for island in islands])]
    return Layout(lines, assemble([around, *straight], curved))


class Plane:
    """The surfaces of a plane scene that separate something.

    Attributes:
        hidden: the numbers of the given curves that have a part which separates nothing.
        in_frame: those that have a part in the frame which is not axis-aligned.
    """

    def __init__(self, scene: Scene | Section, curves: Sequence[Curve]) -> None:
        self._scene, domain = scene, scene.domain
        tolerance = domain.tolerance
        cutters = [*_outline(domain, domain.box), *_outline(domain, domain.inner)]
        edges = arrange([*cutters, *curves], tolerance)[1]
        edges = [edge for edge in edges if max(edge.sources) >= len(cutters)]
        self.hidden: set[int] = set()
        self.in_frame: set[int] = set()
        self._edges: list[Edge] = []
        if not edges:
            return
        x = beside([edge.curve for edge in edges], 4 * tolerance)
        labels = scene.labels(x)
        differs = np.asarray((labels[:, ::2] != labels[:, 1::2]).any(axis=0))
        is_void = labels[:, ::2].max(axis=0) < 0
        in_domain = domain.holds(domain.box, x).reshape(-1, 2).all(axis=1)
        in_frame = domain.holds(domain.inner, x).reshape(-1, 2).sum(axis=1) == 0
        for k in np.flatnonzero(in_domain).tolist():
            sources = {
                source - len(cutters) for source in edges[k].sources if source >= len(cutters)
            }
            if not differs[k]:
                self.hidden |= set() if is_void[k] else sources
            elif in_frame[k] and not self._is_wall(edges[k].curve):
                self.in_frame |= sources
            else:
                self._edges.append(edges[k])

    def _is_wall(self, curve: Curve) -> bool:
        domain = self._scene.domain
        is_flat = np.ptp(curve.bounds, axis=0).min() <= domain.tolerance
        return bool(isinstance(curve, Segment) and is_flat and not domain.is_oblique)

    def layout(self) -> Layout:
        domain = self._scene.domain
        grid = Grid(domain)
        curves = [edge.curve for edge in simplify(self._edges, domain.tolerance)]
        walls = np.reshape([curve.bounds for curve in curves if self._is_wall(curve)], (-1, 2, 2))
        if domain.is_oblique:
            return fill(self._scene, grid, walls, [Island(domain.box, 0.0)], curves)
        bent = [curve for curve in curves if not self._is_wall(curve)]
        islands = placing.merge(self._islands(bent, walls, grid))
        while orphans := placing.orphans(islands, domain):
            islands = placing.merge(
                [Island(i.core, i.margin) if i in orphans else i for i in islands]
            )
        for island in islands:
            if not island.radii:
                island.flush = placing.flush_sides(island, bent, domain.tolerance)
        return fill(self._scene, grid, walls, islands, curves)

    def _islands(self, curves: list[Curve], walls: Floats, grid: Grid) -> list[Island]:
        if not curves:
            return []
        tolerance = grid.domain.tolerance
        sizes = self._scene.sizes(beside(curves, 4 * tolerance)).reshape(-1, 2)
        coarser = np.where(np.isinf(sizes), 0, sizes).max(axis=1)
        result: list[Island] = []
        arcs = [curve for curve in curves if isinstance(curve, Arc)]
        loose = dict(zip(curves, coarser.tolist(), strict=True))
        centres = [coordinates(arc.centre) for arc in arcs]
        for members, centre, radii in concentric(centres, [a.radius for a in arcs], tolerance):
            if island := round_island(self._scene, centre, radii, walls, grid):
                result.append(island)
                for k in members:
                    del loose[arcs[k]]
        for curve, size in loose.items():
            extent = np.ptp(curve.bounds, axis=0).max()
            result.append(Island(curve.bounds.clip(*grid.domain.inner), min(size, 0.7 * extent)))
        return result


def round_island(
    scene: Scene | Section, centre: Floats, radii: list[float], walls: Floats, grid: Grid
) -> Island | None:
    """The island of concentric balls, if there is room for it."""
    d, radius = len(centre), radii[-1]
    rays = np.reshape(np.meshgrid(*[np.linspace(-1, 1, 4)] * d), (d, -1))
    around = centre[:, None] + 1.001 * radius * rays / np.linalg.norm(rays, axis=0)
    is_cavity = scene.is_excluded(around).all()
    clearance = -3 * grid.domain.tolerance if is_cavity else CLEARANCE * radius
    return placing.round_island(centre, radii, walls, grid, clearance)


def concentric(
    centres: Sequence[Floats], radii: Sequence[float], tolerance: float
) -> list[tuple[list[int], Floats, list[float]]]:
    """For each distinct centre: the numbers of its balls, itself, and their distinct radii."""
    result, x = [], np.array(centres)
    is_left = np.ones(len(x), dtype=bool)
    while is_left.any():
        centre = x[is_left.argmax()].copy()
        members = np.flatnonzero(is_left & (np.abs(x - centre).max(axis=1) <= tolerance))
        is_left[members] = False
        own = np.sort(np.take(radii, members))
        distinct = own[np.diff(own, prepend=-np.inf) > 3 * tolerance]
        result.append((members.tolist(), centre, distinct.tolist()))
    return result


def _outline(domain: Domain, box: Floats) -> list[Curve]:
    corners = box[[[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]] @ domain.basis
    return closed_path((corners @ np.array([1, 1j])).tolist())
