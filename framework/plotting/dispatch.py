"""`plot`: one function for everything that can be drawn."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.output.frames import Frames, StoredSnapshot
from sbpfdec.core import checks
from sbpfdec.core.arguments import real_array
from sbpfdec.core.overrides import redirected
from sbpfdec.core.world import writes_output
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.tree.tree_mesh import Point
from sbpfdec.plotting.inputs import Device, Waves, subject_of
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.schemes.snapshot import Snapshot, field_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOVIES = (".gif", ".mp4")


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
    time: float | None = None,
    fps: float = 10.0,
    ax: Axes | None = None,
    callbacks: Iterable[object] | Callback = (),
    materials: bool = True,
) -> Figure:
    """Draw a set-up, fields, a mesh, a history, a spectrum or a study, without a window.

    Args:
        source: a `Semidiscretization`, `Solution`, `Run`, `(semi, u)`, mesh, convergence table,
            callback, history, stored frames, measured medium, waveguide modes, S-parameters,
            bands, or the path of an output folder, a solution file or a CSV file.
        field: one field, material or column, or several; by default all. "|E|" is the length
            of a vector.
        output: a picture to write. A .gif or .mp4 is an animation of stored frames.
        at: a cut, such as {"z": 0.5}. In 3D the default is the middle of z, and for a set-up the
            middle of each direction.
        region: the box (lower, upper) to show.
        mesh: whether to draw the elements; by default unless they would hide the field.
        limits: the range of values (low, high), or one number for ± that number.
        cmap, title, ax: a matplotlib colour map's name, a title, and axes to draw into.
        time: which of the stored frames: the nearest one. By default the last.
        fps: an animation's frames per second.
        callbacks: with a `Semidiscretization`, the monitors and probes to mark in the picture.
        materials: whether pictures of fields outline the materials.
    """
    from sbpfdec.plotting.figure import Style

    path = None if output is None else redirected(picture_path("output", output, movie=True))
    mesh = None if mesh is None else checks.flag("mesh", mesh)
    fields, fps = field_names("field", field), checks.positive("fps", fps)
    materials = checks.flag("materials", materials)
    style = Style(
        fields, at, region, mesh, _limits(limits), _colour_map(cmap), title, ax, materials
    )
    monitors = list(callbacks) if isinstance(callbacks, Iterable) else [callbacks]
    if monitors and not isinstance(source, Semidiscretization):
        raise ValueError(
            f"callbacks needs a Semidiscretization as the source, got {type(source).__name__}"
        )
    subject, is_movie = subject_of(source), path is not None and path.suffix.lower() in MOVIES
    if (is_movie or time is not None) and not isinstance(subject, Frames):
        what = "an animation" if is_movie else "time"
        raise ValueError(f"{what} needs the frames of a SaveSolutionCallback, got {source!r}")
    if isinstance(subject, Frames):
        if path and is_movie:
            from sbpfdec.plotting.animation import animate

            return animate(subject, style, path, fps)
        times = subject.times
        wanted = times[-1] if time is None else checks.finite("time", time)
        subject = StoredSnapshot(subject[int(abs(times - wanted).argmin())])
    if isinstance(subject, Snapshot):
        from sbpfdec.plotting.fields import plot_snapshot

        figure = plot_snapshot(subject, style)
    elif isinstance(subject, Mesh):
        from sbpfdec.plotting.mesh import plot_mesh

        figure = plot_mesh(subject, style)
    elif isinstance(subject, Semidiscretization):
        from sbpfdec.plotting.setup import plot_setup

        figure = plot_setup(subject, monitors, style)
    elif isinstance(subject, Device):
        from sbpfdec.plotting.devices import plot_device

        figure = plot_device(subject, style)
    elif isinstance(subject, Waves):
        from sbpfdec.plotting.waves import plot_waves

        figure = plot_waves(subject, style)
    else:
        from sbpfdec.plotting.curves import plot_columns

        figure = plot_columns(subject, style)
    semi = subject if isinstance(subject, Semidiscretization) else getattr(subject, "semi", None)
    if path and (semi.scheme.world.is_root if semi else writes_output()):
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path)
    return figure


def picture_path(name: str, given: object, movie: bool = False) -> Path:
    from matplotlib.backend_bases import FigureCanvasBase

    path = checks.path(name, given)
    stills = {f".{suffix}" for suffix in FigureCanvasBase.get_supported_filetypes()} - {*MOVIES}
    if path.suffix.lower() not in (*stills, *MOVIES * movie):
        movies = " (or .gif or .mp4, for an animation)" * movie
        raise ValueError(f"{name} must end in .png, .pdf or .svg{movies}, got {path.name!r}")
    return path


def _limits(given: object) -> tuple[float, float] | None:
    if given is None:
        return None
    values = real_array("limits", given).ravel().tolist()
    values = [-values[0], values[0]] if len(values) == 1 else values
    if len(values) != 2 or not values[0] < values[1]:
        raise ValueError(f"limits must be a positive number or a pair low < high, got {given!r}")
    return values[0], values[1]


def _colour_map(name: str | None) -> str | None:
    from matplotlib import colormaps

    if name is not None and name not in colormaps:
        raise ValueError(f"cmap must name a matplotlib colour map such as 'magma', got {name!r}")
    return name
