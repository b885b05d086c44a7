"""Shapes that hold a material."""

import itertools
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Bools, Coordinates, Floats
from sbpfdec.meshes.shapes.balls import octant, quadrant


class Shape(ABC):
    """A closed region. `x` holds one broadcastable array per direction.

    The private methods take points, and the corners of cells, as (dimension, count) arrays.
    """

    def contains(self, x: Sequence[ArrayLike]) -> Bools:
        """Whether each point lies in the shape or on its surface."""
        return self.signed_distance(x) <= 0

    def signed_distance(self, x: Sequence[ArrayLike]) -> Floats:
        """The distance to the surface, negative inside."""
        points, shape = self._points(x)
        return self.nearest(points)[0].reshape(shape)

    def normal(self, x: Sequence[ArrayLike]) -> Coordinates:
        """The outward unit normal at the nearest point of the surface, one array per direction."""
        points, shape = self._points(x)
        return tuple(part.reshape(shape) for part in self.nearest(points)[1])

    def _points(self, x: Sequence[ArrayLike]) -> tuple[Floats, tuple[int, ...]]:
        self.check_dimension(len(x))
        points = np.array(np.broadcast_arrays(*x), dtype=np.float64)
        return points.reshape(len(x), -1), points.shape[1:]

    def check_dimension(self, dimension: int, owner: str = "") -> None:
        if dimension not in self._dimensions():
            fits = " or ".join(f"{d}D" for d in self._dimensions())
            raise ValueError(f"{owner}{self!r} is a {fits} shape, but is used in {dimension}D")

    @property
    def wraps(self) -> bool:
        """Whether the shape continues across periodic sides."""
        return True

    @abstractmethod
    def translated(self, shift: Sequence[float]) -> "Shape":
        """A copy moved by `shift`, which has one number per direction of the mesh."""

    @abstractmethod
    def _dimensions(self) -> tuple[int, ...]: ...

    @abstractmethod
    def bounds(self, dimension: int) -> tuple[Floats, Floats]:
        """The corners of the bounding box, as columns."""

    @abstractmethod
    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        """The signed distance and the normal."""

    @abstractmethod
    def clip(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The volume in each cell, and ∫ n nᵀ dA over the surface in it as (count, 3, 3)."""


@dataclass(frozen=True)
class Box(Shape):
    """The axis-aligned box between two corners, in 1D to 3D. Bounds may be infinite.

    A periodic side clips it, unless `wrap=True` continues it at the opposite side. Say
    `wrap=False` to have it clipped without a warning.
    """

    lower: Sequence[float]
    upper: Sequence[float]
    wrap: bool | None = None

    def __post_init__(self) -> None:
        lower = _point("Box lower", self.lower, (1, 2, 3), infinite=True)
        upper = _point("Box upper", self.upper, (len(lower),), infinite=True)
        if any(a >= b for a, b in zip(lower, upper, strict=True)):
            raise ValueError(f"Box lower must be below upper everywhere, got {lower} and {upper}")
        wrap = None if self.wrap is None else checks.flag("Box wrap", self.wrap)
        vars(self).update(lower=lower, upper=upper, wrap=wrap)

    def __repr__(self) -> str:
        # Stored files know a shape by this text, so the default is left out.
        return f"Box(lower={self.lower}, upper={self.upper}{', wrap=True' * self.wraps})"

    @property
    def wraps(self) -> bool:
        return bool(self.wrap)

    def translated(self, shift: Sequence[float]) -> Self:
        return replace(self, lower=moved(self.lower, shift), upper=moved(self.upper, shift))

    def _dimensions(self) -> tuple[int, ...]:
        return (len(self.lower),)

    def bounds(self, dimension: int) -> tuple[Floats, Floats]:
        return _column(self.lower), _column(self.upper)

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        below, above = _column(self.lower) - points, points - _column(self.upper)
        distance, share = intersection(np.maximum(below, above))
        return distance, np.where(below > above, -share, share)

    def clip(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        lengths, faces = _interval(*self.bounds(len(lower)), lower, upper)
        moment = np.zeros((lower.shape[1], 3, 3))
        for axis in range(len(lower)):
            moment[:, axis, axis] = faces[axis] * np.delete(lengths, axis, 0).prod(axis=0)
        return lengths.prod(axis=0), moment


@dataclass(frozen=True)
class Sphere(Shape):
    """The points within `radius` of `center`: a ball in 3D, a disc in 2D, an interval in 1D."""

    center: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        center = _point("Sphere center", self.center, (1, 2, 3))
        vars(self).update(center=center, radius=checks.positive("Sphere radius", self.radius))

    def translated(self, shift: Sequence[float]) -> Self:
        return replace(self, center=moved(self.center, shift))

    def _dimensions(self) -> tuple[int, ...]:
        return (len(self.center),)

    def bounds(self, dimension: int) -> tuple[Floats, Floats]:
        return _column(self.center) - self.radius, _column(self.center) + self.radius

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        offset = points - _column(self.center)
        length = np.sqrt((offset**2).sum(axis=0))
        offset[0, length == 0] = 1
        return length - self.radius, offset / np.where(length == 0, 1, length)

    def clip(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        if len(lower) == 1:
            return Box(*(corner[0].tolist() for corner in self.bounds(1))).clip(lower, upper)
        d, count = lower.shape
        lower, upper = ((c - _column(self.center)) / self.radius for c in (lower, upper))
        volume, moment = np.zeros(count), np.zeros((count, 3, 3))
        for signs in itertools.product((1.0, -1.0), repeat=d):
            near, far = np.sort([_column(signs) * lower, _column(signs) * upper], axis=0).clip(0)
            meets = (far > near).all(axis=0) & ((near**2).sum(axis=0) < 1)
            part, surface = (quadrant if d == 2 else octant)(near[:, meets], far[:, meets])
            volume[meets] += part
            moment[meets, :d, :d] += surface * np.outer(signs, signs)
        return volume * self.radius**d, moment * self.radius ** (d - 1)


@dataclass(frozen=True)
class Cylinder(Shape):
    """A circular cylinder along `axis` that reaches `height` / 2 to each side of `center`.

    With two coordinates in `center`, those across the axis, it is a disc in 2D and an endless
    rod in 3D.
    """

    center: Sequence[float]
    radius: float
    axis: str = "z"
    height: float = math.inf

    def __post_init__(self) -> None:
        endless = isinstance(self.height, float) and self.height == math.inf
        vars(self).update(
            center=_point("Cylinder center", self.center, (2, 3)),
            radius=checks.positive("Cylinder radius", self.radius),
            axis=checks.choice("Cylinder axis", self.axis, "xyz"),
            height=math.inf if endless else checks.positive("Cylinder height", self.height),
        )
        if len(self.center) == 2 and not endless:
            raise ValueError(
                f"Cylinder center must have 3 coordinates if height is finite, got {self.center}"
            )

    def translated(self, shift: Sequence[float]) -> Self:
        if len(self.center) < len(shift):
            shift = [shift[k] for k in range(3) if "xyz"[k] != self.axis]
        return replace(self, center=moved(self.center, shift))

    def _dimensions(self) -> tuple[int, ...]:
        return (2, 3) if len(self.center) == 2 and self.axis == "z" else (3,)

    def _factors(self) -> tuple[list[int], Sphere, int, Box]:
        """The directions across the axis with their disc, and the axis with its interval."""
        along = "xyz".index(self.axis)
        center = list(self.center)
        middle = center.pop(along) if len(center) == 3 else 0.0
        extent = Box([middle - self.height / 2], [middle + self.height / 2])
        return [i for i in range(3) if i != along], Sphere(center, self.radius), along, extent

    def bounds(self, dimension: int) -> tuple[Floats, Floats]:
        across, disc, along, extent = self._factors()
        corners = np.empty((2, 3, 1))
        corners[:, across], corners[:, [along]] = disc.bounds(2), extent.bounds(1)
        return corners[0, :dimension], corners[1, :dimension]

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        across, disc, along, extent = self._factors()
        if len(points) == 2:
            return disc.nearest(points)
        radial, outward = disc.nearest(points[across])
        axial, upward = extent.nearest(points[[along]])
        distance, share = intersection(np.array([radial, axial]))
        normal = np.empty_like(points)
        normal[across], normal[[along]] = share[0] * outward, share[1] * upward
        return distance, normal

    def clip(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        across, disc, along, extent = self._factors()
        area, rim = disc.clip(lower[across], upper[across])
        if len(lower) == 2:
            return area, rim
        length, caps = extent.clip(lower[[along]], upper[[along]])
        moment = rim * length[:, None, None]
        moment[:, 2, 2] = area * caps[:, 0, 0]
        order = np.argsort([*across, along])
        return area * length, moment[:, order][:, :, order]


@dataclass(frozen=True)
class Polygon(Shape):
    """A polygon that does not cross itself, in either orientation; in 3D, endless along z."""

    vertices: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        if not isinstance(self.vertices, Iterable):
            raise TypeError(f"Polygon vertices must be (x, y) pairs, got {self.vertices!r}")
        given = [_point("Polygon vertex", vertex, (2,)) for vertex in self.vertices]
        kept = tuple(v for i, v in enumerate(given) if i == 0 or v != given[i - 1])
        vars(self)["vertices"] = kept[:-1] if kept[:1] == kept[-1:] else kept
        if len(self.vertices) < 3:
            raise ValueError(f"Polygon needs at least 3 different vertices, got {given}")
        start, end = self._edges()
        for a, b in zip(start, end, strict=True):
            straddles = _turn(a, b, start) * _turn(a, b, end) < 0
            if (straddles & (_turn(start, end, a) * _turn(start, end, b) < 0)).any():
                raise ValueError(f"Polygon edges must not cross, but {a} to {b} crosses another")
        if _turn(start[0], start, end).sum() <= 1e-14 * np.ptp(start, axis=0).max() ** 2:
            raise ValueError(f"Polygon vertices must enclose an area, got {given}")

    def translated(self, shift: Sequence[float]) -> Self:
        return replace(self, vertices=[moved(vertex, shift[:2]) for vertex in self.vertices])

    def _edges(self) -> tuple[Floats, Floats]:
        """The edges' starts and ends, anticlockwise."""
        start = np.array(self.vertices)
        end = np.roll(start, -1, axis=0)
        return (start, end) if _turn(start[0], start, end).sum() > 0 else (end, start)

    def _dimensions(self) -> tuple[int, ...]:
        return (2, 3)

    def bounds(self, dimension: int) -> tuple[Floats, Floats]:
        lower, upper = np.min(self.vertices, axis=0), np.max(self.vertices, axis=0)
        return _column([*lower, -math.inf])[:dimension], _column([*upper, math.inf])[:dimension]

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        least, inside = np.full(points.shape[1], np.inf), np.zeros(points.shape[1], dtype=bool)
        offset, normal = np.zeros_like(points), np.zeros_like(points)
        for a, b in zip(*self._edges(), strict=True):
            (dx, dy), x, y = b - a, points[0] - a[0], points[1] - a[1]
            inside ^= ((points[1] < a[1]) != (points[1] < b[1])) & ((dx * y - dy * x) * dy > 0)
            t = ((x * dx + y * dy) / (dx**2 + dy**2)).clip(0, 1)
            x, y = x - t * dx, y - t * dy
            squared = x**2 + y**2
            closer = squared < least
            least[closer] = squared[closer]
            offset[:2, closer] = x[closer], y[closer]
            normal[:2, closer] = _column([dy, -dx]) / math.hypot(dx, dy)
        distance = np.where(inside, -1, 1) * np.sqrt(least)
        # On the surface the offset is rounding noise, so the edge's own normal stays.
        apart = np.abs(distance) > 1e-9 * np.abs(self.vertices).max()
        return distance, np.divide(offset, distance, out=normal, where=apart)

    def clip(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        area, moment = np.zeros(lower.shape[1]), np.zeros((lower.shape[1], 3, 3))
        width = upper[0] - lower[0]
        for a, b in zip(*self._edges(), strict=True):
            dx, dy = b - a
            x0, x1 = _passage(a[0], dx, lower[0], upper[0])
            y0, y1 = _passage(a[1], dy, lower[1], upper[1])
            enter, leave = x0.clip(y0, y1), x1.clip(y0, y1)
            # Green's theorem, with x clamped to the cell: linear on each of three stretches.
            for t0, t1 in ((y0, enter), (enter, leave), (leave, y1)):
                area += dy * (t1 - t0) * (a[0] + dx * (t0 + t1) / 2 - lower[0]).clip(0, width)
            surface = np.outer([dy, -dx, 0], [dy, -dx, 0]) / math.hypot(dx, dy)
            moment += (leave - enter)[:, None, None] * surface
        depth = (upper[2:] - lower[2:]).prod(axis=0)
        return area * depth, moment * depth[:, None, None]


def _point(
    name: str, value: object, sizes: tuple[int, ...], infinite: bool = False
) -> tuple[float, ...]:
    parts = [value] if isinstance(value, numbers.Real) else value
    if isinstance(parts, str) or not isinstance(parts, Iterable):
        raise TypeError(f"{name} must be a sequence of numbers, got {value!r}")
    point = tuple(
        float(p) if infinite and isinstance(p, float) and math.isinf(p) else checks.finite(name, p)
        for p in parts
    )
    if len(point) not in sizes:
        counts = " or ".join(map(str, sizes))
        raise ValueError(f"{name} must have {counts} coordinates, got {value!r}")
    return point


def moved(point: Sequence[float], shift: Sequence[float]) -> tuple[float, ...]:
    return tuple(float(x + step) for x, step in zip(point, shift, strict=True))


def _column(values: Sequence[float]) -> Floats:
    return np.array(values, dtype=np.float64)[:, None]


def _turn(a: Floats, b: Floats, c: Floats) -> Floats:
    """Twice the signed area of the triangle abc."""
    u, v = b - a, c - a
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def intersection(distances: Floats) -> tuple[Floats, Floats]:
    """The signed distance to a product of regions, and each factor's share of the normal."""
    outside = distances.clip(0)
    length = np.sqrt((outside**2).sum(axis=0))
    share = (np.arange(len(distances))[:, None] == distances.argmax(axis=0)).astype(np.float64)
    np.divide(outside, length, out=share, where=length > 0)
    return length + distances.max(axis=0).clip(max=0), share


def _interval(start: Floats, end: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The length of an interval within each cell, and how many of its ends lie there."""
    ends = np.array([(lower < e) & (e < upper) for e in (start, end)], np.float64).sum(axis=0)
    return (np.minimum(end, upper) - np.maximum(start, lower)).clip(0), ends


def _passage(start: float, step: float, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The range of t in [0, 1] for which start + t·step lies between the bounds."""
    if step == 0:
        return np.zeros_like(lower), ((lower < start) & (start < upper)).astype(np.float64)
    t0, t1 = ((lower - start) / step).clip(0, 1), ((upper - start) / step).clip(0, 1)
    return (t0, t1) if step > 0 else (t1, t0)
