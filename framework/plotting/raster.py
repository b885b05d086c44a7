"""A line or a plane through the fields, sampled at the scheme's order on a grid of pixels."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sbpfdec.core import checks
from sbpfdec.core.arguments import real_array
from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.operators.sbp.interpolation import interpolation_matrix, interpolation_stencils
from sbpfdec.schemes.snapshot import Geometry, Nodes, Snapshot, element_chunks

AXES = "xyz"
_TILE = 4  # pixels


class View(NamedTuple):
    """A box, which is flat in the directions that are not `shown`."""

    lower: Floats
    upper: Floats
    shown: list[int]
    elements: Ints  # those in sight
    label: str

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top. A line is a strip of unit height."""
        (left, bottom, *_), (right, top, *_) = (
            (*self.lower[self.shown], 0),
            (*self.upper[self.shown], 1),
        )
        return left, right, bottom, top

    def centres(self, pixels: Sequence[int]) -> list[Floats]:
        """The pixels' coordinates along each direction."""
        counts = dict(zip(self.shown, pixels, strict=True))
        return [
            low + (high - low) * (np.arange(counts.get(axis, 1)) + 0.5) / counts.get(axis, 1)
            for axis, (low, high) in enumerate(zip(self.lower, self.upper, strict=True))
        ]


def view(geometry: Geometry, at: object, region: object) -> View:
    """What the user's `at` and `region` show of these elements."""
    element_lower, element_upper = geometry.lower, geometry.upper
    lower, upper = element_lower.min(axis=0), element_upper.max(axis=0)
    names, cuts = AXES[: len(lower)], {}
    if not (at is None or isinstance(at, Mapping)):
        raise TypeError(f"at must be a mapping such as {{'z': 0.5}}, got {at!r}")
    for name, position in (at or {}).items():
        axis = names.index(checks.choice("direction", name, names))
        cuts[axis] = checks.finite(f"at[{name!r}]", position)
        if not lower[axis] <= cuts[axis] <= upper[axis]:
            raise ValueError(
                f"at[{name!r}] must lie between {lower[axis]:g} and {upper[axis]:g}, got {position}"
            )
    if len(cuts) == len(names):
        raise ValueError(f"at must leave a direction of {', '.join(names)} to draw, got {at!r}")
    if region is not None:
        box = real_array("region", region)
        if box.size != 2 * len(names) or len(box) != 2 or not np.all(box[0] < box[1]):
            raise ValueError(f"region must be a box (lower, upper) in {len(names)}D, got {region}")
        lower, upper = box.reshape(2, -1).copy()
    if len(names) == 3 and not cuts:
        cuts[2] = (lower[2] + upper[2]) / 2

    shown = [axis for axis in range(len(names)) if axis not in cuts]
    seen = ((element_upper > lower) & (element_lower < upper))[:, shown].all(axis=1)
    for axis, position in cuts.items():
        lower[axis] = upper[axis] = position
        seen &= (element_lower[:, axis] <= position) & (position <= element_upper[:, axis])
    elements = np.flatnonzero(seen)
    if not len(elements):
        raise ValueError(f"at and region must show some of the mesh, got {at=} and {region=}")
    label = ", ".join(f"{names[axis]} = {position:g}" for axis, position in cuts.items())
    return View(lower, upper, shown, elements, label)


class Raster:
    """A view of some elements, divided into pixels."""

    def __init__(self, geometry: Geometry, seen: View, pixels: Sequence[int]) -> None:
        self.geometry, self.view, self.pixels = geometry, seen, tuple(pixels)
        self.centres = seen.centres(pixels)

    @functools.cached_property
    def places(self) -> tuple[Ints, Ints, Floats]:
        """In curved elements: (pixel, element, reference position), sorted by element."""
        missing, parts = np.ones(math.prod(self.pixels), bool), []
        if len(self.pixels) == 2:
            parts.append(self._places_in_tiles())
            missing[parts[0][0]] = False
        parts.append(self._locate(np.flatnonzero(missing)))
        pixels, elements, xi = (np.concatenate(part) for part in zip(*parts, strict=True))
        order = np.argsort(elements, kind="stable")
        return pixels[order], elements[order], xi[order]

    @functools.cached_property
    def owners(self) -> Ints:
        """[pixel, ...]: an element that holds it, or −1."""
        result = np.full(self.pixels, -1)
        if self.geometry.maps is not None:
            result.flat[self.places[0]] = self.places[1]
            return result
        elements = self.view.elements
        first, counts = (part[:, self.view.shown] for part in self._spans(elements))
        for element, start, stop in zip(elements, first, first + counts, strict=True):
            result[tuple(map(slice, start, stop))] = element
        return result

    @functools.cached_property
    def inside(self) -> Bools:
        return self.owners >= 0

    def sample(self, snapshot: Snapshot, fields: Sequence[str]) -> Floats:
        """[field, pixel, ...], with NaN outside the mesh. Imaginary parts follow, as in
        `Snapshot.nodal_values`. All ranks call this, and get the same."""
        count = len(fields) * (1 + snapshot.is_complex)
        # The last layer counts the elements at each pixel: a cut along a face shows their mean.
        image = np.zeros((count + 1, *map(len, self.centres)))
        add = self._add_boxes if self.geometry.maps is None else self._add_curved
        add(image, snapshot, fields)
        if snapshot.world.size > 1:
            image = snapshot.world.sum(image)
        with np.errstate(invalid="ignore"):
            return np.asarray(image[:-1] / image[-1]).reshape(count, *self.pixels)

    def _locate(self, pixels: Ints) -> tuple[Ints, Ints, Floats]:
        assert self.geometry.maps is not None
        indices = np.unravel_index(pixels, [len(x) for x in self.centres])
        points = np.column_stack([x[i] for x, i in zip(self.centres, indices, strict=True)])
        found, elements, xi = self.geometry.maps.locate(points, strict=False)
        # A point on a periodic side is found at the far end too, where a Bloch wave differs.
        on_face = np.flatnonzero(((xi == 0) | (xi == 1)).any(axis=1))
        x = np.column_stack(self.geometry.maps.map_points(elements[on_face], list(xi[on_face].T)))
        distances = np.abs(x - points[found[on_face]]).max(axis=1)
        is_near = np.ones(len(found), bool)
        is_near[on_face] = distances < 1e-6 * np.max(self.view.upper - self.view.lower)
        return pixels[found[is_near]], elements[is_near], xi[is_near]

    def _places_in_tiles(self) -> tuple[Ints, Ints, Floats]:
        """Locating every pixel is slow. So where a small tile's four corners lie in the same
        elements, the reference positions between them are interpolated."""
        rows, columns = self.pixels
        grid = np.arange(rows * columns).reshape(rows, columns)[::_TILE, ::_TILE]
        pixels, elements, xi = self._locate(grid.ravel())
        # A tile is known by its first pixel, and each of its elements by a key.
        offsets, count = _TILE * np.array([0, 1, columns, columns + 1]), len(self.geometry.lower)
        keys = pixels * count + elements
        corners = keys[:, None] + offsets * count
        is_whole = np.isin(corners, keys).all(axis=1) & (pixels % columns < columns - _TILE)
        is_whole &= ~np.isin(pixels, pixels[~is_whole])
        order = np.argsort(keys)
        at_corners = xi[order[np.searchsorted(keys, corners[is_whole], sorter=order)]]
        steps = np.arange(_TILE)
        weights = np.column_stack([1 - steps / _TILE, steps / _TILE])
        inner = np.add.outer(pixels[is_whole], np.add.outer(steps * columns, steps))
        between = np.kron(weights, weights) @ at_corners
        return inner.ravel(), elements[is_whole].repeat(_TILE**2), between.reshape(-1, xi.shape[1])

    def _spans(self, elements: Ints) -> tuple[Ints, Ints]:
        """[element, direction]: the first pixel in each box, and the number of them."""
        lower, upper = self.geometry.lower[elements], self.geometry.upper[elements]
        first, counts = np.zeros(lower.shape, np.int64), np.ones(lower.shape, np.int64)
        for axis in self.view.shown:
            first[:, axis] = np.searchsorted(self.centres[axis], lower[:, axis])
            counts[:, axis] = np.searchsorted(self.centres[axis], upper[:, axis]) - first[:, axis]
        return first, counts

    def _add_boxes(self, image: Floats, snapshot: Snapshot, fields: Sequence[str]) -> None:
        """A box covers a grid of pixels, so it is interpolated one direction at a time."""
        elements = self.view.elements[snapshot.is_own[self.view.elements]]
        lower, upper = self.geometry.lower[elements], self.geometry.upper[elements]
        first, counts = self._spans(elements)
        sizes, groups = np.unique(counts, axis=0, return_inverse=True)
        for number, size in enumerate(sizes.tolist()):
            group = np.flatnonzero(groups.ravel() == number) if all(size) else np.arange(0)
            cost = len(fields) * math.prod(map(max, size, snapshot.shape))
            for chunk in element_chunks(range(len(group)), cost):
                rows = group[chunk.start : chunk.stop]
                values, places = snapshot.nodal_values(fields, elements[rows]), []
                for axis, count in enumerate(size):
                    place = first[rows, axis, None] + np.arange(count)
                    low, high = lower[rows, axis, None], upper[rows, axis, None]
                    xi = (self.centres[axis][place] - low) / (high - low)
                    values = _interpolated(values, axis, snapshot.nodes[axis], xi)
                    others = [1 + k for k in range(len(size)) if k != axis]
                    places.append(np.expand_dims(place, others))
                np.add.at(image[-1], tuple(places), 1.0)
                for layer, field in zip(image, values, strict=False):
                    np.add.at(layer, tuple(places), field)

    def _add_curved(self, image: Floats, snapshot: Snapshot, fields: Sequence[str]) -> None:
        """Each pixel has a reference position of its own."""
        (pixels, owners, xi), layers = self.places, image.reshape(len(image), -1)
        is_own = snapshot.is_own[owners]
        pixels, owners, xi = pixels[is_own], owners[is_own], xi[is_own]
        elements = np.unique(owners)
        for chunk in element_chunks(range(len(elements)), len(fields) * math.prod(snapshot.shape)):
            numbers = elements[chunk.start : chunk.stop]
            nodal = snapshot.nodal_values(fields, numbers)
            rows = slice(*np.searchsorted(owners, [numbers[0], numbers[-1] + 1]))
            values = _at_points(
                nodal, snapshot.nodes, np.searchsorted(numbers, owners[rows]), xi[rows]
            )
            np.add.at(layers[-1], pixels[rows], 1.0)
            for layer, field in zip(layers, values, strict=False):
                np.add.at(layer, pixels[rows], field)


def _at_points(values: Floats, nodes: Sequence[Nodes], elements: Ints, xi: Floats) -> Floats:
    """[field, point], from [field, element, node, ...] and each point's element and position."""
    stencils = [interpolation_stencils(one, xi[:, k].clip(0, 1)) for k, one in enumerate(nodes)]
    widths = tuple(weights.shape[1] for _, weights in stencils)
    windows = sliding_window_view(values, widths, tuple(range(2, values.ndim)))
    result = np.empty((len(values), len(elements)), values.dtype)
    for chunk in element_chunks(range(len(elements)), len(values) * math.prod(widths)):
        rows = slice(chunk.start, chunk.stop)
        corners = [starts[rows] for starts, _ in stencils]
        part = np.moveaxis(windows, 0, values.ndim - 1)[elements[rows], *corners]
        for _, weights in stencils:
            part = np.einsum("pfi...,pi->pf...", part, weights[rows])
        result[:, rows] = part.T
    return result


def _interpolated(values: Floats, axis: int, nodes: Nodes, xi: Floats) -> Floats:
    """[field, element, node, ...], taken along `axis` to each element's own positions `xi`."""
    matrices = interpolation_matrix(nodes, xi).reshape(*xi.shape, -1)
    moved = np.moveaxis(values, axis + 2, 2)
    result = matrices @ moved.reshape(*moved.shape[:3], -1)
    return np.moveaxis(result.reshape(*result.shape[:3], *moved.shape[3:]), 2, axis + 2)
