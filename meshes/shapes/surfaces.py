"""The surfaces of each kind of shape."""

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.meshes.shapes.curves import Arc, Curve, closed_path
from sbpfdec.meshes.shapes.outside import Outside
from sbpfdec.meshes.shapes.primitives import Box, Cylinder, Polygon, Shape, Sphere
from sbpfdec.meshes.shapes.prism import Prism


def solid(shape: Shape) -> Shape:
    """The bounded shape that has the same surface."""
    return solid(shape.shape) if isinstance(shape, Outside) else shape


def clipped(shape: Shape, bounds: Floats) -> Floats:
    """The bounding box, cut off some way outside the box `bounds`."""
    margin = np.ptp(bounds, axis=0)
    box = np.array(solid(shape).bounds(bounds.shape[1]))[..., 0]
    return np.asarray(box.clip(bounds[0] - margin, bounds[1] + margin))


def own_axis(shape: Shape) -> int | None:
    """The direction along which a 3D shape is a prism; None for a box or a ball."""
    shape = solid(shape)
    if isinstance(shape, Cylinder):
        return "xyz".index(shape.axis)
    return None if isinstance(shape, Box | Sphere) else 2


def outline(shape: Shape, bounds: Floats, axis: int = 2) -> list[Curve]:
    """The curves of a shape in 2D, or of a prism seen along `axis`, around the box `bounds`."""
    shape, across = solid(shape), [k for k in range(3) if k != axis]
    if isinstance(shape, Box):
        (x0, y0), (x1, y1) = clipped(shape, bounds)[:, across]
        corners = [complex(x0, y0), complex(x1, y0), complex(x1, y1), complex(x0, y1)]
        return closed_path(corners) if x0 < x1 and y0 < y1 else []
    if isinstance(shape, Sphere | Cylinder):
        centre = shape.center if len(shape.center) == 2 else [shape.center[k] for k in across]
        return [Arc(complex(centre[0], centre[1]), shape.radius)]
    if isinstance(shape, Polygon):
        return closed_path([complex(x, y) for x, y in shape.vertices])
    if isinstance(shape, Prism):
        return shape.edges
    raise TypeError(f"fitted_mesh does not know the surface of {shape!r}")


def walls(shape: Shape, bounds: Floats) -> list[Floats]:
    """The faces of the shape's bounding box that lie inside `bounds`, as flat boxes."""
    box, result = clipped(shape, bounds), []
    for end, axis in np.ndindex(*box.shape):
        wall = box.clip(*bounds)
        wall[:, axis] = box[end, axis]
        is_inside = bounds[0, axis] < box[end, axis] < bounds[1, axis]
        if is_inside and np.count_nonzero(np.ptp(wall, axis=0)) == box.shape[1] - 1:
            result.append(wall)
    return result
