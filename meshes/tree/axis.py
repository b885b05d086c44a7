"""One direction of a mesh: the map between integer cell positions and coordinates."""

import numpy as np

from sbpfdec.core.arrays import Floats, Ints

_EPSILON = 2.0**-52


class Axis:
    """The roots along one direction. At level `l` each of them holds `2**l` cells."""

    def __init__(self, edges: Floats, periodic: bool) -> None:
        self.edges = edges
        self.periodic = periodic
        self.roots = len(edges) - 1
        self.lower, self.upper = float(edges[0]), float(edges[-1])
        scale = max(abs(self.lower), abs(self.upper))
        # Coordinates closer than this are the same up to rounding.
        self.tolerance = 32 * _EPSILON * scale
        self.root_widths = _root_widths(edges, 8 * _EPSILON * scale)

    def face(self, levels: Ints, cells: Ints) -> Floats:
        """The lower faces of cells; the same bits at whichever level a face is named."""
        root = cells >> levels
        fraction = (cells - (root << levels)) / (1 << levels)
        faces: Floats = self.edges[root] + fraction * self.root_widths.take(root, mode="clip")
        return faces

    def width(self, levels: Ints, cells: Ints) -> Floats:
        widths: Floats = self.root_widths[cells >> levels] / (1 << levels)
        return widths

    def cell(self, level: int, x: Floats) -> Ints:
        """The cells that hold `x`: -1 below the domain, and the number of cells above it."""
        root = np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, self.roots - 1)
        fraction = np.clip((x - self.edges[root]) / self.root_widths[root], 0.0, 1 - _EPSILON)
        cells: Ints = (root << level) + (fraction * 2.0**level).astype(np.int64)
        cells[x < self.lower] = -1
        cells[x > self.upper] = self.roots << level
        return cells


def uniform_edges(lower: float, upper: float, count: int) -> Floats:
    """Equal intervals. Unlike `linspace`, this is mirror-symmetric and hits values like 0.3."""
    steps = np.arange(count + 1, dtype=np.float64)
    edges: Floats = (lower * (count - steps) + upper * steps) / count
    edges[0], edges[-1] = lower, upper
    return edges


def _root_widths(edges: Floats, rounding: float) -> Floats:
    """Differences of `edges`, with one value for those that differ by rounding alone."""
    widths = edges[1:] - edges[:-1]
    if widths.max() - widths.min() <= rounding:
        return np.full(len(widths), (edges[-1] - edges[0]) / len(widths))
    distinct, index = np.unique(widths, return_inverse=True)
    starts = np.diff(distinct, prepend=-np.inf) > rounding
    smallest = distinct[starts][np.cumsum(starts) - 1]
    return np.where(distinct - smallest <= rounding, smallest, distinct)[index]
