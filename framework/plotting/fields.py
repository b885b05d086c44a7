"""Pictures of fields."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from sbpfdec.core.arrays import Floats
from sbpfdec.plotting import figure as canvas
from sbpfdec.plotting.edges import element_edges, shade_gaps, shows_mesh
from sbpfdec.plotting.figure import HOLE, Style
from sbpfdec.plotting.materials import common_pieces, interfaces, materials_of, paint
from sbpfdec.plotting.raster import AXES, Raster, view
from sbpfdec.schemes.snapshot import Snapshot, chosen_fields, vectors


class _Quantity(NamedTuple):
    """What one panel or line shows: a real function `of` some fields."""

    title: str
    fields: Sequence[str]
    of: Callable[..., Any]


def _length(*components: NDArray[Any]) -> Any:
    return np.linalg.norm(components, axis=0)


def _quantities(snapshot: Snapshot) -> dict[str, _Quantity]:
    """By the names that users may ask for."""
    result = {name: _Quantity(name, [name], np.real) for name in snapshot.fields}
    lengths = vectors(snapshot.fields, snapshot.omitted)
    for name in snapshot.fields if snapshot.is_complex else ():
        for word, part in (("Re", np.real), ("Im", np.imag), ("arg", np.angle)):
            result[f"{word} {name}"] = _Quantity(f"{word} {name}", [name], part)
        result[name], lengths[name] = result[f"Re {name}"], [name]
    return result | {f"|{n}|": _Quantity(f"|{n}|", parts, _length) for n, parts in lengths.items()}


class FieldPicture:
    """Lines, or one coloured panel per field, that can show one time after another."""

    def __init__(self, snapshot: Snapshot, style: Style) -> None:
        known = _quantities(snapshot)
        names = chosen_fields(style.fields or snapshot.fields, list(known))
        self._style, self._parts = style, {known[name].title: known[name] for name in names}
        self._inches = 4.6 if len(names) == 1 else 3.2
        self._materials = materials_of(snapshot) if style.materials else {}
        self._raster = self._raster_for(snapshot)
        self._is_line = len(self._raster.pixels) == 1
        self._edges: list[Line2D] = []
        self._edges_of: Raster | None = None

    def sample(self, snapshot: Snapshot) -> Floats:
        """[field, pixel, ...]. All ranks call this."""
        if not snapshot.geometry.has_boxes_of(self._raster.geometry):
            self._raster = self._raster_for(snapshot)
        needed = list(dict.fromkeys(name for one in self._parts.values() for name in one.fields))
        values: NDArray[Any] = self._raster.sample(snapshot, needed)
        if snapshot.is_complex:
            values = values[: len(needed)] + 1j * values[len(needed) :]
        found = dict(zip(needed, values, strict=True))
        return np.array([one.of(*map(found.get, one.fields)) for one in self._parts.values()])

    def draw(self, ranges: Floats) -> Figure:
        """The empty figure, with scales for fields that lie within `ranges`."""
        figure = self._draw_lines(ranges) if self._is_line else self._draw_images(ranges)
        raster = self._raster
        painted = [paint(one, raster) for one in self._materials.values()]
        if painted and len(outline := interfaces(common_pieces(painted, raster), raster)):
            # The pale border keeps the line visible on dark colours.
            border = [patheffects.withStroke(linewidth=2, foreground="white", alpha=0.6)]
            for ax in self._axes:
                line = canvas.add_line(ax, raster.view, color="black", lw=0.9, label="materials")
                line.set(path_effects=border, linestyle=":" if self._is_line else "-")
                line.set_data(outline.T)
        return figure

    def show(self, values: Floats, t: float | None) -> None:
        """Put in the values that `sample` has just given."""
        if self._edges and self._edges_of is not self._raster:
            self._edges_of, edges = self._raster, element_edges(self._raster)
            for line in self._edges:
                line.set_data(edges.T)
        where = (self._raster.view.label, "" if t is None else f"t = {t:.6g}")
        if self._is_line:
            for line, row in zip(self._lines, values, strict=True):
                line.set_ydata(row)
            canvas.set_title(self._axes[0], self._style, *where)
            return
        for ax, image, name, row in zip(self._axes, self._images, self._parts, values, strict=True):
            image.set_data(row.T)
            canvas.set_title(ax, self._style, name, *where)

    def _raster_for(self, snapshot: Snapshot) -> Raster:
        seen = view(snapshot.geometry, self._style.at, self._style.region)
        return Raster(snapshot.geometry, seen, canvas.pixel_counts(seen, self._inches))

    def _draw_lines(self, ranges: Floats) -> Figure:
        style, seen = self._style, self._raster.view
        figure, self._axes = canvas.panels(1, style)
        (ax,), (axis,) = self._axes, seen.shown
        x = self._raster.centres[axis]
        self._lines = [ax.plot(x, 0 * x, label=name)[0] for name in self._parts]
        low, high = ranges.min(), ranges.max()
        margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
        ax.set_xlim(seen.lower[axis], seen.upper[axis])
        ax.set_ylim(style.limits or (low - margin, high + margin))
        canvas.set_labels(ax, AXES[axis], next(iter(self._parts)) * (len(self._parts) == 1))
        if len(self._parts) > 1:
            canvas.add_legend(ax, self._lines, loc="upper right")
        shade_gaps(ax, self._raster)
        if shows_mesh(self._raster, style):
            self._edges.append(canvas.add_line(ax, seen, color="0.85", linewidth=0.6, zorder=0))
        return figure

    def _draw_images(self, ranges: Floats) -> Figure:
        style, seen, count = self._style, self._raster.view, len(self._parts)
        size = canvas.panel_size(seen, self._inches)
        columns = min(count, 3 if size[0] < 5 else 1)
        figure, self._axes = canvas.panels(count, style, size, columns, right=0.95)
        self._images = []
        for ax, (low, high) in zip(self._axes, ranges, strict=True):
            low, high = style.limits or _colour_range(low, high)
            cmap = colormaps[style.cmap or ("RdBu_r" if low < 0 < high else "viridis")]
            image = canvas.add_image(
                ax, seen, np.zeros((1, 1)), cmap=cmap.with_extremes(bad=HOLE), vmin=low, vmax=high
            )
            self._images.append(image)
            if shows_mesh(self._raster, style):
                alpha = 0.25 if self._materials else 0.4
                self._edges.append(canvas.add_line(ax, seen, color="black", lw=0.5, alpha=alpha))
            canvas.set_axes(ax, seen)
            canvas.add_colour_bar(ax, image, size[0])
        return figure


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


def _colour_range(low: float, high: float) -> tuple[float, float]:
    """Zero lies in the middle if the field has both signs, or is constant."""
    largest = max(-low, high)
    if low < 0 < high or high - low <= 1e-12 * largest:
        return -(largest or 1.0), largest or 1.0
    return low, high
