"""`fitted_mesh`: a mesh whose faces follow the surfaces of shapes."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.core.warnings import warn
from sbpfdec.meshes.curved.curved_mesh import CurvedMesh, format_point
from sbpfdec.meshes.curved.elements import Elements, by_face
from sbpfdec.meshes.fitting import islands
from sbpfdec.meshes.fitting.assembly import extrude
from sbpfdec.meshes.fitting.domain import Domain
from sbpfdec.meshes.fitting.grid import Grid, cell_corners
from sbpfdec.meshes.fitting.layout import Layout, Plane, concentric, fill, round_island
from sbpfdec.meshes.fitting.scene import Medium, Scene, Section
from sbpfdec.meshes.mesh import SIDES, Mesh
from sbpfdec.meshes.shapes import surfaces
from sbpfdec.meshes.shapes.primitives import Shape, Sphere
from sbpfdec.meshes.tree.tree_mesh import Point, TreeMesh

_ADVICE = "Mesh it with Gmsh and use read_mesh, or use a TreeMesh, which averages the materials"


def fitted_mesh(
    lower: Point,
    upper: Point,
    shapes: Sequence[Shape | Medium] | Shape | Medium,
    size: float,
    *,
    periodic: bool | Sequence[bool] = False,
    frame: float | Mapping[str, float] = 0,
    exclude: Sequence[Shape] | Shape = (),
    lattice: ArrayLike | None = None,
) -> Mesh:
    """A mesh between the corners `lower` and `upper` whose faces follow every surface.

    Where all surfaces are axis-aligned it is a `TreeMesh`. In 3D, the shapes that are no boxes
    must be prisms along one axis, or else balls that stand free or are halved by a flat surface.

    Args:
        shapes: a list of shapes, or an equation, or a list of both.
        size: the edge of an element, which an equation's refractive index divides.
        periodic: one value or one per direction. Shapes continue across periodic sides.
        frame: the thickness of a border of straight boxes, for absorbing layers. It is one number
            for all sides that are not periodic, or a mapping such as `{"x_pos": 1}`.
        exclude: shapes that get no elements. Their surfaces form the side `"excluded"`.
        lattice: the vectors of an oblique lattice. `lower` and `upper` then count multiples of
            them, so (0, 0) and (1, 1) give one cell.

    Raises:
        ImportError: if the shapes need Gmsh, and the extra `mesh` is not installed.
    """
    domain = Domain.checked(lower, upper, periodic, frame, lattice)
    scene = Scene(domain, shapes, checks.positive("size", size), exclude)
    bounds, tolerance = domain.bounds, domain.tolerance
    boxes = [surfaces.clipped(shape, bounds).clip(*bounds) for shape in scene.shapes]
    present = [
        s for s, box in zip(scene.shapes, boxes, strict=True) if np.ptp(box, 0).min() > tolerance
    ]
    unfollowed: set[Shape] = set()
    if domain.dimension == 2:
        layout = _plane(scene, present, bounds, 2, unfollowed)
    elif domain.dimension == 1 or any(isinstance(surfaces.solid(s), Sphere) for s in present):
        layout = _balls_and_boxes(scene, present)
    else:
        layout = _layers(scene, present, unfollowed)
    if layout.elements is None:
        return _tree(scene, layout)
    return _curved(scene, layout.elements, set(scene.shapes) - unfollowed)


def _plane(
    scene: Scene | Section, shapes: list[Shape], bounds: Floats, axis: int, unfollowed: set[Shape]
) -> Layout:
    """The layout of a plane. The shapes that cut some of its elements join `unfollowed`."""
    pairs = [(shape, curve) for shape in shapes for curve in surfaces.outline(shape, bounds, axis)]
    plane = Plane(scene, [curve for _, curve in pairs])
    unfollowed.update(pairs[k][0] for k in plane.hidden | plane.in_frame)
    if plane.in_frame:
        warn(
            f"{pairs[min(plane.in_frame)][0]!r} has a slanted or curved surface in the frame, "
            "whose boxes cannot follow it. Let it enter the frame along an axis"
        )
    return plane.layout()


def _layers(scene: Scene, shapes: list[Shape], unfollowed: set[Shape]) -> Layout:
    """Prisms along one axis: the mesh of their outlines, repeated in layers."""
    domain = scene.domain
    axes = {axis: shape for shape in shapes if (axis := surfaces.own_axis(shape)) is not None}
    if len(axes) > 1 or (domain.is_oblique and set(axes) - {2}):
        raise ValueError(
            "in 3D, fitted_mesh needs all cylinders and prisms along one axis (z in an oblique "
            f"lattice), got {' and '.join(map(repr, axes.values()))}. {_ADVICE}"
        )
    axis = next(iter(axes), 2)
    column = Grid(domain.section([axis]))
    for shape in shapes:
        for height in surfaces.clipped(shape, domain.bounds)[:, axis]:
            column.add(0, height)
    planes = column.planes[0]
    section = Section(scene, axis, (planes[1:] + planes[:-1]) / 2)
    lines, plane = _plane(section, shapes, domain.bounds, axis, unfollowed)
    centres = cell_corners(lines).mean(axis=(1, 2)) if plane is None else plane.centres()
    column.sizes = [scene.sizes(section.lifted(centres.T)).reshape(len(planes) - 1, -1).min(axis=1)]
    (heights,) = column.lines()
    lines.insert(axis, heights)
    count = len(centres) * float(len(heights))
    checks.fits_in_memory(f"with this size, a mesh of {count:,.0f} elements", 2000 * count)
    return Layout(lines, None if plane is None else extrude(plane, axis, heights))


def _balls_and_boxes(scene: Scene, shapes: list[Shape]) -> Layout:
    domain, d = scene.domain, scene.domain.dimension
    solids = [surfaces.solid(shape) for shape in shapes]
    balls = [shape for shape in solids if isinstance(shape, Sphere) and d == 3]
    others = [shape for shape in solids if shape not in balls]
    if d == 3 and (domain.is_oblique or any(surfaces.own_axis(s) is not None for s in others)):
        raise ValueError(
            f"in 3D, fitted_mesh can combine {balls[0]!r} only with balls and boxes, in a "
            f"rectangular cell. {_ADVICE}"
        )
    flats = [wall for shape in others for wall in surfaces.walls(shape, domain.box)]
    walls, grid = np.reshape(flats, (-1, 2, d)), Grid(domain)
    found: list[islands.Island] = []
    centres, radii = [np.array(ball.center) for ball in balls], [ball.radius for ball in balls]
    for members, centre, own in concentric(centres, radii, domain.tolerance):
        island = round_island(scene, centre, own, walls, grid)
        if island is None or any(len(islands.merge([one, island])) < 2 for one in found):
            raise ValueError(
                f"fitted_mesh wraps a ball in shells, so the cube around {balls[members[-1]]!r} "
                "must keep clear of the frame and of those around other balls, and of sides and "
                f"flat surfaces unless they pass through its centre. {_ADVICE}"
            )
        found.append(island)
    return fill(scene, grid, walls, found)


def _tree(scene: Scene, layout: Layout) -> TreeMesh:
    d = scene.domain.dimension
    corners = cell_corners(layout.lines).reshape(-1, 2**d, d)
    is_excluded = scene.is_excluded(corners.mean(axis=1).T)
    _check_remains(is_excluded)
    holes = _joined_boxes(corners[is_excluded][:, [0, -1]])
    return TreeMesh.from_edges(layout.lines, scene.domain.periodic.tolist(), exclude=holes.tolist())


def _joined_boxes(boxes: Floats) -> Floats:
    """The same volume in fewer boxes, [box, lower or upper, direction]."""
    for axis in range(boxes.shape[2] if len(boxes) else 0):
        across = np.delete(boxes, axis, axis=2).reshape(len(boxes), -1)
        order = np.lexsort((boxes[:, 0, axis], *across.T))
        boxes, across = boxes[order], across[order]
        continues = (across[1:] == across[:-1]).all(axis=1)
        continues &= boxes[1:, 0, axis] == boxes[:-1, 1, axis]
        firsts, lasts = np.append(True, ~continues), np.append(~continues, True)
        boxes = np.stack([boxes[firsts, 0], boxes[lasts, 1]], axis=1)
    return boxes


def _check_remains(is_excluded: Bools) -> None:
    if is_excluded.all():
        raise ValueError("exclude must leave a part of the domain, but it removes everything")


def _curved(scene: Scene, elements: Elements, follows: set[Shape]) -> CurvedMesh:
    domain, d = scene.domain, scene.domain.dimension
    is_excluded = scene.is_excluded(elements.centres().T)
    _check_remains(is_excluded)
    elements = elements.take(~is_excluded)
    # A face that has no neighbour and lies on no side of the domain borders an excluded shape.
    corners = by_face(elements.corners, d)
    u = domain.local(corners.reshape(-1, d).T).T.reshape(corners.shape)
    numbers = np.full(len(corners), 2 * d)
    for axis, end in np.ndindex(d, 2):
        if not domain.periodic[axis]:
            gaps = np.abs(u[..., axis] - domain.box[end, axis]).max(axis=1)
            numbers[gaps <= domain.tolerance] = 2 * axis + end
    mesh = CurvedMesh(
        dataclasses.replace(
            elements, face_sides=numbers.reshape(-1, d, 2), origins=np.arange(len(elements))
        ),
        [*(side for pair in SIDES[:d] for side in pair), "excluded"],
        periods={k: domain.periods[k] for k in range(d) if domain.periodic[k]},
        noise=1e-13,
        slowness=scene.index(elements.centres().T),
        follows=follows,
    )
    # Faces that failed to meet would act as a wall, and spoil the result without a sign.
    is_open = mesh.on_sides(["excluded"])
    x, slack = mesh.face_centres(is_open), mesh.element_widths[is_open.nonzero()[0]].max(axis=1)
    # In the frame, boxes go or stay whole.
    unframed = np.where(domain.inner == domain.box, [[-np.inf], [np.inf]], domain.inner)
    is_gap = scene.distance_to_excluded(x.T) > 0.01 * slack
    if len(gaps := x[is_gap & domain.holds(unframed, x.T, -domain.tolerance)]):
        raise RuntimeError(f"fitted_mesh left a gap at {format_point(gaps[0])}. {_ADVICE}")
    return mesh
