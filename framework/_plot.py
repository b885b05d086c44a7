"""`plot`: one function for everything that can be drawn."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sbpfdec._snapshot import StateSnapshot, field_names
from sbpfdec._world import world
from sbpfdec.meshes._tree import Point, TreeMesh

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(
    source: object,
    field: str | Sequence[str] | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    at: Mapping[str, float] | None = None,
    region: Sequence[Point] | None = None,
    mesh: bool | None = None,
    limits: float | Sequence[float] | None = None,
    cmap: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    from sbpfdec._figure import Style

    if isinstance(limits, float | int):
        limits = (-limits, limits)
    style = Style(field_names("field", field), at, region, mesh, limits, cmap, title, ax)
    from sbpfdec._plot_fields import plot_mesh, plot_snapshot

    if isinstance(source, TreeMesh):
        figure = plot_mesh(source, style)
    elif isinstance(source, tuple):
        figure = plot_snapshot(StateSnapshot(source[0], source[0]._state(source[1]), None), style)
    else:
        figure = plot_snapshot(StateSnapshot(source.semi, source.u, source.t), style)
    if output is not None and world().is_root:
        Path(output).parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(output)
    return figure
