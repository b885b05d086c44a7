"""Figures that need neither pyplot nor a window."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

DPI = 110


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
    ax.set_title(text, y=1.0)  # A given height spares matplotlib a search for one.
