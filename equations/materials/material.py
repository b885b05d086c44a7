"""Material parameters: what users may give, and their values at a mesh's nodes."""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.equations.materials.means import Mean, cell_means
from sbpfdec.equations.materials.sampled import ROUNDING, Sampled, collapsed
from sbpfdec.equations.materials.validation import Rule, check_size, checked_values
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.shapes.fractions import classify
from sbpfdec.meshes.shapes.images import periodic_images
from sbpfdec.meshes.shapes.primitives import Shape
from sbpfdec.meshes.shapes.region import PlacedRegion, Region

Value: TypeAlias = ArrayLike | Callable[[Coordinates], object]
Layer: TypeAlias = Floats | Callable[[Coordinates], object]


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
        checks.choice("rule", rule, get_args(Rule))
        self._rule: Rule = rule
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

    @property
    def parts(self) -> Sequence["Material"]:
        """The materials whose shapes and layers this one's values come from."""
        return [self]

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
            return collapsed(sampled.values, sampled.is_tensor)
        top = np.zeros(np.broadcast(*x).shape, dtype=np.int64)
        for k, shape in enumerate(self.shapes, start=1):
            top[shape.contains(x)] = k
        sampled = self._paint(top.ravel(), _flat(x, top.shape))
        return collapsed(_unflat(sampled.values, top.shape), sampled.is_tensor)

    def in_layers(self, x: Coordinates, layers: "Callable[[Material], Ints]") -> Sampled:
        """The values at the points `x`, where `layers` tells which shape shows at each, from 1."""
        self.check_dimension(len(x))
        if not self.shapes or self.constant is not None:
            return self.at(x)
        top = layers(self)
        if any(map(callable, self.layers)):
            top = np.broadcast_to(top, np.broadcast(*x).shape)
        else:  # Any one point of those that share a layer will do.
            x = tuple(part[tuple(map(slice, top.shape))] for part in x)
        sampled = self._paint(top.ravel(), _flat(x, top.shape))
        return collapsed(_unflat(sampled.values, top.shape), sampled.is_tensor)

    def averaged(
        self,
        x: Coordinates,
        cell_lower: Coordinates,
        cell_upper: Coordinates,
        mean: Mean,
        slack: float | None = None,
    ) -> Sampled:
        """The values at the nodes `x`, averaged over those nodes' cells that an interface cuts.
        One that enters a cell by less than `slack`, by default a rounding error, does not."""
        self.check_mean(mean)
        if not self.shapes or self.constant is not None:
            return self.at(x)
        self.check_dimension(len(x))
        nodes = np.broadcast(*x, *cell_lower, *cell_upper).shape
        points, lower, upper = (_flat(part, nodes) for part in (x, cell_lower, cell_upper))
        slack = slack or ROUNDING * max(
            np.abs(c).max(initial=0) for c in (*cell_lower, *cell_upper)
        )
        top, cut = np.zeros(points.shape[1], dtype=np.int64), np.zeros(points.shape[1], dtype=bool)
        for k, shape in enumerate(self.shapes, start=1):
            inside, crossed = classify(shape, lower, upper, slack)
            top[inside] = k
            cut = crossed | (cut & ~inside)
        result = self._paint(top, points)
        if cut.any():
            cut_points = points[:, cut]

            def paint(layers: Ints, cells: Ints) -> Sampled:
                return self._paint(layers, cut_points[:, cells])

            mixed, means = cell_means(self.shapes, paint, lower[:, cut], upper[:, cut], slack, mean)
            if mixed.any():
                if means.is_tensor:
                    result = Sampled(result.as_tensor(), True)
                values = means.as_tensor() if result.is_tensor else means.values
                result.values[np.flatnonzero(cut)[mixed]] = values[mixed]
        return collapsed(_unflat(result.values, nodes), result.is_tensor)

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
        check_size(label, size, len(x))
        tensor = np.tile(np.eye(3), (*values.shape[:-2], 1, 1))
        tensor[..., :size, :size] = values
        return Sampled(tensor, True)

    def check_mean(self, mean: Mean) -> None:
        checks.choice("mean", mean, get_args(Mean))
        if mean != "arithmetic" and self._rule != "positive":
            raise ValueError(f"mean must be 'arithmetic' as {self.name} may be 0, got {mean!r}")

    def check_dimension(self, dimension: int) -> None:
        """Refuse shapes and constant tensors that do not fit a mesh of this `dimension`."""
        for shape in self.shapes:
            shape.check_dimension(dimension, f"{self.name}: ")
        for label, layer in zip(self._labels, self.layers, strict=True):
            if not callable(layer) and layer.ndim:
                check_size(label, len(layer), dimension)

    def _checked(self, label: str, value: object, x: Coordinates) -> Floats:
        return checked_values(label, value, x, self._rule, self._allow_tensor)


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


def _flat(x: Coordinates, nodes: tuple[int, ...]) -> Floats:
    return np.array([np.broadcast_to(part, nodes) for part in x], np.float64).reshape(len(x), -1)


def _unflat(values: Floats, nodes: tuple[int, ...]) -> Floats:
    return values.reshape(nodes + values.shape[1:])
