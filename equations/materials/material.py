"""Material parameters: what users may give, and their values at a mesh's nodes."""

import copy
import functools
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Bools, Coordinates, Floats, Ints
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.shapes.fractions import classify, visible_fractions
from sbpfdec.meshes.shapes.images import periodic_images
from sbpfdec.meshes.shapes.primitives import Shape
from sbpfdec.meshes.shapes.region import PlacedRegion, Region

Value: TypeAlias = ArrayLike | Callable[[Coordinates], object]
Layer: TypeAlias = Floats | Callable[[Coordinates], object]
Rule: TypeAlias = Literal["positive", "non_negative", "finite"]
Mean: TypeAlias = Literal["tensor", "arithmetic", "harmonic"]

# Relative to the coordinates' size: an interface this close to a cell's face lies on it.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Shapes:
    """A `background` value with (shape, value) `entries` laid over it, later ones on top.

    A value is a number, a tensor or a function of `x`. In a cell that a shape's surface cuts,
    the functions of both sides are read at the node, so each must hold a cell beyond its region.
    """

    background: Value
    entries: Sequence[tuple[Shape, Value]]

    def __post_init__(self) -> None:
        vars(self)["entries"] = _pairs("Shapes entries", self.entries)


MaterialSpec: TypeAlias = Value | Shapes | Sequence[tuple[Shape, Value]]


@dataclass(frozen=True, eq=False)
class Sampled:
    """A material at nodes.

    `values` broadcasts to the nodes' shape: it has size 1 along an axis where it is constant and
    no axes if it is constant everywhere. A tensor has two more, trailing, axes of size 3.
    """

    values: Floats
    is_tensor: bool = False

    def inverse(self) -> "Sampled":
        if not self.is_tensor:
            return Sampled(np.asarray(1 / self.values))
        # Most nodes are diagonal: dividing is faster there, and gives just what a scalar gives.
        diagonal = np.eye(3, dtype=bool)
        full = self.values[..., ~diagonal].any(axis=-1)
        inverse = np.divide(1, self.values, out=np.zeros_like(self.values), where=diagonal)
        inverse[full] = _symmetric(np.asarray(np.linalg.inv(self.values[full]), dtype=np.float64))
        return Sampled(inverse, True)

    def entry(self, i: int, j: int) -> Floats:
        """One component; a scalar counts as a multiple of the identity."""
        if self.is_tensor:
            return _collapsed(self.values[..., i, j], False).values
        return self.values if i == j else np.zeros(())

    def as_tensor(self) -> Floats:
        return self.values if self.is_tensor else self.values[..., None, None] * np.eye(3)


class Material:
    """One checked material parameter, called `name` in messages.

    `spec` is a number, a function of `x`, a symmetric tensor (a flat sequence is its diagonal),
    `Shapes`, or a list of (shape, value) pairs over the background `default`. A tensor is d × d
    or 3 × 3; the former is completed with the identity. Constants are checked against `rule`
    here, functions whenever they are sampled. `constant` is the value of a uniform scalar
    material, and otherwise None.
    """

    _given: "Material | None" = None  # if this one is `on_mesh` of another

    def __init__(
        self,
        name: str,
        spec: MaterialSpec,
        *,
        default: float = 1.0,
        rule: Rule = "positive",
        allow_tensor: bool = False,
    ) -> None:
        self.name = name
        self._rule = checks.choice("rule", rule, ("positive", "non_negative", "finite"))
        self._allow_tensor = allow_tensor
        background: object = spec
        entries: Sequence[tuple[Shape, object]] = ()
        if isinstance(spec, Shapes):
            background, entries = spec.background, spec.entries
        elif _mentions_shape(spec) or (isinstance(spec, list | tuple) and not spec):
            background, entries = default, _pairs(name, spec)
        self.shapes = [shape for shape, _ in entries]
        self._labels = [name, *(f"{name} in {shape!r}" for shape in self.shapes)]
        # Layer 0 is the background and layer k the k-th shape.
        self.layers: list[Layer] = []
        for label, value in zip(self._labels, [background, *(v for _, v in entries)], strict=True):
            self.layers.append(value if callable(value) else self._checked(label, value, ()))
        scalars = {None if callable(v) or v.ndim else float(v) for v in self.layers}
        self.constant = scalars.pop() if len(scalars) == 1 else None

    def description(self) -> object:
        """The material in JSON's types. A function appears by its name only."""
        if self._given is not None:
            return self._given.description()
        background, *values = (
            {"function": function_name(v)} if callable(v) else v.tolist() for v in self.layers
        )
        shapes = [[repr(shape), value] for shape, value in zip(self.shapes, values, strict=True)]
        return {"background": background, "shapes": shapes} if shapes else background

    def on_mesh(self, mesh: Mesh) -> Self:
        """The material with its shapes continued across the mesh's periodic sides, and with its
        regions tied to the mesh."""
        if self._given is not None or self.constant is not None:
            return self
        self.check_dimension(mesh.dimension)
        shapes, layers, labels = [], self.layers[:1], self._labels[:1]
        for shape, value, label in zip(self.shapes, self.layers[1:], self._labels[1:], strict=True):
            placed = PlacedRegion(shape.name, mesh) if isinstance(shape, Region) else shape
            for image in periodic_images(placed, mesh.periods, mesh.lower, mesh.upper):
                shapes.append(image)
                layers.append(_moved_with(value, placed, image, mesh.dimension))
                labels.append(label)
        if shapes == self.shapes:
            return self
        result = copy.copy(self)
        vars(result).update(shapes=shapes, layers=layers, _labels=labels, _given=self)
        return result

    def at(self, x: Coordinates) -> Sampled:
        """The values at the points `x`."""
        self.check_dimension(len(x))
        if not self.shapes or self.constant is not None:
            sampled = self.layer(0, x)
            return _collapsed(sampled.values, sampled.is_tensor)
        top = np.zeros(np.broadcast(*x).shape, dtype=np.int64)
        for k, shape in enumerate(self.shapes, start=1):
            top[shape.contains(x)] = k
        sampled = self._paint(top.ravel(), _flat(x, top.shape))
        return _collapsed(_unflat(sampled.values, top.shape), sampled.is_tensor)

    def in_layers(self, x: Coordinates, layers: "Callable[[Material], Ints]") -> Sampled:
        """The values at the points `x`, where `layers` tells which shape shows at each, from 1."""
        self.check_dimension(len(x))
        if not self.shapes or self.constant is not None:
            return self.at(x)
        top = np.broadcast_to(layers(self), np.broadcast(*x).shape)
        sampled = self._paint(top.ravel(), _flat(x, top.shape))
        return _collapsed(_unflat(sampled.values, top.shape), sampled.is_tensor)

    def averaged(
        self, x: Coordinates, cell_lower: Coordinates, cell_upper: Coordinates, mean: Mean
    ) -> Sampled:
        """The values at the nodes `x`, averaged over those nodes' cells that an interface cuts.

        The "tensor" mean is harmonic along the interface's normal and arithmetic across it
        (Kottke, Farjadpour and Johnson, Phys. Rev. E 77, 036611, 2008). Where a cell holds
        several normals, as at a corner, their tensors are weighted by area.
        """
        checks.choice("mean", mean, ("tensor", "arithmetic", "harmonic"))
        if mean != "arithmetic" and self._rule != "positive":
            raise ValueError(f"mean must be 'arithmetic' as {self.name} may be 0, got {mean!r}")
        if not self.shapes or self.constant is not None:
            return self.at(x)
        self.check_dimension(len(x))
        nodes = np.broadcast(*x, *cell_lower, *cell_upper).shape
        points, lower, upper = (_flat(part, nodes) for part in (x, cell_lower, cell_upper))
        slack = ROUNDING * max(np.abs(c).max(initial=0) for c in (*cell_lower, *cell_upper))
        top, cut = np.zeros(points.shape[1], dtype=np.int64), np.zeros(points.shape[1], dtype=bool)
        for k, shape in enumerate(self.shapes, start=1):
            inside, crossed = classify(shape, lower, upper, slack)
            top[inside] = k
            cut = crossed | (cut & ~inside)
        result = self._paint(top, points)
        if cut.any():
            mixed, means = self._mix(points[:, cut], lower[:, cut], upper[:, cut], slack, mean)
            if mixed.any():
                if means.is_tensor:
                    result = Sampled(result.as_tensor(), True)
                values = means.as_tensor() if result.is_tensor else means.values
                result.values[np.flatnonzero(cut)[mixed]] = values[mixed]
        return _collapsed(_unflat(result.values, nodes), result.is_tensor)

    def _mix(
        self, points: Floats, lower: Floats, upper: Floats, slack: float, mean: Mean
    ) -> tuple[Bools, Sampled]:
        """Which of these cells hold different values, and the cells' means."""
        fractions = visible_fractions(self.shapes, lower, upper, slack)
        fractions[fractions < ROUNDING] = 0
        # One row for each layer that shows in each cell, ordered by cell.
        cell, layer = np.nonzero(fractions.T)
        starts = np.searchsorted(cell, np.arange(points.shape[1]))
        parts = self._paint(layer, points[:, cell])

        def average(values: Floats) -> Floats:
            return np.add.reduceat((values.T * fractions[layer, cell]).T, starts)

        differs = (parts.values != parts.values[starts[cell]]).reshape(len(cell), -1).any(axis=1)
        mixed = np.logical_or.reduceat(differs, starts)
        if mean == "arithmetic":
            return mixed, Sampled(average(parts.values), parts.is_tensor)
        if mean == "harmonic":
            return mixed, Sampled(average(parts.inverse().values), parts.is_tensor).inverse()
        moment = np.zeros((len(starts), 3, 3))
        for shape, shown in zip(self.shapes, fractions[1:] > 0, strict=True):
            moment[shown] += shape.clip(lower[:, shown] + slack, upper[:, shown] - slack)[1]
        area = np.trace(moment, axis1=1, axis2=2)
        mixed &= area > 0
        moment /= np.where(mixed, area, 1)[:, None, None]
        if not parts.is_tensor:
            across, along = average(parts.values), 1 / average(1 / parts.values)
            blend = across[:, None, None] * (np.eye(3) - moment) + along[:, None, None] * moment
            return mixed, Sampled(blend, True)
        shares, normals = np.linalg.eigh(moment)
        blend = np.zeros_like(moment)
        for i in range(3):
            # The τ-transform, written without a frame: τ is averaged, then inverted.
            normal = normals[cell, :, i]
            flux = np.einsum("cij,cj->ci", parts.values, normal)
            along = np.einsum("ci,ci->c", flux, normal)
            across = average(parts.values - _outer(flux, along))
            tensor = across + _outer(average(flux / along[:, None]), average(1 / along))
            blend += shares[:, i, None, None] * tensor
        return mixed, Sampled(blend, True)

    def _paint(self, layer: Ints, points: Floats) -> Sampled:
        """Each point's value in its own `layer`; a function sees no other layer's points."""
        masks = {k: mask for k in range(len(self.layers)) if (mask := layer == k).any()}
        parts = {k: self.layer(k, tuple(points[:, mask])) for k, mask in masks.items()}
        is_tensor = any(part.is_tensor for part in parts.values())
        values = np.empty((len(layer), 3, 3) if is_tensor else len(layer))
        for k, part in parts.items():
            values[masks[k]] = part.as_tensor() if is_tensor else part.values
        return Sampled(values, is_tensor)

    def layer(self, k: int, x: Coordinates) -> Sampled:
        layer, label = self.layers[k], self._labels[k]
        values = self._checked(label, layer(x), x) if callable(layer) else layer
        if values.ndim == (np.broadcast(*x).ndim if callable(layer) else 0):
            return Sampled(values)
        size = values.shape[-1]
        _check_size(label, size, len(x))
        tensor = np.tile(np.eye(3), (*values.shape[:-2], 1, 1))
        tensor[..., :size, :size] = values
        return Sampled(tensor, True)

    def check_dimension(self, dimension: int) -> None:
        """Refuse shapes and constant tensors that do not fit a mesh of this `dimension`."""
        for shape in self.shapes:
            shape.check_dimension(dimension, f"{self.name}: ")
        for label, layer in zip(self._labels, self.layers, strict=True):
            if not callable(layer) and layer.ndim:
                _check_size(label, len(layer), dimension)

    def _checked(self, label: str, value: object, x: Coordinates) -> Floats:
        """`value` with the axes of `x` (empty for a constant), and two more if it is a tensor."""
        nodes = np.broadcast(*x).shape if x else ()
        rows = _tensor_rows(label, value, len(nodes))
        if rows is None:
            values = lowest = _real(label, value, x, nodes)
        elif not self._allow_tensor:
            raise ValueError(f"{label} must be a scalar, not a tensor, got {_brief(value)}")
        else:
            entries = np.broadcast_arrays(*(_real(label, e, x, nodes) for row in rows for e in row))
            values = np.stack(entries, axis=-1).reshape(*entries[0].shape, len(rows), len(rows))
            skew = np.abs(values - _symmetric(values)).max(axis=(-2, -1))
            noise = ROUNDING * np.abs(values).max(axis=(-2, -1))
            _refuse(skew > noise, f"{label} must be symmetric", values, x)
            values = _symmetric(values)
            lowest = np.asarray(np.linalg.eigvalsh(values)[..., 0], dtype=np.float64)
            lowest = np.where(np.abs(lowest) < noise / 1000, 0, lowest)
        if self._rule == "positive":
            rule = "be positive" if rows is None else "be positive definite"
            _refuse(lowest <= 0, f"{label} must {rule}", values, x)
        elif self._rule == "non_negative":
            rule = "not be negative" if rows is None else "be positive semidefinite"
            _refuse(lowest < 0, f"{label} must {rule}", values, x)
        return values


def _moved_with(value: Layer, shape: Shape, image: Shape, dimension: int) -> Layer:
    """The value in a shape's translated `image`."""
    if image is shape or not callable(value):
        return value
    with np.errstate(invalid="ignore"):
        shifts = np.hstack(image.bounds(dimension)) - np.hstack(shape.bounds(dimension))
    return functools.partial(_shifted, value, np.nan_to_num(np.fmax(*shifts.T)))


def _shifted(function: Callable[[Coordinates], object], shift: Floats, x: Coordinates) -> object:
    return function(tuple(axis - step for axis, step in zip(x, shift, strict=True)))


def _mentions_shape(spec: object) -> bool:
    if isinstance(spec, list | tuple):
        return any(map(_mentions_shape, spec))
    return isinstance(spec, Shape)


def _pairs(name: str, entries: object) -> tuple[tuple[Shape, Value], ...]:
    if not isinstance(entries, list | tuple) or not all(
        isinstance(e, list | tuple) and len(e) == 2 and isinstance(e[0], Shape) for e in entries
    ):
        raise TypeError(f"{name} must be a list of (shape, value) pairs, got {entries!r}")
    return tuple((shape, value) for shape, value in entries)


def function_name(function: object) -> str:
    """A name that is the same in every process, which a repr with an address is not."""
    text = str(getattr(function, "__qualname__", None) or repr(function))
    return type(function).__qualname__ if " at 0x" in text else text


def _tensor_rows(label: str, value: object, node_axes: int) -> list[list[object]] | None:
    """The entries of `value` if it is a tensor. An array with the nodes' axes is a scalar."""

    def items(part: object) -> list[object] | None:
        if isinstance(part, np.ndarray):
            return None if part.ndim in (0, node_axes) else list(part)
        return list(part) if isinstance(part, list | tuple) else None

    square = ((2, 2), (3, 3))
    if isinstance(value, np.ndarray) and value.ndim != node_axes and value.shape in square:
        value = value.tolist()
    outer = items(value)
    if outer is None:
        return None
    size, rows = len(outer), [items(row) for row in outer]
    if 1 <= size <= 3 and all(row is None for row in rows):
        return [[outer[i] if i == j else 0.0 for j in range(size)] for i in range(size)]
    if 1 <= size <= 3 and all(row is not None and len(row) == size for row in rows):
        return [row for row in rows if row is not None]
    raise ValueError(
        f"{label} must be a scalar, a diagonal or a square tensor up to 3 × 3, got {_brief(value)}"
    )


def _check_size(label: str, size: int, dimension: int) -> None:
    if size not in (dimension, 3):
        sizes = " or ".join(f"{n} × {n}" for n in sorted({dimension, 3}))
        raise ValueError(f"{label} must be {sizes} in {dimension}D, got {size} × {size}")


def _real(label: str, value: object, x: Coordinates, nodes: tuple[int, ...]) -> Floats:
    """A finite, real array with as many axes as `nodes`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    array = np.asarray(value, dtype=np.float64 if is_number else None)
    if array.dtype.kind not in ("biufc" if x else "iufc"):
        kinds = "give real numbers" if x else "be a number, a tensor, a function of x or shapes"
        raise TypeError(f"{label} must {kinds}, got {_brief(value)}")
    if array.ndim == 0:
        array = array.reshape((1,) * len(nodes))
    if array.ndim != len(nodes) or any(
        size not in (1, full) for size, full in zip(array.shape, nodes, strict=True)
    ):
        raise ValueError(f"{label} must broadcast to the points' shape {nodes}, got {array.shape}")
    _refuse(array.imag != 0, f"{label} must be real (loss is a conductivity or a pole)", array, x)
    _refuse(~np.isfinite(array), f"{label} must be finite", array, x)
    return np.array(array.real, dtype=np.float64)


def _refuse(bad: Bools, rule: str, values: Floats, x: Coordinates) -> None:
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        position = ", ".join(f"{part[index]:.6g}" for part in np.broadcast_arrays(*x))
        where = f" at x = ({position})" if x else ""
        raise ValueError(f"{rule}, got {values[index].tolist()}{where}")


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 120 else f"{text[:120]}..."


def _symmetric(tensor: Floats) -> Floats:
    return (tensor + tensor.swapaxes(-1, -2)) / 2


def _outer(vectors: Floats, divisor: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :] / divisor[:, None, None]


def _flat(x: Coordinates, nodes: tuple[int, ...]) -> Floats:
    return np.array([np.broadcast_to(part, nodes) for part in x], np.float64).reshape(len(x), -1)


def _unflat(values: Floats, nodes: tuple[int, ...]) -> Floats:
    return values.reshape(nodes + values.shape[1:])


def _collapsed(values: Floats, is_tensor: bool) -> Sampled:
    """A copy of `values` without its repetitions along the nodes' axes."""
    node_axes = values.ndim - 2 * is_tensor
    for axis in range(node_axes):
        first = values[(*[slice(None)] * axis, slice(1))]
        if (values == first).all():
            values = first
    if all(size == 1 for size in values.shape[:node_axes]):
        values = values.reshape(values.shape[node_axes:])
    return Sampled(values.copy(), is_tensor)
