"""Pictures of meshes."""

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.tree.tree_mesh import TreeMesh
from sbpfdec.plotting import figure as canvas
from sbpfdec.plotting.edges import as_path, box_corners, element_edges
from sbpfdec.plotting.figure import HOLE, Style
from sbpfdec.plotting.raster import Raster, View, view
from sbpfdec.schemes.snapshot import Geometry

_INCHES = 4.6


def plot_mesh(mesh: Mesh, style: Style) -> Figure:
    """The elements shaded by region or by level, with holes and hanging faces."""
    geometry = Geometry.of(mesh)
    seen = view(geometry, style.at, style.region)
    is_line = len(seen.shown) == 1
    groups, names = _groups(mesh)
    distinct = np.unique(groups[seen.elements])
    palette = np.zeros((len(names), 4))
    palette[distinct] = colormaps[style.cmap or "Blues"](np.linspace(0.05, 0.6, len(distinct)))
    legend: list[Artist] = []
    if len(distinct) > 1:
        picks = np.unique(np.linspace(0, len(distinct) - 1, 2 if is_line else 8).round())
        legend += [
            Patch(facecolor=palette[k], edgecolor="0.2", label=names[k])
            for k in distinct[picks.astype(int)]
        ]
    if "excluded" in mesh.sides:
        legend.append(Patch(color=HOLE, label="excluded"))

    size = (5.6, 0.5) if is_line else canvas.panel_size(seen, _INCHES)
    figure, (ax,) = canvas.panels(1, style, size)
    width = float(np.clip(20 / np.sqrt(len(seen.elements)), 0.1, 0.7))
    if geometry.maps is None:
        corners, colours = list(box_corners(geometry, seen)), palette[groups[seen.elements]]
        ax.add_collection(PolyCollection(corners, fc=colours, ec="0.2", lw=width), autolim=False)
    else:
        raster = Raster(geometry, seen, canvas.pixel_counts(seen, _INCHES))
        # The last colour is for the pixels that no element owns.
        image = np.vstack([palette[groups], to_rgba(HOLE)])[raster.owners]
        canvas.add_image(ax, seen, image[:, None] if is_line else image, aspect="auto")
        ax.plot(*element_edges(raster).T, color="0.2", linewidth=width)
    if len(mesh.hanging) and not is_line:
        path = _hanging_faces(mesh, seen).T
        legend += ax.plot(*path, color="tab:red", linewidth=2 * width, label="hanging face")
    ax.set_facecolor(HOLE)
    canvas.set_axes(ax, seen)
    if legend:
        canvas.add_side_legend(ax, legend, style)
    count = f"{mesh.n_elements:,} element{'s' * (mesh.n_elements > 1)}"
    canvas.set_title(ax, style, count, seen.label)
    return figure


def _groups(mesh: Mesh) -> tuple[Ints, list[str]]:
    """Each element's group, and the groups' names."""
    if isinstance(mesh, TreeMesh):
        return mesh.levels, [f"level {level}" for level in range(mesh.levels.max() + 1)]
    groups = np.zeros(mesh.n_elements, np.int64)
    for number, elements in enumerate(mesh.regions.values(), start=1):
        groups[elements] = number
    return groups, ["no region", *mesh.regions]


def _hanging_faces(mesh: Mesh, seen: View) -> Floats:
    """The path of those that the plane cuts."""
    is_cut = np.isin(mesh.hanging[:, 0], seen.elements) & np.isin(mesh.hanging[:, 1], seen.shown)
    coarse, axis, side = mesh.hanging[is_cut, :3].T
    ends = np.stack([mesh.element_lower[coarse], mesh.element_upper[coarse]], axis=1)
    rows = np.arange(len(coarse))
    ends[rows, :, axis] = ends[rows, side, axis][:, None]
    return as_path(ends[..., seen.shown])
