"""`Prism`: an outline of straight and curved edges, with holes and a height."""

import functools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sbpfdec.core import arguments
from sbpfdec.core.arrays import Floats
from sbpfdec.meshes.shapes import curves
from sbpfdec.meshes.shapes.curves import Curve, Segment
from sbpfdec.meshes.shapes.primitives import Box, Polygon, Shape, intersection, moved

# The polygon that stands for a curved outline in Cartesian cells turns by this much at a vertex.
_TURN = math.radians(2)


@dataclass(frozen=True)
class Prism(Shape):
    """The inside of `outline` less its `holes`; in 3D, between the heights `bottom` and `top`.

    Each entry of an outline is a vertex (x, y), or a list of points: a circular arc through
    three, or a smooth spline through four or more. Straight edges join the entries, and the last
    to the first. A spline that ends where it starts is smooth there too, and such an arc is the
    circle whose diameter its first two points span.
    """

    outline: Sequence[Any]
    bottom: float = -math.inf
    top: float = math.inf
    holes: Sequence[Sequence[Any]] = ()

    def __post_init__(self) -> None:
        holes = arguments.entries(self.holes)
        if holes is None:
            raise TypeError(f"Prism holes must be a list of outlines, got {self.holes!r}")
        (bottom,) = arguments.point("Prism bottom", [self.bottom], allow_infinite=True)
        (top,) = arguments.point("Prism top", [self.top], allow_infinite=True)
        if bottom >= top:
            raise ValueError(f"Prism bottom must be below top, got {bottom} and {top}")
        vars(self).update(
            outline=_entries("Prism outline", self.outline),
            bottom=bottom,
            top=top,
            holes=tuple(_entries("a Prism hole", hole) for hole in holes),
        )
        outer, *inner = (loop.polygon for loop in self._loops)
        for k, hole in enumerate(inner):
            x = list(np.transpose(hole.vertices))
            slack = 1e-3 * np.ptp(x)
            depths = [outer.signed_distance(x), *(-h.signed_distance(x) for h in inner[:k])]
            if np.max(depths) > slack:
                raise ValueError(
                    f"Prism holes must lie apart and inside the outline, but holes[{k}] does not"
                )

    @functools.cached_property
    def _loops(self) -> list["_Loop"]:
        return [_Loop(entries) for entries in (self.outline, *self.holes)]

    @property
    def edges(self) -> list[Curve]:
        """The curves of the outline and of the holes."""
        return [curve for loop in self._loops for curve in loop.curves]

    def translated(self, shift: Sequence[float]) -> Self:
        def move(entries: Sequence[Any]) -> list[Any]:
            return [moved(e, shift[:2]) if np.ndim(e) == 1 else move(e) for e in entries]

        rise = shift[2] if len(shift) == 3 else 0.0
        return replace(
            self,
            outline=move(self.outline),
            bottom=self.bottom + rise,
            top=self.top + rise,
            holes=[move(hole) for hole in self.holes],
        )

    def _dimensions(self) -> tuple[int, ...]:
        return (2, 3) if (self.bottom, self.top) == (-math.inf, math.inf) else (3,)

    def bounds(self, dimension: int) -> tuple[Floats, Floats]:
        boxes = np.array([curve.bounds for curve in self._loops[0].curves])
        lower, upper = boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)
        corners = np.array([[*lower, self.bottom], [*upper, self.top]])[:, :dimension, None]
        return corners[0], corners[1]

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        distance, normal = self._loops[0].nearest(points[:2])
        for hole in self._loops[1:]:
            outside, outward = hole.nearest(points[:2])
            normal = np.where(-outside > distance, -outward, normal)
            distance = np.maximum(distance, -outside)
        if len(points) == 2:
            return distance, normal
        axial, upward = Box([self.bottom], [self.top]).nearest(points[2:])
        distance, share = intersection(np.array([distance, axial]))
        return distance, np.vstack([share[0] * normal, share[1] * upward])

    def clip(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        areas, rims = zip(*(p.polygon.clip(lower[:2], upper[:2]) for p in self._loops), strict=True)
        area, moment = areas[0] - np.sum(areas[1:], axis=0), np.sum(rims, axis=0)
        if len(lower) == 2:
            return area, moment
        length, caps = Box([self.bottom], [self.top]).clip(lower[2:], upper[2:])
        moment *= length[:, None, None]
        moment[:, 2, 2] = area * caps[:, 0, 0]
        return area * length, moment


class _Loop:
    """One closed outline, as exact curves and as a polygon close to them."""

    def __init__(self, entries: Sequence[Any]) -> None:
        runs = [[complex(*point) for point in np.reshape(e, (-1, 2))] for e in entries]
        rounding = 1e-12 * np.abs(np.concatenate(runs)).max()
        self.curves: list[Curve] = []
        for run, following in zip(runs, [*runs[1:], runs[0]], strict=True):
            if len(run) > 2 and abs(run[-1] - run[0]) <= rounding:
                run[-1] = run[0]
            if len(run) > 1:
                self.curves.append(curves.through(run))
            if abs(following[0] - run[-1]) > rounding:
                self.curves.append(Segment(run[-1], following[0]))
        vertices = np.concatenate([[], *(curve.at(_corners(curve)[:-1]) for curve in self.curves)])
        try:
            self.polygon = Polygon(curves.coordinates(vertices).T.tolist())
        except ValueError as error:
            raise ValueError(
                f"a Prism outline must enclose an area and not cross itself: {error}"
            ) from None
        self._turn = np.sign((vertices.conj() * np.roll(vertices, -1)).imag.sum())
        # No curve is further than this from the polygon.
        self._margin = _TURN * np.abs(np.roll(vertices, -1) - vertices).max()

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        distance, normal = self.polygon.nearest(points)
        near = np.flatnonzero(np.abs(distance) <= self._margin)
        z, least = points[0, near] + 1j * points[1, near], np.full(len(near), np.inf)
        exact, outward = distance[near], normal[0, near] + 1j * normal[1, near]
        for curve in self.curves if len(near) else ():
            t = curve.nearest(z)
            gap, direction = z - curve.at(t), -self._turn * curve.normal(t)
            nearer = np.abs(gap) < least
            least[nearer] = np.abs(gap[nearer])
            # Beside straight edges and corners the polygon is right.
            along = gap / direction
            is_beside = (np.abs(along.imag) <= 1e-6 * np.abs(along)) | ((t > 0) & (t < 1))
            is_beside &= not isinstance(curve, Segment)
            exact[nearer] = np.where(is_beside, along.real, distance[near])[nearer]
            outward[nearer & is_beside] = direction[nearer & is_beside]
        distance[near], normal[:, near] = exact, curves.coordinates(outward)
        return distance, normal


def _corners(curve: Curve) -> Floats:
    """The parameters of a polygon's vertices on `curve`."""
    t = curve.samples
    slopes = curve.slope(t)
    counts = 1 + np.abs(np.angle(slopes[1:] / slopes[:-1])) // _TURN
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), t)


def _entries(name: str, value: object) -> tuple[Any, ...]:
    def point(item: object) -> tuple[float, ...]:
        found = arguments.point(f"a point of {name}", item)
        if len(found) != 2:
            raise ValueError(f"a point of {name} must be (x, y), got {item!r}")
        return found

    items = arguments.entries(value)
    if not items or not all(map(arguments.entries, items)):
        raise TypeError(f"{name} must be a list of vertices, arcs and splines, got {value!r}")
    result: list[Any] = []
    for item in items:
        parts = arguments.entries(item) or []
        if isinstance(parts[0], numbers.Real):
            result.append(point(item))
        else:
            run = [point(part) for part in parts]
            result.append(tuple(p for k, p in enumerate(run) if k == 0 or p != run[k - 1]))
    return tuple(result)
