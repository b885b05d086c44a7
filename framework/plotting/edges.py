"""The elements' outlines in a view, as one path whose pieces are separated by NaN."""

import itertools
import math

import numpy as np
from matplotlib.axes import Axes

from sbpfdec.core.arrays import Floats
from sbpfdec.plotting.figure import HOLE, Style
from sbpfdec.plotting.raster import Raster, View
from sbpfdec.schemes.snapshot import Geometry, element_chunks

_FINEST_MESH = 8  # pixels across a typical element; a finer mesh would hide the field
_PIXELS_ON_A_LINE = 600
_PIXELS_PER_SEGMENT = 3


def shows_mesh(raster: Raster, style: Style) -> bool:
    if style.mesh is not None:
        return style.mesh
    pixels = raster.pixels if len(raster.pixels) == 2 else (_PIXELS_ON_A_LINE,)
    return len(raster.view.elements) <= math.prod(count / _FINEST_MESH for count in pixels)


def as_path(pieces: Floats) -> Floats:
    """[point, 2], from [piece, point, 2]."""
    return np.hstack([pieces, np.nan * pieces[:, :1]]).reshape(-1, 2)


def uprights(positions: Floats) -> Floats:
    """A path of vertical lines from height 0 to 1."""
    return as_path(np.stack(np.broadcast_arrays(positions[:, None], [0.0, 1.0]), axis=-1))


def box_corners(geometry: Geometry, seen: View) -> Floats:
    """[element, corner, 2]. An element on a line has unit height."""
    (x0, *y0), (x1, *y1) = (corner[seen.elements][:, seen.shown].T for corner in geometry[:2])
    bottom, top = (y0[0], y1[0]) if y0 else (np.zeros_like(x0), np.ones_like(x0))
    return np.transpose([(x0, bottom), (x1, bottom), (x1, top), (x0, top)], (2, 0, 1))


def element_edges(raster: Raster) -> Floats:
    geometry, seen = raster.geometry, raster.view
    if len(seen.shown) == 1:
        return uprights(_faces_on_line(raster))
    if geometry.maps is None:
        return as_path(box_corners(geometry, seen)[:, [0, 1, 2, 3, 0]])
    dimension = len(seen.lower)
    across = max(raster.pixels) / math.sqrt(len(seen.elements))
    along = np.linspace(0, 1, int(np.clip(across / _PIXELS_PER_SEGMENT, 5, 65)))
    paths = []
    for chunk in element_chunks(range(len(seen.elements)), len(along) ** (dimension - 1)):
        for axis, end in itertools.product(range(dimension), (0.0, 1.0)):
            reference = [np.array([end]) if k == axis else along for k in range(dimension)]
            x = geometry.points(seen.elements[chunk.start : chunk.stop], reference)
            faces = np.stack(x, axis=-1).squeeze(axis + 1)
            paths.append(as_path(faces if dimension == 2 else _cut(faces, geometry, seen)))
    return np.concatenate(paths)


def shade_gaps(ax: Axes, raster: Raster) -> None:
    """Mark the parts of a line that lie outside the mesh."""
    (axis,), outside = raster.view.shown, ~raster.inside
    borders = np.linspace(raster.view.lower[axis], raster.view.upper[axis], len(outside) + 1)
    for start, stop in borders[np.diff(outside, prepend=False, append=False)].reshape(-1, 2):
        ax.axvspan(start, stop, color=HOLE, linewidth=0)


def _faces_on_line(raster: Raster) -> Floats:
    geometry, seen, (axis,) = raster.geometry, raster.view, raster.view.shown
    if geometry.maps is None:
        return np.union1d(geometry.lower[seen.elements, axis], geometry.upper[seen.elements, axis])
    x = raster.centres[axis]
    return np.asarray((x[1:] + x[:-1])[np.diff(raster.owners) != 0] / 2)


def _cut(faces: Floats, geometry: Geometry, seen: View) -> Floats:
    """[segment, end, 2]: where the plane cuts faces given as [face, point, point, coordinate]."""
    (normal,) = {0, 1, 2} - set(seen.shown)
    low, high = geometry.lower[:, normal].min(), geometry.upper[:, normal].max()
    # Moved a little toward the middle, the plane contains no face and does not miss the mesh.
    position = seen.lower[normal]
    position += 1e-9 * (high - low) * (1 if position < (low + high) / 2 else -1)
    a, b, c, d = faces[:, :-1, :-1], faces[:, 1:, :-1], faces[:, 1:, 1:], faces[:, :-1, 1:]
    starts = np.stack([a, b, c, a, c, d], axis=-2).reshape(-1, 3, 3)  # [triangle, edge, coordinate]
    stops = np.roll(starts, -1, axis=1)
    # The plane crosses either two edges of a triangle or none.
    crossed = (starts[..., normal] < position) != (stops[..., normal] < position)
    start, step = starts[crossed], stops[crossed] - starts[crossed]
    points = start + step * ((position - start[:, normal]) / step[:, normal])[:, None]
    return np.asarray(points[:, seen.shown].reshape(-1, 2, 2))
