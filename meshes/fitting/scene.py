"""`Scene`: what lies where, and how small the elements must be there."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import arguments
from sbpfdec.core.arrays import Bools, Coordinates, Floats, Ints
from sbpfdec.meshes.fitting.domain import Domain
from sbpfdec.meshes.shapes.images import periodic_images
from sbpfdec.meshes.shapes.primitives import Box, Shape
from sbpfdec.meshes.shapes.region import Region, distinct_layers


class Layered(Protocol):
    """A material: `layers` holds the background's value and then each shape's."""

    @property
    def shapes(self) -> Sequence[Shape]: ...

    @property
    def layers(self) -> Sequence[object]: ...


@runtime_checkable
class Medium(Protocol):
    """What `fitted_mesh` needs of an equation."""

    def materials(self) -> Mapping[str, Layered]: ...

    def refractive_index(self, x: Coordinates) -> ArrayLike: ...


class Scene:
    """The shapes with their periodic images. Points are arrays [coordinate, point].

    Attributes:
        shapes: all whose surfaces may need faces.
    """

    def __init__(self, domain: Domain, shapes: object, size: float, exclude: object) -> None:
        self.domain, self.size = domain, size
        self._shifts: dict[Shape, Floats] = {}
        # Each stack is a list of shapes, later ones on top, with the label that they paint.
        self._stacks: list[list[tuple[Shape, int]]] = []
        self._media: list[Medium] = []
        for item in _items("shapes", shapes):
            if isinstance(item, Medium):
                self._media.append(item)
                for material in item.materials().values():
                    labels = distinct_layers(material.layers[1:]) + 1
                    self._add(zip(material.shapes, labels.tolist(), strict=True), "shapes")
            else:
                self._add([(item, 1)], "shapes")
        self._painted = [shape for stack in self._stacks for shape, _ in stack]
        self._add([(_as_shape(item), 1) for item in _items("exclude", exclude)], "exclude")
        self._excluded = self._stacks.pop()
        self.shapes = list(dict.fromkeys([*self._painted, *(s for s, _ in self._excluded)]))

    def _add(self, entries: Iterable[tuple[object, int]], name: str) -> None:
        stack = []
        for shape, label in entries:
            if not isinstance(shape, Shape) or isinstance(shape, Region):
                also = ", or be an equation with materials" * (name == "shapes")
                raise TypeError(f"{name} must list shapes that have a surface{also}, got {shape!r}")
            d = self.domain.dimension
            shape.check_dimension(d, f"{name}: ")
            corner = np.nan_to_num(shape.bounds(d)[0][:, 0])
            for image in periodic_images(shape, self.domain.periods, *self.domain.bounds):
                self._shifts.setdefault(image, np.nan_to_num(image.bounds(d)[0][:, 0]) - corner)
                stack.append((image, label))
        self._stacks.append(stack)

    def _holds(self, shape: Shape, x: Floats) -> Ints:
        lower, upper = shape.bounds(len(x))
        margin = 1e-3 * np.nan_to_num(upper - lower, posinf=0).max()
        near = np.flatnonzero(((x >= lower - margin) & (x <= upper + margin)).all(axis=0))
        return near[shape.nearest(x[:, near])[0] <= 0] if len(near) else near

    def is_excluded(self, x: Floats) -> Bools:
        result = np.zeros(x.shape[1], dtype=bool)
        for shape, _ in self._excluded:
            result[self._holds(shape, x)] = True
        return result

    def distance_to_excluded(self, x: Floats) -> Floats:
        """How far each point, or its image on an opposite side, is from an excluded shape."""
        result = np.full(x.shape[1], np.inf)
        steps = itertools.product(*[(0, -1, 1)[: 1 + 2 * p] for p in self.domain.periodic])
        for step, (shape, _) in itertools.product(steps, self._excluded):
            shift = np.array(step) @ self.domain.periods
            result = np.minimum(result, shape.nearest(x + shift[:, None])[0])
        return result

    def labels(self, x: Floats) -> Ints:
        """[row, point]: a face must separate two points whose columns differ."""
        result = np.zeros((len(self._stacks) + 1, x.shape[1]), np.int64)
        for row, stack in zip(result, self._stacks, strict=False):
            for shape, label in stack:
                row[self._holds(shape, x)] = label
        result[:, self.is_excluded(x)] = -1
        return result

    def index(self, x: Floats) -> Floats:
        """The refractive index, by which the size is divided."""
        return self._own_index(x) / self._unit_index

    @functools.cached_property
    def _unit_index(self) -> float:
        """If waves are faster than 1, as sound is in SI units, the fastest medium counts as 1."""
        axes = np.linspace(self.domain.bounds[0], self.domain.bounds[1], 9).T
        points = np.reshape(np.meshgrid(*axes), (len(axes), -1))
        points = points[:, ~self.is_excluded(points)]
        return float(self._own_index(points).min(initial=1.0))

    def _own_index(self, x: Floats) -> Floats:
        if not self._media or not x.size:
            return np.ones(x.shape[1])
        # An equation knows a shape only where it was given, not in its periodic images.
        given = x.copy()
        for shape in self._painted if any(map(np.any, self._shifts.values())) else ():
            inside = self._holds(shape, x)
            given[:, inside] = x[:, inside] - self._shifts[shape][:, None]
        values = [medium.refractive_index(tuple(given)) for medium in self._media]
        return np.asarray(np.max([np.broadcast_to(v, x.shape[1]) for v in values], axis=0), float)

    def sizes(self, x: Floats) -> Floats:
        """The edge of an element; infinite where there is none."""
        return np.where(self.is_excluded(x), np.inf, self.size / self.index(x))


class Section:
    """A layered scene seen along `axis`: each point stands for those at all the `heights`."""

    def __init__(self, scene: Scene, axis: int, heights: Floats) -> None:
        self._scene, self._axis, self._heights = scene, axis, heights
        self.domain = scene.domain.section([k for k in range(3) if k != axis])

    def lifted(self, x: Floats) -> Floats:
        """The points at the first height, then at the second, and so on."""
        flat = np.tile(x, len(self._heights))
        return np.insert(flat, self._axis, self._heights.repeat(x.shape[1]), axis=0)

    def labels(self, x: Floats) -> Ints:
        labels = self._scene.labels(self.lifted(x))
        return labels.reshape(len(labels) * len(self._heights), -1)

    def is_excluded(self, x: Floats) -> Bools:
        everywhere = self._scene.is_excluded(self.lifted(x)).reshape(len(self._heights), -1)
        return np.asarray(everywhere.all(axis=0))

    def sizes(self, x: Floats) -> Floats:
        sizes = self._scene.sizes(self.lifted(x))
        return np.asarray(sizes.reshape(len(self._heights), -1).min(axis=0))


def _items(name: str, value: object) -> list[object]:
    if value is None:
        return []
    items = [value] if isinstance(value, Shape | Medium) else arguments.entries(value)
    if items is None:
        raise TypeError(f"{name} must be a list of shapes, got {value!r}")
    # The (shape, value) pairs of a material will do.
    return [i[0] if isinstance(i, tuple) and i and isinstance(i[0], Shape) else i for i in items]


def _as_shape(item: object) -> object:
    """`item`, or a Box for the corners by which `TreeMesh` takes one."""
    corners = arguments.entries(item)
    if corners is None or len(corners) != 2 or any(isinstance(c, Shape) for c in corners):
        return item
    lower, upper = (arguments.point("exclude", c, allow_infinite=True) for c in corners)
    return Box(lower, upper)
