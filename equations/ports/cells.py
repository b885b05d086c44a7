"""The intervals or quadrilaterals in which a port's plane cuts the mesh."""

import itertools
import math
from typing import Protocol

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.equations.ports.port import Port
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.operators.sbp.sbp_operator import SBPOperator

NUDGE = 1e-7  # relative to an element: moves a point off a face, to one side of it
# Finite differences are replaced by cells of this degree, and of this many of their intervals.
_DEGREE, CELL_INTERVALS = 6, 5
_MOST_SAMPLES, _SHARPNESS = 2000, 1e-11  # of the search for faces along a line


class Cells(Protocol):
    def map(self, xi: Floats) -> tuple[Floats, Floats]:
        """For [point, axis] in the unit cell: the coordinates in the plane as [cell, point, i],
        and their derivatives as [cell, point, i, axis]."""

    def inner(self, xi: Floats) -> Floats:
        """Those coordinates, moved off the cells' faces."""


class _Boxes:
    def __init__(self, lower: Floats, upper: Floats) -> None:
        self._lower, self._widths = lower[:, None], (upper - lower)[:, None]

    def map(self, xi: Floats) -> tuple[Floats, Floats]:
        jacobians = self._widths[..., None] * np.eye(xi.shape[1])
        return self._lower + self._widths * xi, jacobians.repeat(len(xi), axis=1)

    def inner(self, xi: Floats) -> Floats:
        # A sliver of an element moves them as far as other cells do.
        margin = (NUDGE * np.median(self._widths) / self._widths).clip(NUDGE, 0.25)
        return np.asarray(self._lower + self._widths * np.clip(xi, margin, 1 - margin))


class _Slices:
    """Parts of curved elements, on which one reference coordinate is constant."""

    def __init__(
        self, mesh: Mesh, across: list[int], elements: Ints, origins: Floats, spans: Floats
    ) -> None:
        self._mesh, self._across, self._elements = mesh, across, elements[:, None]
        self._origins, self._spans = origins, spans  # [cell, k] and [cell, k, axis]

    def map(self, xi: Floats) -> tuple[Floats, Floats]:
        reference = list(self._origins.T[..., None] + np.einsum("cka,pa->kcp", self._spans, xi))
        x = np.stack(np.broadcast_arrays(*self._mesh.map_points(self._elements, reference)), -1)
        jacobians = self._mesh.map_jacobians(self._elements, reference) @ self._spans[:, None]
        jacobians = np.broadcast_to(jacobians, (*x.shape, xi.shape[1]))
        return x[..., self._across], jacobians[..., self._across, :]

    def inner(self, xi: Floats) -> Floats:
        return self.map(xi.clip(NUDGE, 1 - NUDGE))[0]


def is_spectral(operator: SBPOperator) -> bool:
    return operator.degree == operator.points - 1


def cell_operator(layout: Layout, port: Port) -> SBPOperator:
    """The run's own if it is a Lobatto operator, so that the modes are those of the scheme."""
    across = [layout.operators[k] for k in port.across]
    return lobatto(max(one.degree if is_spectral(one) else _DEGREE for one in across))


def cut(layout: Layout, port: Port, lower: Floats, upper: Floats) -> tuple[Cells, float]:
    """The cells that overlap the port, and a coordinate along its axis that is just beside the
    plane, in the elements that they come from: behind it, if those allow."""
    mesh, axis, across = layout.mesh, port.axis, port.across
    slack = NUDGE * float(mesh.element_widths.min())
    overlap = np.minimum(upper, mesh.element_upper) - np.maximum(lower, mesh.element_lower)
    beside = (overlap[:, across] > slack).all(axis=1)
    parts = [
        1 if is_spectral(o) else math.ceil((o.points - 1) / CELL_INTERVALS)
        for o in layout.operators
    ]
    skew = None
    for z in (port.position - port.sign * slack, port.position + port.sign * slack):
        is_cut = (mesh.element_lower[:, axis] < z) & (z < mesh.element_upper[:, axis])
        met = np.flatnonzero(beside & is_cut)
        if not len(met):
            continue
        if mesh.is_box[met].all():
            first, last = _split(mesh.element_lower[met], mesh.element_upper[met], parts, across)
            inside = np.minimum(upper[across], last) - np.maximum(lower[across], first) > slack
            return _Boxes(first[inside.all(axis=1)], last[inside.all(axis=1)]), z
        if slices := _slices(mesh, port, met, max(parts)):
            return slices, z
        skew = z if skew is None else skew
    if skew is None:
        raise ValueError(f"{port!r} cuts no element: it lies in a part that the mesh excludes")
    return _crossed(layout, port, (lower, upper), skew, parts), skew


def _split(
    lower: Floats, upper: Floats, parts: list[int], axes: list[int]
) -> tuple[Floats, Floats]:
    """The boxes' extents along `axes`, each cut into so many equal parts."""
    counts = np.array(parts)[axes]
    steps = np.array(list(itertools.product(*map(range, counts))))
    first, last = (
        (lower[:, None, axes] * (1 - share) + upper[:, None, axes] * share).reshape(-1, len(axes))
        for share in (steps / counts, (steps + 1) / counts)
    )
    return first, last


def _slices(mesh: Mesh, port: Port, elements: Ints, parts: int) -> _Slices | None:
    """If the plane is a coordinate surface of every element, as across an extruded mesh."""
    d, count = mesh.dimension, len(elements)
    probes = list(np.array(list(itertools.product((0.0, 0.37, 1.0), repeat=d))).T[:, None])
    rows = mesh.map_jacobians(elements[:, None], probes)[..., port.axis, :]
    normal = np.abs(rows[:, 0]).argmax(axis=1)
    slope = rows[np.arange(count), 0, normal]
    if np.abs(rows / slope[:, None, None] - np.eye(d)[normal, None]).max() > 1e-9:
        return None
    start = mesh.map_points(elements, [np.zeros(1)] * d)[port.axis]
    origins = np.eye(d)[normal] * ((port.position - start) / slope).clip(0, 1)[:, None]
    spans = np.array([np.delete(np.eye(d), k, axis=1) for k in normal]) / parts
    steps = np.array(list(itertools.product(range(parts), repeat=d - 1)))
    origins = (origins[:, None] + np.einsum("cka,sa->csk", spans, steps)).reshape(-1, d)
    repeats = len(steps)
    return _Slices(mesh, port.across, elements.repeat(repeats), origins, spans.repeat(repeats, 0))


def _crossed(
    layout: Layout, port: Port, corners: tuple[Floats, Floats], z: float, parts: list[int]
) -> _Boxes:
    """A grid whose lines are where the plane passes from one element to the next. That fits any
    mesh in 2D, and in 3D one that is a mesh in 2D repeated in layers."""
    (lower, upper), mesh = corners, layout.mesh
    lines = [np.array([z, z])] * mesh.dimension
    for k in port.across:
        breaks = [lower[k], upper[k]]
        for share in (0.0131, 0.4987, 0.9873)[: 1 if mesh.dimension == 2 else 3]:
            start = lower + share * (upper - lower)
            start[port.axis], start[k] = z, lower[k]
            end = np.where(np.arange(mesh.dimension) == k, upper, start)
            breaks += [*(lower[k] + (upper[k] - lower[k]) * _crossings(mesh, start, end))]
        ends = np.sort(breaks)
        lines[k] = ends[np.diff(ends, prepend=-np.inf) > NUDGE * mesh.element_widths.min()]
    first, last = (
        np.stack(np.meshgrid(*(line[part] for line in lines)), -1).reshape(-1, mesh.dimension)
        for part in (slice(-1), slice(1, None))
    )
    kept = np.unique(mesh.locate((first + last) / 2, strict=False)[0])
    return _Boxes(*_split(first[kept], last[kept], parts, port.across))


def _crossings(mesh: Mesh, start: Floats, end: Floats) -> Floats:
    """The shares of a line's length at which it changes its element. They must be exact to far
    less than `NUDGE`, or a node would get the material of the other side."""
    samples = math.ceil(4 * math.dist(start, end) / mesh.element_widths.min())
    shares = np.linspace(0, 1, min(samples, _MOST_SAMPLES) + 1)[None]
    while len(shares) and np.ptp(shares[0]) > _SHARPNESS:
        index, elements, _ = mesh.locate(start + np.outer(shares, end - start), strict=False)
        found = np.full(shares.size, mesh.n_elements)
        np.minimum.at(found, index, elements)
        row, column = np.nonzero(np.diff(found.reshape(shares.shape), axis=1))
        shares = np.linspace(shares[row, column], shares[row, column + 1], 17, axis=1)
    return np.asarray(shares.mean(axis=1))
