"""The picture of a set-up before any run: materials, mesh, layers, sources and monitors."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import AutoLocator

from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.equations.incidence.incident_wave import IncidentWave
from sbpfdec.equations.materials.measured.medium import Medium
from sbpfdec.equations.ports.port import Port
from sbpfdec.meshes.mesh import SIDES
from sbpfdec.plotting import figure as canvas
from sbpfdec.plotting.edges import element_edges, shade_gaps, shows_mesh
from sbpfdec.plotting.figure import HOLE, Style
from sbpfdec.plotting.materials import Painted, common_pieces, fillings, interfaces, paint
from sbpfdec.plotting.raster import AXES, Raster, View, view
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.schemes.snapshot import Geometry

_PALETTE = to_rgba_array(
    ["#f7f7f7", "#a6c8e8", "#f3cf7a", "#c3aee0", "#9fd8c5", "#e9b0a0", "#cfd68a", "#e8b4d4"]
)
_SOURCE, _MONITOR, _LAYER = "tab:red", "tab:blue", "tab:green"
_FAINT = 0.3  # the opacity of a source or monitor that the cut misses

_Labels = list[str | None]


class _Mark(NamedTuple):
    """Where a source or a monitor is."""

    label: str
    colour: str
    boxes: Floats  # [box, lower or upper corner, direction]; a point is a box without size
    is_segment: bool = False  # The corners are the ends of a line.
    text: str = ""


def plot_setup(semi: Semidiscretization, callbacks: Sequence[object], style: Style) -> Figure:
    """A row of cuts. Where a legend cannot name the materials, a row for each, with a scale."""
    geometry, materials = Geometry.of(semi.mesh), fillings(semi, style.fields)
    cuts = _cuts(geometry, style)
    inches = 4.6 if len(cuts) == 1 else 3.2
    rasters = [Raster(geometry, seen, canvas.pixel_counts(seen, inches)) for seen in cuts]
    painted = [{name: paint(one, raster) for name, one in materials.items()} for raster in rasters]
    is_line = len(cuts[0].shown) == 1
    media = getattr(semi.equations, "media", ())
    labels = [_labels(parts, raster, media) for parts, raster in zip(painted, rasters, strict=True)]
    colours = None if style.fields or is_line else _legend_colours(labels)
    rows = list(materials) if colours is None and not is_line else [""]

    sizes = [(5.6, 2.9) if is_line else canvas.panel_size(seen, inches) for seen in cuts]
    width, height = np.max(sizes, axis=0)
    right = 0.95 if rows[0] else 0.25
    figure, axes = canvas.panels(len(rows) * len(cuts), style, (width, height), len(cuts), right)
    marks, legend = list(_marks(semi, callbacks)), dict[str, Artist]()
    for number, ax in enumerate(axes):
        row, column = divmod(number, len(cuts))
        raster, parts = rasters[column], painted[column]
        canvas.set_axes(ax, raster.view)
        if is_line:
            handles = _draw_profiles(ax, raster, parts, style)
        elif colours is not None:
            _draw_pieces(ax, raster, parts, [colours[label] for label in labels[column]])
            handles = [Patch(fc=c, ec="0.2", label=text) for text, c in colours.items() if parts]
        else:
            handles = []
            _draw_values(ax, raster, [one[rows[row]] for one in painted], column, style)
        _draw_outlines(ax, raster, parts, style)
        handles += _draw_layers(ax, semi, raster.view)
        handles += [handle for mark in marks for handle in _draw_mark(ax, mark, raster.view)]
        handles += _draw_incident_waves(ax, semi, raster.view)
        legend |= {str(handle.get_label()): handle for handle in handles}
        canvas.set_title(ax, style, rows[row] or type(semi.equations).__name__, raster.view.label)
    if legend:
        canvas.add_side_legend(axes[len(cuts) - 1], list(legend.values()), style, right - 0.15)
    return figure


def _cuts(geometry: Geometry, style: Style) -> list[View]:
    seen = view(geometry, style.at, style.region)
    if len(seen.lower) < 3 or style.at or style.ax:
        return [seen]
    middle = (seen.lower + seen.upper) / 2
    return [seen, *(view(geometry, {AXES[k]: middle[k]}, style.region) for k in (1, 0))]


def _labels(parts: Mapping[str, Painted], raster: Raster, media: Sequence[Medium]) -> _Labels:
    """For each of the `common_pieces`, its materials' values; None if one of them varies."""
    pieces, labels = common_pieces(list(parts.values()), raster)[raster.inside], []
    for pixel in np.flatnonzero(raster.inside)[np.unique(pieces, return_index=True)[1]]:
        texts = {name: one.texts[one.pieces.flat[pixel]] for name, one in parts.items()}
        labels.append(None if None in texts.values() else _label(texts, media))
    return labels


def _label(texts: Mapping[str, str | None], media: Sequence[Medium]) -> str:
    """A measured medium goes by its name, in place of its fitted ε and poles."""
    shown = {name: f"{name} = {text}" for name, text in texts.items() if text != "0"}
    poles = [name for name in shown if "strength" in name]
    matches = [
        one
        for one in media
        if f"{one.epsilon:.6g}" == texts.get("epsilon") and len(one.oscillators) == len(poles)
    ]
    if len(matches) == 1:
        shown = {k: v for k, v in shown.items() if k not in poles} | {"epsilon": matches[0].name}
    return ",\n".join(shown.values()) or "background"


def _legend_colours(labels: Sequence[_Labels]) -> dict[str | None, Floats] | None:
    """One colour for each medium, if there are few and each is uniform."""
    distinct = dict.fromkeys(label for cut in labels for label in cut)
    if None in distinct or len(distinct) > len(_PALETTE):
        return None
    return dict(zip(distinct, _PALETTE, strict=False))


def _draw_pieces(
    ax: Axes, raster: Raster, parts: Mapping[str, Painted], colours: Sequence[Floats]
) -> None:
    image = np.array(colours or _PALETTE)[common_pieces(list(parts.values()), raster)]
    image[~raster.inside] = to_rgba(HOLE)
    canvas.add_image(ax, raster.view, image, aspect=ax.get_aspect())


def _draw_values(
    ax: Axes, raster: Raster, cuts: Sequence[Painted], column: int, style: Style
) -> None:
    """One of the `cuts` through a material, on a scale that they share."""
    values = np.concatenate([one.values[np.isfinite(one.values)] for one in cuts])
    low, high = style.limits or (values.min(), values.max())
    cmap = colormaps[style.cmap or "YlOrBr"].with_extremes(bad=HOLE)
    image = canvas.add_image(
        ax, raster.view, cuts[column].values, cmap=cmap, vmin=low, vmax=high, aspect=ax.get_aspect()
    )
    canvas.add_colour_bar(ax, image, ax.get_window_extent().width / ax.figure.dpi)


def _draw_profiles(
    ax: Axes, raster: Raster, parts: Mapping[str, Painted], style: Style
) -> list[Artist]:
    shade_gaps(ax, raster)
    x, colours = raster.centres[raster.view.shown[0]], ("black", "tab:orange", "tab:purple")
    lines: list[Artist] = []
    for number, (name, one) in enumerate(parts.items()):
        lines += ax.plot(x, one.values, color=colours[number % len(colours)], label=name)
    if parts:
        ax.autoscale(axis="y")
        ax.yaxis.set_major_locator(AutoLocator())
        ax.set_ylim(style.limits)
    return lines


def _draw_outlines(ax: Axes, raster: Raster, parts: Mapping[str, Painted], style: Style) -> None:
    if shows_mesh(raster, style):
        edges = canvas.add_line(ax, raster.view, color="0.3", lw=0.5, alpha=0.4, label="elements")
        edges.set_data(element_edges(raster).T)
    if len(raster.pixels) == 2:
        path = interfaces(common_pieces(list(parts.values()), raster), raster)
        canvas.add_line(ax, raster.view, color="black", lw=0.9, label="materials").set_data(path.T)


def _draw_layers(ax: Axes, semi: Semidiscretization, seen: View) -> list[Artist]:
    domain, handles = np.array([semi.mesh.lower, semi.mesh.upper]), list[Artist]()
    for axis, end in np.ndindex(semi.mesh.dimension, 2):
        box = domain.copy()
        box[1 - end, axis] = semi.interior[end][axis]
        if box[0, axis] < box[1, axis] and _is_cut(box[None], seen)[0]:
            name = type(semi.boundary_conditions[SIDES[axis][end]]).__name__
            hatch = "///" if name == "PML" else "\\\\\\"
            handles.append(_add_box(ax, box, seen, ec=_LAYER, hatch=hatch, alpha=0.6, label=name))
    return handles


def _draw_incident_waves(ax: Axes, semi: Semidiscretization, seen: View) -> list[Artist]:
    """Such a wave is everywhere, so an arrow toward the middle shows its direction."""
    handles, size = list[Artist](), (seen.upper - seen.lower)[seen.shown]
    for wave in (source for source in semi.sources if isinstance(source, IncidentWave)):
        direction = np.array([*wave.direction, 0, 0])[seen.shown] / np.linalg.norm(wave.direction)
        step = np.append(direction * size.min() / size, 0)[:2]
        tip, tail = (tuple(0.5 - share * step) for share in (0.27, 0.45))
        arrow = {"arrowstyle": "-|>", "color": _SOURCE, "lw": 2}
        ax.annotate("", tip, tail, xycoords="axes fraction", arrowprops=arrow)
        handles.append(Line2D([], [], color=_SOURCE, lw=2, marker=">", label="IncidentWave"))
    return handles


def _marks(semi: Semidiscretization, callbacks: Sequence[object]) -> Iterator[_Mark]:
    mesh = semi.mesh

    def mark(owner: object, colour: str, corners: object, is_segment: bool = False) -> _Mark:
        name, boxes = type(owner).__name__, np.array(corners, float)
        if boxes.shape[-1] != mesh.dimension:
            raise ValueError(f"{name} must have positions in {mesh.dimension}D, got {owner!r}")
        boxes = np.where(np.isinf(boxes), boxes.clip(mesh.lower, mesh.upper), boxes)
        return _Mark(name, colour, boxes, is_segment)

    for source, kind, x in semi.source_outlines:
        boxes = np.stack([x, x], axis=1) if kind == "points" else [x]
        yield mark(source, _SOURCE, boxes, kind == "segment")
    numbers = itertools.count(1)  # as in the names of S-parameters
    for callback in callbacks:
        # A mode monitor lies at its port.
        place: Any = getattr(callback, "port", callback)
        if isinstance(callback, Port):
            port = mark(callback, _MONITOR, [(place.lower, place.upper)])
            yield port._replace(text=str(next(numbers)))
        elif hasattr(place, "lower") and hasattr(place, "upper") and not isinstance(place, str):
            yield mark(callback, _MONITOR, [(place.lower, place.upper)])
        elif getattr(place, "region", None) is not None:
            yield mark(callback, _MONITOR, [place.region])
        elif np.size(getattr(place, "points", ())):
            points = np.asarray(place.points)
            points = points.reshape(-1, 1 if mesh.dimension == 1 else points.shape[-1])
            yield mark(callback, _MONITOR, np.stack([points, points], axis=1))


def _is_cut(boxes: Floats, seen: View) -> Bools:
    """[box]: whether the view's plane or line meets it."""
    hidden = [axis for axis in range(len(seen.lower)) if axis not in seen.shown]
    margin = 1e-9 * np.max(seen.upper - seen.lower)
    meets = (boxes.min(axis=1) - margin <= seen.lower) & (seen.lower <= boxes.max(axis=1) + margin)
    return np.asarray(meets[:, hidden].all(axis=1))


def _draw_mark(ax: Axes, mark: _Mark, seen: View) -> list[Artist]:
    """A cut shows what lies off it too, projected and faint. Returns the legend's entry."""
    is_source, is_cut = mark.colour == _SOURCE, _is_cut(mark.boxes, seen)
    flat = mark.boxes[..., seen.shown]
    is_point = bool((flat[:, 0] == flat[:, 1]).all())
    marker = "*" if is_source else "o"
    look: dict[str, Any] = {"color": mark.colour, "label": mark.label, "zorder": 4}
    if is_point:
        look |= {"marker": marker, "ms": 11 if is_source else 5, "ls": "none"}
    else:
        look |= {"lw": 2, "ls": "-" if is_source else "--"}
    for chosen, alpha in ((is_cut, 1.0), (~is_cut, _FAINT)):
        if not chosen.any():
            continue
        ends = flat[chosen]
        if len(seen.shown) == 1:
            ends = np.dstack([ends, np.broadcast_to(0.5 if is_point else [0, 1], ends.shape[:2])])
        if is_point:
            path = ends[:, 0]
        elif mark.is_segment or (ends[0, 0] == ends[0, 1]).any():
            path = ends[0]
        else:
            path = np.column_stack([ends[0, [0, 1, 1, 0, 0], 0], ends[0, [0, 0, 1, 1, 0], 1]])
        canvas.add_line(ax, seen, alpha=alpha, **look).set_data(path.T)
    if mark.text and len(seen.shown) == 2:
        box = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": mark.colour}
        middle = tuple(flat[0].mean(axis=0))
        ax.annotate(mark.text, middle, ha="center", va="center", size="small", bbox=box, zorder=5)
    return [Line2D([], [], **look)]


def _add_box(ax: Axes, box: Floats, seen: View, **look: Any) -> Rectangle:
    (left, bottom, *_), (right, top, *_) = (*box[0, seen.shown], 0), (*box[1, seen.shown], 1)
    transform = ax.get_xaxis_transform() if len(seen.shown) == 1 else ax.transData
    patch = Rectangle((left, bottom), right - left, top - bottom, fill=False, lw=0.8, **look)
    patch.set_transform(transform)
    ax.add_artist(patch)
    return patch
