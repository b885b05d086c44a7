"""The share of a Cartesian cell that each of several overlapping shapes fills."""

from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.meshes.shapes.primitives import Shape


def classify(shape: Shape, lower: Floats, upper: Floats, slack: float) -> tuple[Bools, Bools]:
    """Whether each cell's centre is in `shape`, and whether its surface cuts the cell.

    A surface that enters a cell by less than `slack` cuts nothing.
    """
    inside, cut = np.zeros((2, lower.shape[1]), dtype=bool)
    start, end = shape.bounds(len(lower))
    near = np.flatnonzero(((lower < end) & (upper > start)).all(axis=0))
    lower, upper = lower[:, near], upper[:, near]
    distance = shape.nearest((lower + upper) / 2)[0]
    inside[near] = distance <= 0
    close = 4 * distance**2 <= ((upper - lower) ** 2).sum(axis=0)
    if close.any():
        moment = shape.clip(lower[:, close] + slack, upper[:, close] - slack)[1]
        cut[near[close]] = np.trace(moment, axis1=1, axis2=2) > 0
    return inside, cut


def visible_fractions(
    shapes: Sequence[Shape], lower: Floats, upper: Floats, slack: float
) -> Floats:
    """The share of each cell that shows the background (row 0) and each shape, later on top.

    A cell that several surfaces cut is split until they are apart or parallel: first along the
    shapes' bounding planes, which is exact for boxes, then by halving.
    """
    d, count = lower.shape
    volumes = np.zeros((len(shapes) + 1, count))
    owner, halvings = np.arange(count), np.zeros(count, dtype=np.int64)
    while owner.size:
        size = (upper - lower).prod(axis=0)
        fills = np.ones((len(shapes) + 1, owner.size))
        cuts = np.zeros((len(shapes), owner.size), dtype=bool)
        exposed = np.ones(owner.size, dtype=bool)
        for k, shape in reversed(list(enumerate(shapes))):
            fills[k + 1], cut = classify(shape, lower, upper, slack)
            cuts[k] = cut = cut & exposed
            exposed &= cut | (fills[k + 1] == 0)
            if cut.any():
                fills[k + 1, cut] = shape.clip(lower[:, cut], upper[:, cut])[0] / size[cut]
        shared = cuts & (cuts.sum(axis=0) > 1)
        opposed, tangled = _orientations(shapes, shared, lower, upper)
        axis = halvings % d
        plane = (lower + upper)[axis, np.arange(owner.size)] / 2
        halve = np.ones(owner.size, dtype=bool)
        for k in np.flatnonzero(shared.any(axis=1)).tolist():
            for corner in shapes[k].bounds(d):
                within = shared[k] & (lower + slack < corner) & (corner < upper - slack)
                found = within.any(axis=0)
                axis[found], halve[found] = within.argmax(axis=0)[found], False
                plane[found] = corner[axis[found], 0]
        split = tangled & (~halve | (halvings < (14 if d == 2 else 15)))
        # Parallel surfaces fill a cell from one end or the other; what is left is an interval.
        left, right = np.zeros(owner.size), np.ones(owner.size)
        for k in reversed(range(len(fills))):
            before, fill = right - left, fills[k].clip(0, 1)
            left = np.where(opposed[k], left, fill.clip(left, right))
            right = np.where(opposed[k], (1 - fill).clip(left, right), right)
            volumes[k] += np.bincount(owner, (before - (right - left)) * size * ~split, count)
        lower, upper = lower[:, split], upper[:, split]
        moved = np.arange(d)[:, None] == axis[split]
        lower, upper = (
            np.hstack([lower, np.where(moved, plane[split], lower)]),
            np.hstack([np.where(moved, plane[split], upper), upper]),
        )
        owner, halvings = np.tile(owner[split], 2), np.tile((halvings + halve)[split], 2)
    return np.asarray(volumes / volumes.sum(axis=0))


def _orientations(
    shapes: Sequence[Shape], cuts: Bools, lower: Floats, upper: Floats
) -> tuple[Bools, Bools]:
    """Which surfaces face against a cell's first, and where they are not single parallel sheets."""
    d, count = lower.shape
    opposed, tangled = np.zeros((len(shapes) + 1, count), dtype=bool), np.zeros(count, dtype=bool)
    is_upper = np.indices((2,) * d).reshape(d, -1, 1) == 1
    first = np.zeros((d, 2**d, count))
    for k in np.flatnonzero(cuts.any(axis=1)).tolist():
        cut = cuts[k]
        corners = np.where(is_upper, upper[:, None, cut], lower[:, None, cut])
        normal = shapes[k].nearest(corners.reshape(d, -1))[1].reshape(corners.shape)
        first[..., cut] = np.where(first[..., cut].any(axis=0), first[..., cut], normal)
        cosine = (normal * first[..., cut]).sum(axis=0)
        opposed[k + 1, cut] = cosine.sum(axis=0) < 0
        two_sided = (normal * normal[:, :1]).sum(axis=0).min(axis=0) < 0.5
        tangled[cut] |= two_sided | (np.abs(cosine.mean(axis=0)) < 1 - 1e-10)
    return opposed, tangled
