"""Figures that need neither pyplot nor a window."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from sbpfdec.plotting.raster import AXES, View

DPI = 110
HOLE = "0.6"  # the colour outside the mesh
_MOST_STRETCHED = 8.0  # A thinner domain is not drawn to scale.
_POINTS_ON_A_LINE = 4000
# Users' titles and names are drawn as typed, even with dollar signs.
_AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


class Picture(Figure):
    """Jupyter shows a plain Figure only after pyplot has been used."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


@dataclass(frozen=True)
class Style:
    """The checked arguments of `plot`."""

    fields: Sequence[str] | None = None
    at: object = None
    region: object = None
    mesh: bool | None = None
    limits: tuple[float, float] | None = None
    cmap: str | None = None
    title: str | None = None
    ax: Axes | None = None
    materials: bool = True


def panels(
    count: int,
    style: Style,
    size: tuple[float, float] = (5.6, 2.9),
    columns: int = 1,
    right: float = 0.25,
) -> tuple[Figure, list[Axes]]:
    """Axes of `size` inches, with a margin on their `right`; or the user's own.

    They are placed here because a layout engine would draw everything twice.
    """
    if style.ax is not None:
        if count > 1:
            raise ValueError(f"ax holds one panel, but this plot has {count}; choose one field")
        return cast(Figure, style.ax.figure), [style.ax]
    left, below, above = 0.9, 0.55, 0.4
    rows = -(-count // columns)
    across, down = left + size[0] + right, below + size[1] + above
    width, height = columns * across, rows * down
    figure = Picture(figsize=(width, height), dpi=DPI)
    corners = (
        (left + k % columns * across, below + (rows - 1 - k // columns) * down)
        for k in range(count)
    )
    return figure, [
        figure.add_axes((x / width, y / height, size[0] / width, size[1] / height))
        for x, y in corners
    ]


def set_title(ax: Axes, style: Style, *parts: str) -> None:
    text = ", ".join(filter(None, parts)) if style.title is None else style.title
    ax.set_title(text, y=1.0, **_AS_TYPED)  # A given height spares matplotlib a search for one.


def set_labels(ax: Axes, x: str, y: str = "") -> None:
    ax.set_xlabel(x, **_AS_TYPED)
    ax.set_ylabel(y, **_AS_TYPED)


def add_legend(ax: Axes, handles: Sequence[Artist], **options: Any) -> None:
    # The texts are set afterwards, or matplotlib would drop those that start with an underscore.
    legend = ax.legend(handles, ["-"] * len(handles), **options)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **_AS_TYPED)


def add_side_legend(ax: Axes, handles: Sequence[Artist], style: Style, gap: float = 0.1) -> None:
    """A legend `gap` inches to the right of `ax`. The figure grows to hold it."""
    figure = cast(Figure, ax.figure)
    place = ax.transAxes + ScaledTranslation(gap, 0, figure.dpi_scale_trans)
    add_legend(
        ax, handles, loc="upper left", bbox_to_anchor=(1, 1), bbox_transform=place, frameon=False
    )
    if style.ax is not None:
        return
    width, height = figure.get_size_inches()
    extent = cast(Artist, ax.get_legend()).get_window_extent()
    wider, lower = max(width, extent.x1 / figure.dpi + 0.1), max(0.0, 0.1 - extent.y0 / figure.dpi)
    figure.set_size_inches(wider, height + lower)
    for one in figure.axes:
        x, y, w, h = one.get_position(original=True).bounds * np.array([width, height] * 2)
        taller = height + lower
        one.set_position((x / wider, (y + lower) / taller, w / wider, h / taller))


def add_line(ax: Axes, seen: View, **options: Any) -> Line2D:
    """An empty line. In the picture of a line, its heights run from 0 to 1."""
    transform = ax.get_xaxis_transform() if len(seen.shown) == 1 else ax.transData
    return ax.add_line(Line2D([], [], transform=transform, **options))


def panel_size(seen: View, inches: float) -> tuple[float, float]:
    """The width and height that show a plane to scale."""
    width, height = (seen.upper - seen.lower)[seen.shown]
    ratio = float(np.clip(width / height, 1 / _MOST_STRETCHED, _MOST_STRETCHED))
    longer = inches * max(ratio, 1 / ratio) ** 0.3
    return (longer, longer / ratio) if ratio > 1 else (longer * ratio, longer)


def pixel_counts(seen: View, inches: float) -> list[int]:
    if len(seen.shown) == 1:
        return [_POINTS_ON_A_LINE]
    return [round(side * DPI) for side in panel_size(seen, inches)]


def set_axes(ax: Axes, seen: View) -> None:
    """The limits and labels of a view. A line is drawn as a strip of unit height."""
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


def add_image(ax: Axes, seen: View, values: Any, **options: Any) -> AxesImage:
    """`values` is [pixel, pixel], with a last axis if they are colours."""
    rows = np.swapaxes(values, 0, 1)
    return ax.imshow(rows, origin="lower", extent=seen.extent, interpolation="nearest", **options)


def add_colour_bar(ax: Axes, image: AxesImage, panel_width: float) -> None:
    bar = ax.inset_axes((1 + 0.12 / panel_width, 0, 0.15 / panel_width, 1))
    ax.figure.colorbar(image, cax=bar)
    bar.ticklabel_format(scilimits=(-3, 4))
    bar.yaxis.set_offset_position("left")
