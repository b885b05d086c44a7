"""A line or a plane through the fields, sampled at the scheme's order on a grid of pixels."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arguments import real_array
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.sbp.interpolation import interpolation_matrix
from sbpfdec.schemes.snapshot import Nodes, Snapshot, element_chunks

AXES = "xyz"


class View(NamedTuple):
    """A box, which is flat in the directions that are not `shown`."""

    lower: Floats
    upper: Floats
    shown: list[int]
    elements: Ints  # those in sight
    label: str

    def centres(self, pixels: Sequence[int]) -> list[Floats]:
        counts = dict(zip(self.shown, pixels, strict=True))
        return [
            low + (high - low) * (np.arange(counts.get(axis, 1)) + 0.5) / counts.get(axis, 1)
            for axis, (low, high) in enumerate(zip(self.lower, self.upper, strict=True))
        ]


def view(element_lower: Floats, element_upper: Floats, at: object, region: object) -> View:
    """What the user's `at` and `region` show of these elements."""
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


def sample(snapshot: Snapshot, fields: Sequence[str], seen: View, pixels: Sequence[int]) -> Floats:
    """[field, pixel, ...], with NaN outside the mesh. All ranks call this, and get the same."""
    centres, own = seen.centres(pixels), snapshot.own
    elements = seen.elements[(seen.elements >= own.start) & (seen.elements < own.stop)]
    lower, upper = snapshot.element_lower[elements], snapshot.element_upper[elements]
    first, counts = np.zeros(lower.shape, np.int64), np.ones(lower.shape, np.int64)
    for axis in seen.shown:
        first[:, axis] = np.searchsorted(centres[axis], lower[:, axis])
        counts[:, axis] = np.searchsorted(centres[axis], upper[:, axis]) - first[:, axis]

    # The last layer counts the elements at each pixel: a cut along a face shows their mean.
    image = np.zeros((len(fields) + 1, *map(len, centres)))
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
                xi = (centres[axis][place] - low) / (high - low)
                values = _interpolated(values, axis, snapshot.nodes[axis], xi)
                places.append(np.expand_dims(place, [1 + k for k in range(len(size)) if k != axis]))
            np.add.at(image[-1], tuple(places), 1.0)
            for layer, field in zip(image, values, strict=False):
                np.add.at(layer, tuple(places), field)
    if snapshot.world.size > 1:
        image = snapshot.world.sum(image)
    with np.errstate(invalid="ignore"):
        return np.asarray(image[:-1] / image[-1]).reshape(len(fields), *pixels)


def _interpolated(values: Floats, axis: int, nodes: Nodes, xi: Floats) -> Floats:
    """[field, element, node, ...], taken along `axis` to each element's own positions `xi`."""
    matrices = interpolation_matrix(nodes, xi).reshape(*xi.shape, -1)
    moved = np.moveaxis(values, axis + 2, 2)
    result = matrices @ moved.reshape(*moved.shape[:3], -1)
    return np.moveaxis(result.reshape(*result.shape[:3], *moved.shape[3:]), 2, axis + 2)
