"""Pictures of tables: histories, spectra and convergence studies."""

import re
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from sbpfdec.core.arrays import Floats
from sbpfdec.plotting.figure import Style, add_legend, panels, set_labels, set_title
from sbpfdec.plotting.inputs import Columns
from sbpfdec.schemes.snapshot import chosen_fields

_BOOKKEEPING = ("step", "elements", "nodes", "dt", "seconds_per_node_and_rhs")
_NORMS = {"l2": "L2 error", "linf": "max error"}
_NEARLY_KEPT = 1e-2  # A smaller change of the energy is shown as a change.
_LONGEST_LEGEND = 12


class _Curve(NamedTuple):
    panel: str
    label: str
    values: Floats
    is_logarithmic: bool = False


def plot_columns(columns: Columns, style: Style) -> Figure:
    """Against "t", or else against the first column; one panel for each kind of quantity."""
    across = "t" if "t" in columns else next(iter(columns))
    x, is_study = columns[across], across == "h"
    groups: dict[str, list[_Curve]] = {}
    for name in _chosen(columns, across, style):
        curve = _curve(name, columns[name])
        groups.setdefault(curve.panel, []).append(curve)
    size = (3.8, 3.2) if is_study else (5.6, 2.9 if len(groups) == 1 else 1.9)
    figure, axes = panels(len(groups), style, size, min(len(groups), 2 if is_study else 1))
    for ax, (panel, curves) in zip(axes, groups.items(), strict=True):
        is_logarithmic = curves[0].is_logarithmic and any((c.values > 0).any() for c in curves)
        lines = []
        for number, (_, label, values, _) in enumerate(curves):
            shown = np.where(values > 0, values, np.nan) if is_logarithmic else values
            # Curves often coincide by symmetry, so each has a marker of its own.
            marker = "osd^v<"[number % 6] if len(x) <= 30 else None
            label += _slope(x, values) if is_study else ""
            lines += ax.plot(x, shown, marker=marker, fillstyle="none", linewidth=1.2, label=label)
        set_labels(ax, "element width h" if is_study else across, panel)
        if is_logarithmic:
            ax.set_yscale("log")
            # Whole decades keep the labels short.
            low, high = np.log10(ax.get_ylim())
            ax.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
            ax.tick_params(axis="y", which="minor", labelleft=False)
        if not is_study and np.ptp(x):
            ax.set_xlim(x.min(), x.max())
        elif is_study:
            ax.set_xscale("log")
            ax.set_xticks(x, [f"{width:.3g}" for width in x])
            ax.set_xticks([], minor=True)
        if style.limits:
            ax.set_ylim(style.limits)
        if curves[0].label and len(curves) <= _LONGEST_LEGEND:
            add_legend(ax, lines, fontsize="small")
        ax.grid(alpha=0.3)
    set_title(axes[0], style)
    return figure


def _chosen(columns: Columns, across: str, style: Style) -> list[str]:
    """A name stands for its column, or for all that have it as a part, as "Bz" does for "l2_Bz"."""
    names = [name for name in columns if name != across]
    if style.fields is None:
        return [name for name in names if name not in _BOOKKEEPING] or names
    meanings: dict[str, list[str]] = {}
    for name in names:
        for part in name.split("_") * (name not in _BOOKKEEPING):
            meanings.setdefault(part.strip("|"), []).append(name)
    meanings |= {name: [name] for name in names}
    chosen = chosen_fields(style.fields, [key for key in meanings if not key.isdecimal()])
    return list(dict.fromkeys(name for key in chosen for name in meanings[key]))


def _curve(name: str, values: Floats) -> _Curve:
    norm, _, field = name.partition("_")
    if norm in _NORMS and field:
        return _Curve(_NORMS[norm], field, values, True)
    if name == "energy" and np.ptp(values) < _NEARLY_KEPT * abs(values[0]):
        return _Curve("relative change of energy", "", values / values[0] - 1)
    if probe := re.fullmatch(r"(.+)_(\d+)", name):
        return _Curve(probe[1], f"point {probe[2]}", values)
    return _Curve(name, "", values, name == "divergence")


def _slope(h: Floats, errors: Floats) -> str:
    """That of the line of best fit."""
    usable = errors > 0
    if len(np.unique(h[usable])) < 2:
        return ""
    return f", slope {np.polyfit(np.log(h[usable]), np.log(errors[usable]), 1)[0]:.2f}"
