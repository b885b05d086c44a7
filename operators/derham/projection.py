"""The commuting projection: point values, and integrals over edges, faces and cells."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.operators.derham.calculus import curl, grad
from sbpfdec.operators.derham.forms import POINTS, Form, component_kinds
from sbpfdec.operators.derham.products import integrated_axes
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.memory import geometry
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout, along
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Joining, Program, compiled
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.operators.sbp.gauss import gauss, gauss_rule

# Doubling Gauss points squares the error, so an agreement this close means round-off.
_AGREEMENT = 1e-9
_MOST_POINTS = {1: 64, 2: 16, 3: 8}  # per interval, by the dimension of the integral
_COARSE = 2**18  # samples per element that are always affordable: it has few, wide intervals
_BATCH = 2**20  # samples in one call of the user's function

Sampler = Callable[[Coordinates], Floats]
# The chosen physical components of a field, at the given points.
FieldSampler = Callable[[Coordinates, Sequence[int]], Sequence[Floats]]
_GridSampler = Callable[[Ints, Sequence[Floats]], Floats]


def sampled(name: str, values: object, x: Coordinates) -> Floats:
    """What a user's function returned at `x`, checked, with one axis per axis of `x`."""
    shape = np.broadcast(*x).shape
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, got {array.dtype} values")
    if array.ndim > len(shape) or any(
        size not in (1, full) for size, full in zip(array.shape[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(f"{name} must broadcast to the shape {shape} of x, got {array.shape}")
    array = array.astype(np.float64, copy=False).reshape(
        (1,) * (len(shape) - array.ndim) + array.shape
    )
    if not np.isfinite(array).all():
        where = np.unravel_index(np.argmin(np.broadcast_to(np.isfinite(array), shape)), shape)
        point = ", ".join(f"{np.broadcast_to(axis, shape)[where]:.6g}" for axis in x)
        raise ValueError(
            f"{name} must be finite, got {np.broadcast_to(array, shape)[where]} at x = ({point})"
        )
    return array


def complex_sampled(name: str, values: object, x: Coordinates) -> NDArray[Any]:
    """Like `sampled`, for values that may be complex."""
    if not isinstance(values, complex | np.ndarray | np.generic) or not np.iscomplexobj(values):
        return sampled(name, values, x)
    return np.asarray(sampled(name, values.real, x) + 1j * sampled(name, values.imag, x))


def degrees_of_freedom(
    layout: Layout, space: str, field: FieldSampler, index: int, slots: slice
) -> Floats:
    """[element, node, ...] for one component, by Gauss rules that are refined to round-off."""
    kinds = component_kinds(space, layout.dimension)[0 if space == POINTS else index]
    sample = functools.partial(_pulled_back, layout, space, field, index)
    pending = np.arange(slots.start, slots.stop)
    axes = integrated_axes(kinds)
    result = _integrate(layout, kinds, sample, pending, 2)
    points, nodes = 2, tuple(range(1, layout.dimension + 1))
    while axes and len(pending) and _may_double(layout, kinds, points):
        points *= 2
        finer = _integrate(layout, kinds, sample, pending, points)
        change = np.abs(finer - result[pending - slots.start]).max(axis=nodes)
        result[pending - slots.start] = finer
        scale = np.abs(finer).max(axis=nodes)
        pending = pending[change > _AGREEMENT * np.maximum(scale, 1e-6 * np.abs(result).max())]
    return result


def _pulled_back(
    layout: Layout,
    space: str,
    field: FieldSampler,
    index: int,
    slots: Ints,
    reference: Sequence[Floats],
) -> Floats:
    """One component of the field on the elements' boxes, on a grid of `reference` positions."""
    x, elements = layout.coordinates(slots, reference), layout.elements[slots]
    if space in ("H1", POINTS) or layout.mesh.is_box[elements].all():
        return field(x, [index])[0]
    frame = geometry.frames(layout.mesh, *geometry.on_grid(elements, reference))
    row = geometry.pullback(space, frame)[..., index, :]
    parts = field(x, range(row.shape[-1]))
    return np.asarray(sum(row[..., k] * part for k, part in enumerate(parts)))


def _may_double(layout: Layout, kinds: str, points: int) -> bool:
    """A function that jumps never converges, so the effort is limited."""
    dimension = len(integrated_axes(kinds))
    samples = layout.size(kinds) * (2 * points) ** dimension
    return points < _MOST_POINTS[dimension] or (dimension > 1 and samples <= _COARSE)


def _integrate(
    layout: Layout, kinds: str, sample: _GridSampler, slots: Ints, points: int
) -> Floats:
    """In batches of whole elements, or in slabs of one element if that is large."""
    shape = layout.shape(kinds)
    result = np.empty((len(slots), *shape))
    samples = layout.size(kinds) * points ** len(integrated_axes(kinds))
    step, rows = max(1, _BATCH // samples), max(1, _BATCH * shape[0] // samples)
    for start, row in itertools.product(range(0, len(slots), step), range(0, shape[0], rows)):
        nodes = [operator.nodes for operator in layout.operators]
        nodes[0] = nodes[0][row : row + rows + (kinds[0] == "H")]
        batch = slice(start, start + step)
        result[batch, row : row + rows] = _gauss_sums(
            layout, kinds, sample, slots[batch], nodes, points
        )
    return result


def _gauss_sums(
    layout: Layout,
    kinds: str,
    sample: _GridSampler,
    slots: Ints,
    nodes: Sequence[Floats],
    points: int,
) -> Floats:
    pairs = zip(nodes, kinds, strict=True)
    values = sample(slots, [gauss(xi, points)[0] if kind == "H" else xi for xi, kind in pairs])
    weights, widths = gauss_rule(points)[1], layout.box_widths[layout.elements[slots]]
    for axis in integrated_axes(kinds):
        before, (size, *after) = values.shape[: axis + 1], values.shape[axis + 1 :]
        if size > 1 and after:
            values = (weights @ values.reshape(-1, points, math.prod(after))).reshape(
                *before, -1, *after
            )
        elif size > 1:
            values = (values.reshape(-1, points) @ weights).reshape(*before, -1)
        lengths = widths[:, axis, None] * (nodes[axis][1:] - nodes[axis][:-1])
        values = values * along(axis, layout.dimension, lengths)
    return values


def by_component(samplers: Sequence[Sampler | None]) -> FieldSampler:
    """A field from a function for each component that is not zero."""
    return lambda x, chosen: [
        one(x) if (one := samplers[k]) else np.zeros((1,) * (len(x) + 1)) for k in chosen
    ]


class Conformer:
    """Turns each element's own projection into a vector of the space."""

    def __init__(self, storage: Storage, vector_fields: Sequence[tuple[str, int]]) -> None:
        """`vector_fields` lists the space and first component of those in Hcurl and Hdiv."""
        self._storage, self._vector_fields = storage, vector_fields
        # Averaging coupled components would move the normal ones where a side is held at zero.
        joinings = [
            Joining(storage, index, at.COPY if one.coupling else at.AVERAGE, hanging_mode=at.COPY)
            for index, one in enumerate(storage.components)
        ]
        self._join = Operation(Program(storage.layout, joinings=joinings))

    def __call__(self, vector: Floats) -> None:
        if not self._storage.hanging:
            self._join(vector, vector)
            return
        before = vector.copy()
        self._join(vector, vector)
        for space, first in self._vector_fields:
            self._keep_derivative(vector, before, space, first)
        self._join(vector, vector)

    def _keep_derivative(self, vector: Floats, before: Floats, space: str, first: int) -> None:
        """Interpolating the fine side of a hanging face changes the field's div or curl there.
        Make the same change as the curl or grad of a potential on the face, which does not."""
        from sbpfdec.operators.kernels.memory.hanging import face_nodes

        storage, layout = self._storage, self._storage.layout
        scalar = Storage(layout, [Component("LL", shared=False)])
        potential, change = scalar.zeros(), vector - before
        for normal in (0, 1):
            index = first + (normal if space == "Hdiv" else 1 - normal)
            kinds = storage.components[index].kinds
            _, _, side, *halves = layout.mesh.hanging[layout.mesh.hanging[:, 1] == normal].T
            for half, elements in enumerate(halves):
                here = layout.slots[elements] >= 0
                slots, facing = layout.slots[elements[here], None], 1 - side[here]
                edges = layout.index(kinds, slots, face_nodes(layout, kinds, normal, facing))
                steps = storage.part(change, index)[edges]
                storage.part(vector, index)[edges] -= steps
                # The potential vanishes at both ends of the coarse face.
                values = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
                values -= half * values[:, -1:]
                nodes = layout.index("LL", slots, face_nodes(layout, "LL", normal, facing))
                potential[nodes] += -values if (space, normal) == ("Hdiv", 1) else values
        derivative = (curl if space == "Hdiv" else grad)(
            Form(layout, "H1", scalar.unknowns, conforming=True)
        )
        change[:] = 0
        outputs = dict(enumerate(derivative.nodes, start=first))
        Operation(Program(layout, compiled(scalar, storage, outputs)))(change, potential)
        vector += change
