"""Band diagrams, far-field patterns, and the spectra of scatterers and gratings."""

from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbpfdec.callbacks import DiffractionCallback, FarFieldCallback, ScatteringCallback
from sbpfdec.plotting.figure import Style, add_side_legend, panels, set_labels, set_title
from sbpfdec.plotting.inputs import Waves
from sbpfdec.schemes.snapshot import chosen_fields
from sbpfdec.solvers.eigen.bands import BandStructure

_MOST_PATTERNS = 6
_PLANES = ((0, 1), (0, 2), (1, 2))


def plot_waves(subject: Waves, style: Style) -> Figure:
    if isinstance(subject, BandStructure):
        return _plot_bands(subject, style)
    if isinstance(subject, FarFieldCallback):
        return _plot_pattern(subject, style)
    return _plot_spectra(subject, style)


def _plot_bands(bands: BandStructure, style: Style) -> Figure:
    figure, (ax,) = panels(1, style, (4.6, 3.6))
    steps = np.linalg.norm(np.diff(bands.wavevectors, axis=0), axis=1)
    distance = np.append(0, np.cumsum(steps))
    ax.plot(distance, bands.f, ".-", color="C0", linewidth=1.2, markersize=4)
    for gap in bands.gaps:
        ax.axhspan(gap.lower, gap.upper, color="C1", alpha=0.25, linewidth=0)
    if bands.labels:
        ax.set_xticks(distance[list(bands.labels)], list(bands.labels.values()))
    ax.grid(axis="x" if bands.labels else "both", alpha=0.5)
    ax.set_xlim(0, distance[-1] or 1)
    ax.set_ylim(style.limits or (0, 1.05 * bands.f.max() or 1))
    set_labels(ax, "wavevector" if bands.labels else "distance along the path", "frequency")
    set_title(ax, style)
    return figure


def _plot_pattern(monitor: FarFieldCallback, style: Style) -> Figure:
    """In the coordinate planes, for some of the frequencies, each scaled to its own peak."""
    dimension = len(monitor.lower)
    if dimension == 1:
        raise ValueError("a far field in 1D has two directions and no pattern; use its intensity")
    names = {"xyz"[a] + "xyz"[b]: (a, b) for a, b in _PLANES if b < dimension}
    planes = chosen_fields(style.fields, list(names))
    figure, boxes = panels(len(planes), style, (2.9, 2.9), len(planes))
    angles = np.radians(np.arange(361))
    directions = np.zeros((len(planes), len(angles), dimension))
    for plane, unit in zip(planes, directions, strict=True):
        unit[:, names[plane]] = np.column_stack([np.cos(angles), np.sin(angles)])
    intensity = monitor.intensity(directions)
    count = len(monitor.frequencies)
    shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_PATTERNS)).round().astype(int))
    for k, (plane, box) in enumerate(zip(planes, boxes, strict=True)):
        ax, lines = _polar(box), []
        for f in shown:
            values = intensity[f, k] / (intensity[f].max() or 1)
            lines += ax.plot(angles, values, label=f"f = {monitor.frequencies[f]:.4g}")
        first, second = plane[0], plane[1]
        ax.set_xticks(np.radians(range(0, 360, 45)))
        ax.set_xticklabels([f"+{first}", "", f"+{second}", "", f"−{first}", "", f"−{second}", ""])
        ax.set_ylim(style.limits or (0, 1.05))
        ax.set_yticks([0.5, 1])
    add_side_legend(ax, lines, style, gap=0.4)
    if style.title is not None:
        figure.suptitle(style.title, x=0.02, ha="left", parse_math=False)
    return figure


def _polar(box: Axes) -> Axes:
    """Polar axes in the place of `box`."""
    if box.name == "polar":
        return box
    figure, place = cast(Figure, box.figure), box.get_position().bounds
    box.remove()
    return figure.add_axes(place, projection="polar")


def _plot_spectra(monitor: ScatteringCallback | DiffractionCallback, style: Style) -> Figure:
    columns = dict(monitor.file_contents()[0])
    frequencies = columns.pop("frequency")
    has_orders = len(columns) > 4
    usual = [name for name in columns if name.endswith("ance") != has_orders]
    is_section = isinstance(monitor, ScatteringCallback)
    names = chosen_fields(style.fields, list(columns)) if style.fields or is_section else usual
    figure, (ax,) = panels(1, style)
    lines = []
    for name in names:
        line = "--" if name.startswith("reflect") else "-"
        marker = "o" if len(frequencies) <= 30 else None
        label = name.replace("_", " ")
        lines += ax.plot(frequencies, columns[name], line, marker=marker, ms=3, label=label)
    set_labels(ax, "frequency", "cross section" if is_section else "efficiency")
    if style.limits:
        ax.set_ylim(style.limits)
    ax.grid(alpha=0.3)
    set_title(ax, style)
    add_side_legend(ax, lines, style)
    return figure
