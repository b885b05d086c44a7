"""The copies of a shape in a periodic lattice."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Floats
from sbpfdec.meshes.shapes.primitives import Shape


def periodic_images(
    shape: Shape, periods: Floats, lower: ArrayLike, upper: ArrayLike
) -> list[Shape]:
    """`shape`, and then its translates by sums of the rows of `periods` whose bounding boxes
    overlap the box from `lower` to `upper`. Rows of zeros are no periods."""
    if not shape.wraps or not periods.any():
        return [shape]
    start, end = (corner[:, 0] for corner in shape.bounds(len(periods)))
    # Along a direction in which it has no end, a copy of the shape would add nothing.
    is_finite = np.isfinite(end - start)
    rows: list[Floats] = []
    for period in periods:
        if np.linalg.matrix_rank(np.array([*rows, period]) * is_finite) > len(rows):
            rows.append(period)
    if not rows:
        return [shape]
    least, most = np.subtract(lower, end), np.subtract(upper, start)
    slack = 1e-12 * np.subtract(upper, lower)
    corners = list(itertools.product(*zip(least[is_finite], most[is_finite], strict=True)))
    counts = np.array(corners) @ np.linalg.pinv(np.array(rows)[:, is_finite])
    ranges = [range(int(np.floor(c.min())), int(np.ceil(c.max())) + 1) for c in counts.T]
    shifts = [np.array(steps) @ rows for steps in itertools.product(*ranges) if any(steps)]
    near = [shift for shift in shifts if ((shift > least + slack) & (shift < most - slack)).all()]
    return [shape, *(shape.translated(shift.tolist()) for shift in near)]
