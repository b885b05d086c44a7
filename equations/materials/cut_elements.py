"""What averaging alone misses where an interface cuts an element.

Along its H axes a component has one value fewer than there are nodes, so it cannot jump from one
node to the next as D does along an interface. The medium then acts as if it had less ε, by an
amount of first order. On each line of nodes, that amount is put back beside the interface.
"""

from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.materials.sampled import Sampled
from sbpfdec.meshes.shapes.primitives import Shape
from sbpfdec.operators.derham.forms import component_kinds
from sbpfdec.operators.derham.products import integrated_axes
from sbpfdec.operators.sbp.line import Line

_SECANT_STEPS = 4


def nearest_normals(shapes: Sequence[Shape], x: Coordinates) -> Floats:
    """[..., 3]: at each point, the normal of the nearest surface."""
    points = np.array(np.broadcast_arrays(*x))
    flat = points.reshape(len(x), -1)
    normals, least = np.zeros((3, flat.shape[1])), np.full(flat.shape[1], np.inf)
    for shape in shapes:
        distance, normal = shape.nearest(flat)
        nearer = np.abs(distance) <= least
        normals[: len(x), nearer], least[nearer] = normal[:, nearer], np.abs(distance[nearer])
    return normals.T.reshape(*points.shape[1:], 3)


def missing_compliance(mean: Sampled, normal: Floats, lines: Sequence[Line], space: str) -> Floats:
    """[element, node, ..., 3, 3]: what to add to ε in "Hdiv", or to ρ in "Hcurl", given its
    arithmetic `mean` over the cells of these elements."""
    result = np.zeros((*normal.shape, 3))
    for i, kinds in enumerate(component_kinds(space, len(lines))):
        diagonal = np.broadcast_to(mean.entry(i, i), normal.shape[:-1])
        # D jumps by its tangential part, and the momentum by its normal part.
        part = normal * normal[..., i, None]
        part = np.eye(3)[i] - part if space == "Hdiv" else part
        for axis in integrated_axes(kinds):
            rows = np.moveaxis(diagonal, axis + 1, -1)
            amounts = _amounts(rows.reshape(-1, rows.shape[-1]), lines[axis]).reshape(rows.shape)
            amounts = np.moveaxis(amounts, -1, axis + 1)
            result += amounts[..., None, None] * part[..., :, None] * part[..., None, :]
    return result


def _amounts(values: Floats, line: Line) -> Floats:
    """[line, node]: the additions with which a uniform E gives each line the right ∫ D."""
    weights, result = line.operator.weights, np.zeros_like(values)
    steps = np.pad(np.abs(np.diff(values)), ((0, 0), (1, 1)))
    varies = steps.max(axis=1) > 1e-9 * values.max(axis=1)
    if not varies.any():
        return result
    values, shape = values[varies], (steps[:, 1:] + steps[:, :-1])[varies]
    shape /= shape.sum(axis=1, keepdims=True) * weights
    target, response = values @ weights, _Response(line)
    amount, gap = np.zeros(len(values)), target - response(values)
    slope = np.ones(len(values))
    for _ in range(_SECANT_STEPS):
        step = np.maximum(gap / slope, -amount)
        amount += step
        before, gap = gap, target - response(values + amount[:, None] * shape)
        np.divide(before - gap, step, out=slope, where=np.abs(step) > 1e-9 * target)
        slope = slope.clip(0.02)
    result[varies] = amount[:, None] * shape
    return result


class _Response:
    """∫ D for E = 1 on lines with these nodal ε, by the mass matrix that the kernels apply."""

    def __init__(self, line: Line) -> None:
        self._values, self.narrow_term = line.matrix(("values",)), line.matrix(("narrow",))
        self._weights = line.operator.weights
        rows, columns = np.nonzero(np.abs(line.matrix(("collocated",))) + np.abs(self.narrow_term))
        self._bands = int((rows - columns).max()) + 1

    def __call__(self, epsilon: Floats) -> Floats:
        from scipy.linalg import solveh_banded

        values, size = self._values, len(self.narrow_term)
        weighted, smallest = self._weights / epsilon, 1 / epsilon.max(axis=1, keepdims=True)
        # All lines make one banded matrix, since nothing joins one line's end to the next.
        bands = np.zeros((self._bands, len(epsilon), size))
        for offset, band in enumerate(bands):
            band[:, : size - offset] = weighted @ (values[:, : size - offset] * values[:, offset:])
            band[:, : size - offset] += smallest * np.diagonal(self.narrow_term, offset)
        load = self._weights @ values
        solution = solveh_banded(
            bands.reshape(self._bands, -1), np.tile(load, len(epsilon)), lower=True
        )
        return np.asarray(solution.reshape(-1, size) @ load, np.float64)
