"""Pictures of fields and of meshes."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sbpfdec.core.arrays import Floats
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.tree.tree_mesh import TreeMesh
from sbpfdec.plotting.figure import DPI, Style, panels, set_title
from sbpfdec.plotting.raster import AXES, View, sample, view
from sbpfdec.schemes.snapshot import Snapshot, chosen_fields

_HOLE = "0.6"
_POINTS_ON_A_LINE = 4000
_FINEST_MESH = 8  # pixels across a typical element; a finer mesh would hide the field
_MOST_STRETCHED = 8.0  # A thinner domain is not drawn to scale.


class FieldPicture:
    """Lines, or one coloured panel per field, that can show one time after another."""

    def __init__(self, snapshot: Snapshot, style: Style) -> None:
        self._style, self._lower, self._upper = (
            style,
            snapshot.element_lower,
            snapshot.element_upper,
        )
        self._view = view(self._lower, self._upper, style.at, style.region)
        whole, partial = _magnitudes(snapshot.fields), _magnitudes(snapshot.omitted)
        known = {name: [name] for name in snapshot.fields}
        known |= {name: parts for name, parts in whole.items() if name not in partial}
        names = chosen_fields(style.fields or snapshot.fields, list(known))
        self._parts = {name: known[name] for name in names}
        self._pixels = [_POINTS_ON_A_LINE]
        if len(self._view.shown) == 2:
            self._size = _panel_size(self._view, 4.6 if len(names) == 1 else 3.2)
            self._pixels = [round(inches * DPI) for inches in self._size]

    def sample(self, snapshot: Snapshot) -> Floats:
        """[field, pixel, ...]. All ranks call this."""
        needed = list(dict.fromkeys(part for parts in self._parts.values() for part in parts))
        values = sample(snapshot, needed, self._view, self._pixels)
        found = dict(zip(needed, values, strict=True))
        return np.array(
            [
                found[name] if name in found else np.sqrt(sum(found[p] ** 2 for p in parts))
                for name, parts in self._parts.items()
            ]
        )

    def draw(self, ranges: Floats) -> Figure:
        """The empty figure, with scales for fields that lie within `ranges`."""
        return self._draw_lines(ranges) if len(self._pixels) == 1 else self._draw_images(ranges)

    def show(self, values: Floats, t: float | None) -> None:
        where = (self._view.label, "" if t is None else f"t = {t:.6g}")
        if len(self._pixels) == 1:
            for line, row in zip(self._lines, values, strict=True):
                line.set_ydata(row)
            set_title(self._axes[0], self._style, *where)
            return
        for ax, image, name, row in zip(self._axes, self._images, self._parts, values, strict=True):
            image.set_data(row.T)
            set_title(ax, self._style, name, *where)

    def _draw_lines(self, ranges: Floats) -> Figure:
        style, seen, (axis,) = self._style, self._view, self._view.shown
        figure, self._axes = panels(1, style)
        ax, x = self._axes[0], seen.centres(self._pixels)[axis]
        self._lines = [ax.plot(x, 0 * x, label=name)[0] for name in self._parts]
        low, high = ranges.min(), ranges.max()
        margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
        ax.set(xlim=(seen.lower[axis], seen.upper[axis]), xlabel=AXES[axis])
        ax.set_ylim(style.limits or (low - margin, high + margin))
        if len(self._parts) > 1:
            ax.legend(loc="upper right")
        else:
            ax.set_ylabel(next(iter(self._parts)))
        lower, upper = (corner[seen.elements, axis] for corner in (self._lower, self._upper))
        for gap in _gaps(lower, upper, seen.lower[axis], seen.upper[axis]):
            ax.axvspan(*gap, color=_HOLE, linewidth=0)
        if self._shows_mesh([600]):
            faces, whole_height = np.union1d(lower, upper), ax.get_xaxis_transform()
            ax.vlines(faces, 0, 1, "0.85", linewidth=0.6, zorder=0, transform=whole_height)
        return figure

    def _draw_images(self, ranges: Floats) -> Figure:
        style, seen, count = self._style, self._view, len(self._parts)
        columns = min(count, 3 if self._size[0] < 5 else 1)
        figure, self._axes = panels(count, style, self._size, columns, right=0.95)
        (left, bottom), (right, top) = seen.lower[seen.shown], seen.upper[seen.shown]
        self._images = []
        for ax, (low, high) in zip(self._axes, ranges, strict=True):
            low, high = style.limits or _colour_range(low, high)
            cmap = colormaps[style.cmap or ("RdBu_r" if low < 0 < high else "viridis")]
            image = ax.imshow(
                np.zeros((1, 1)),
                cmap.with_extremes(bad=_HOLE),
                vmin=low,
                vmax=high,
                origin="lower",
                extent=(left, right, bottom, top),
                interpolation="nearest",
            )
            self._images.append(image)
            if self._shows_mesh(self._pixels):
                corners = _corners(self._lower, self._upper, seen)
                closed = np.hstack([corners, corners[:, :1], np.nan * corners[:, :1]])
                ax.plot(*closed.reshape(-1, 2).T, color="black", linewidth=0.5, alpha=0.4)
            _frame(ax, seen)
            bar = ax.inset_axes((1 + 0.12 / self._size[0], 0, 0.15 / self._size[0], 1))
            figure.colorbar(image, cax=bar)
            bar.ticklabel_format(scilimits=(-3, 4))
            bar.yaxis.set_offset_position("left")
        return figure

    def _shows_mesh(self, pixels: Sequence[int]) -> bool:
        if self._style.mesh is not None:
            return self._style.mesh
        return bool(len(self._view.elements) <= np.prod(np.array(pixels) / _FINEST_MESH))


def value_ranges(values: Floats) -> Floats:
    """[field, 2]: the least and the greatest finite value."""
    finite = (row[np.isfinite(row)] for row in values)
    return np.array([(row.min(), row.max()) if len(row) else (0.0, 0.0) for row in finite])


def plot_snapshot(snapshot: Snapshot, style: Style) -> Figure:
    picture = FieldPicture(snapshot, style)
    values = picture.sample(snapshot)
    figure = picture.draw(value_ranges(values))
    picture.show(values, snapshot.t)
    return figure


def plot_mesh(mesh: Mesh, style: Style) -> Figure:
    """The elements shaded by level, with holes and hanging faces."""
    levels = mesh.levels if isinstance(mesh, TreeMesh) else np.zeros(len(mesh), np.int64)
    seen = view(mesh.element_lower, mesh.element_upper, style.at, style.region)
    is_line = len(seen.shown) == 1
    size = (5.6, 0.5) if is_line else _panel_size(seen, 4.6)
    levels, corners = (
        levels[seen.elements],
        _corners(mesh.element_lower, mesh.element_upper, seen),
    )
    distinct = np.unique(levels)
    colours = colormaps[style.cmap or "Blues"](np.linspace(0.05, 0.6, len(distinct)))
    legend: list[Patch | Line2D] = []
    if len(distinct) > 1:
        named = np.unique(np.linspace(0, len(distinct) - 1, 2 if is_line else 8).round())
        legend += [
            Patch(facecolor=colours[k], edgecolor="0.2", label=f"level {distinct[k]}")
            for k in named.astype(int)
        ]
    if "excluded" in mesh.sides:
        legend.append(Patch(color=_HOLE, label="excluded"))

    figure, (ax,) = panels(1, style, size, right=1.5 if legend else 0.25)
    width = float(np.clip(20 / np.sqrt(len(corners)), 0.1, 0.7))
    faces = colours[np.searchsorted(distinct, levels)]
    ax.add_collection(PolyCollection(list(corners), fc=faces, ec="0.2", lw=width), autolim=False)
    if len(mesh.hanging) and not is_line:
        coarse, axis, side = mesh.hanging[:, :3].T
        ends = np.stack([mesh.element_lower[coarse], mesh.element_upper[coarse]], axis=1)
        rows = np.arange(len(coarse))
        ends[rows, :, axis] = ends[rows, side, axis][:, None]
        path = np.hstack([ends, np.nan * ends[:, :1]]).reshape(-1, 2)
        legend += ax.plot(*path.T, color="tab:red", linewidth=2 * width, label="hanging face")
    ax.set_facecolor(_HOLE)
    _frame(ax, seen)
    if legend:
        ax.legend(handles=legend, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    set_title(ax, style, f"{mesh.n_elements:,} element{'s' * (mesh.n_elements > 1)}", seen.label)
    return figure


def _magnitudes(fields: Sequence[str]) -> dict[str, list[str]]:
    """The components of each vector: Ex and Ey under the name |E|."""
    result: dict[str, list[str]] = {}
    for name in fields:
        if len(name) > 1 and name[-1] in AXES:
            result.setdefault(f"|{name[:-1]}|", []).append(name)
    return result


def _colour_range(low: float, high: float) -> tuple[float, float]:
    """Zero lies in the middle if the field has both signs, or is constant."""
    largest = max(-low, high)
    if low < 0 < high or high - low <= 1e-12 * largest:
        return -(largest or 1.0), largest or 1.0
    return low, high


def _panel_size(seen: View, inches: float) -> tuple[float, float]:
    width, height = (seen.upper - seen.lower)[seen.shown]
    ratio = float(np.clip(width / height, 1 / _MOST_STRETCHED, _MOST_STRETCHED))
    longer = inches * max(ratio, 1 / ratio) ** 0.3
    return (longer, longer / ratio) if ratio > 1 else (longer * ratio, longer)


def _frame(ax: Axes, seen: View) -> None:
    first, *others = seen.shown
    ax.set(xlim=(seen.lower[first], seen.upper[first]), xlabel=AXES[first])
    if not others:
        ax.set(ylim=(0, 1), yticks=[])
        return
    ax.set(ylim=(seen.lower[others[0]], seen.upper[others[0]]), ylabel=AXES[others[0]])
    sides = (seen.upper - seen.lower)[seen.shown]
    ax.set_aspect("equal" if sides.max() <= _MOST_STRETCHED * sides.min() else "auto")
    ax.ticklabel_format(scilimits=(-3, 4))
    ax.locator_params(nbins=5)


def _corners(lower: Floats, upper: Floats, seen: View) -> Floats:
    """[element, corner, 2]. An element on a line has unit height."""
    (x0, *y0), (x1, *y1) = (corner[seen.elements][:, seen.shown].T for corner in (lower, upper))
    bottom, top = (y0[0], y1[0]) if y0 else (np.zeros_like(x0), np.ones_like(x0))
    return np.transpose([(x0, bottom), (x1, bottom), (x1, top), (x0, top)], (2, 0, 1))


def _gaps(lower: Floats, upper: Floats, first: float, last: float) -> Iterator[tuple[float, float]]:
    """The parts of the line from `first` to `last` that no element covers."""
    order = np.argsort(lower)
    reached = np.maximum.accumulate(np.append(first, upper[order]))
    starts = np.append(lower[order], last)
    return zip(reached[reached < starts], starts[reached < starts], strict=True)
