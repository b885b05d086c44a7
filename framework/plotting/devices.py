"""Pictures of a measured medium's fit, of waveguide modes, and of a scattering matrix."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.equations.materials.measured.medium import Medium
from sbpfdec.operators.sbp.interpolation import interpolation_matrix
from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.plotting.figure import (
    Style,
    add_legend,
    add_side_legend,
    panels,
    set_labels,
    set_title,
)
from sbpfdec.solvers.ports.guided_modes import WaveguideModes
from sbpfdec.solvers.ports.network import SParameters

_LOWEST_DECIBELS = -100.0
_PHASELESS_DECIBELS = -60.0  # The phase of a smaller entry is mostly noise.


def plot_device(subject: Medium | WaveguideModes | SParameters, style: Style) -> Figure:
    if isinstance(subject, Medium):
        return _plot_medium(subject, style)
    if isinstance(subject, SParameters):
        return _plot_matrix(subject, style)
    if np.size(subject.frequency) > 1:
        return _plot_dispersion(subject, style)
    return _plot_modes(subject, style)


def _chosen(style: Style, known: Sequence[str], default: Sequence[str]) -> list[str]:
    return [checks.choice("field", name, known) for name in style.fields or default]


def _plot_medium(medium: Medium, style: Style) -> Figure:
    low, high = medium.band if np.ptp(medium.band) else np.multiply(medium.band, (0.95, 1.05))
    wavelengths, rows = np.geomspace(low, high, 400), medium.measured_wavelengths
    rows = rows[(rows >= low) & (rows <= high)]
    fit, data = medium.index(wavelengths), medium.measured_index(wavelengths)
    known = ["n", "k", "error"]
    names = _chosen(style, known, known if data.imag.any() else ["n", "error"])
    figure, axes = panels(len(names), style, (5.6, 1.9))
    for name, ax in zip(names, axes, strict=True):
        set_labels(ax, f"wavelength ({medium.unit})", name)
        if name == "error":
            ax.semilogy(wavelengths, np.abs(fit / data - 1).clip(1e-9))
            ax.set_ylabel("|fit − data| / |data|")
            continue
        part = np.real if name == "n" else np.imag
        marked = rows if len(rows) else wavelengths[::21]
        lines = ax.plot(marked, part(medium.measured_index(marked)), "ko", ms=3, label="data")
        add_legend(ax, lines + ax.plot(wavelengths, part(fit), label="fit"))
    count = len(medium.oscillators)
    set_title(
        axes[0],
        style,
        medium.name,
        f"{count} pole{'s' * (count != 1)}",
        f"error {medium.error:.1e}",
    )
    return figure


def _plot_matrix(matrix: SParameters, style: Style) -> Figure:
    count = len(matrix.channels)
    pairs = itertools.product(matrix.inputs, range(count))
    entries = {f"S{out + 1}{',' * (count > 9)}{into + 1}": (out, into) for into, out in pairs}
    names = _chosen(style, list(entries), list(entries)[: count if count > 2 else 4])
    figure, axes = panels(1 if style.ax else 2, style, (5.6, 2.4))
    order, lines = np.argsort(matrix.frequencies), []
    x, marker = matrix.frequencies[order], "o" if len(order) < 3 else ""
    for k, name in enumerate(names):
        values = matrix.s[order, entries[name][0], entries[name][1]]
        decibels = 20 * np.log10(np.abs(values).clip(10 ** (_LOWEST_DECIBELS / 20)))
        # Reciprocal entries coincide, and dashes keep both in sight.
        dashes = "--" if k >= count else "-"
        lines += axes[0].plot(x, decibels, dashes, marker=marker, label=name)
        for ax in axes[1:]:
            phase = np.where(decibels > _PHASELESS_DECIBELS, np.unwrap(np.angle(values)), np.nan)
            ax.plot(x, phase, dashes, marker=marker)
    for ax, label in zip(axes, ("|S| (dB)", "phase (rad)"), strict=False):
        set_labels(ax, "frequency" + f" (1/{matrix.unit})" * bool(matrix.unit), label)
        ax.grid(alpha=0.3)
    axes[0].set_ylim(style.limits)
    set_title(axes[0], style, "S-parameters")
    add_side_legend(axes[0], lines, style)
    return figure


def _plot_dispersion(modes: WaveguideModes, style: Style) -> Figure:
    known = ["effective_index", "group_index"]
    names = _chosen(style, known, known)
    figure, axes = panels(len(names), style, (5.6, 2.4))
    for name, ax in zip(names, axes, strict=True):
        values = np.reshape(getattr(modes, name), (-1, len(modes))).real
        labels = [f"mode {number}" for number in modes.numbers]
        add_legend(ax, ax.plot(modes.frequency, values, label=labels))
        set_labels(ax, "frequency", name.replace("_", " "))
    set_title(axes[0], style, "waveguide modes")
    return figure


def _plot_modes(modes: WaveguideModes, style: Style) -> Figure:
    """A row for each mode. A component along the guide is imaginary, and is drawn as that."""
    across, along = modes.port.across, "xyz"[modes.port.axis]
    transverse = [name for name in modes.fields if name[0] == "E" and name[1] != along]
    names = _chosen(style, list(modes.fields), transverse)
    x = [_refined(modes, modes.points[:, k]) for k in across]
    ratio = float(np.clip(np.ptp(x[-1]) / np.ptp(x[0]), 0.3, 1.5)) if len(x) == 2 else 0.45
    size = (3.2, 3.2 * ratio) if len(x) == 2 else (5.0, 5.0 * ratio)
    figure, axes = panels(
        len(modes) * len(names), style, size, len(names), 0.3 + 0.6 * (len(x) - 1)
    )
    fields = {name: modes.fields[name].reshape(len(modes), -1) for name in modes.fields}
    indices = np.ravel(modes.effective_index).real
    for (k, name), ax in zip(itertools.product(range(len(modes)), names), axes, strict=True):
        values = _refined(modes, fields[name][k].imag if name[1] == along else fields[name][k].real)
        if len(x) == 1:
            _draw_profile(ax, x[0], values, _refined(modes, modes.refractive_index))
        else:
            peak = max(np.abs(one[k]).max() for key, one in fields.items() if key[0] == name[0])
            _draw_section(ax, modes, x, values, style.limits or (-peak, peak), style.cmap)
        set_labels(ax, "xyz"[across[0]], name if len(x) == 1 else "xyz"[across[1]])
        shown = f"Im {name}" if name[1] == along else name
        set_title(ax, style, f"mode {modes.numbers[k]}", shown, f"index {indices[k]:.5f}")
    return figure


def _refined(modes: WaveguideModes, values: Floats) -> Floats:
    """[cell, point, ...]: nodal values at twice as many, evenly spaced, points."""
    points = modes.cell_shape[0]
    matrix = interpolation_matrix(lobatto(points - 1), np.linspace(0, 1, 2 * points))
    cells = values.reshape(-1, *modes.cell_shape) @ matrix.T
    return np.asarray(matrix @ cells if cells.ndim == 3 else cells)


def _draw_profile(ax: Axes, x: Floats, values: Floats, index: Floats) -> None:
    order = np.argsort(x[:, 0])
    ax.plot(x[order].ravel(), values[order].ravel())
    shades = (index.mean(axis=1) - index.min()) / max(np.ptp(index), 1e-3)
    for cell, shade in zip(x, shades, strict=True):
        ax.axvspan(cell[0], cell[-1], color="black", alpha=0.15 * np.clip(shade, 0, 1), lw=0)
    ax.set_xlim(x.min(), x.max())


def _draw_section(
    ax: Axes,
    modes: WaveguideModes,
    x: Sequence[Floats],
    values: Floats,
    limits: tuple[float, float],
    cmap: str | None,
) -> None:
    numbers = np.arange(values.size).reshape(values.shape)
    a, b, c, d = numbers[:, :-1, :-1], numbers[:, 1:, :-1], numbers[:, 1:, 1:], numbers[:, :-1, 1:]
    triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    grid = Triangulation(x[0].ravel(), x[1].ravel(), triangles)
    image = ax.tripcolor(
        grid, values.ravel(), shading="gouraud", cmap=cmap or "RdBu_r", rasterized=True
    )
    image.set_clim(*limits)
    # A face that two cells of different index share is a material's outline.
    index = modes.refractive_index.reshape(len(values), -1).mean(axis=1)
    seen: dict[tuple[float, ...], float] = {}
    for cell, side in itertools.product(range(len(values)), np.s_[0, -1, (..., 0), (..., -1)]):
        line = np.array([x[0][cell][side], x[1][cell][side]])
        key = tuple((line.mean(axis=1) / np.ptp(x[0])).round(6))
        if abs(seen.setdefault(key, index[cell]) - index[cell]) > 1e-3:
            ax.plot(*line, color="0.2", lw=0.7)
    ax.set(xlim=(x[0].min(), x[0].max()), ylim=(x[1].min(), x[1].max()), aspect="equal")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)))
