"""Plane curves on the parameter range [0, 1]. Points are complex numbers, x + iy."""

import abc
import cmath
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Complexes, Floats


class Curve(abc.ABC):
    """The methods take numbers or arrays."""

    @abc.abstractmethod
    def at(self, t: ArrayLike) -> Complexes:
        """The points."""

    @abc.abstractmethod
    def slope(self, t: ArrayLike) -> Complexes:
        """The derivative of `at`."""

    @abc.abstractmethod
    def nearest(self, z: ArrayLike) -> Floats:
        """The parameters of the nearest points."""

    @abc.abstractmethod
    def part(self, start: float, end: float) -> Self:
        """The curve between two parameters, in that direction."""

    @property
    @abc.abstractmethod
    def samples(self) -> Floats:
        """Equally spaced parameters between which the curve turns but little."""

    def offset(self, z: ArrayLike) -> tuple[Floats, Complexes]:
        """How far the points lie to the left of the curve, continued, and that direction."""
        t = self.nearest(z)
        normal = self.normal(t)
        return ((np.asarray(z) - self.at(t)) / normal).real, normal

    def normal(self, t: ArrayLike) -> Complexes:
        """The unit normal that points to the left."""
        slope = self.slope(t)
        return np.asarray(1j * slope / np.abs(slope))

    def joined(self, other: "Curve", tolerance: float) -> "Curve | None":
        """One curve for this and then `other`, if that simply continues it."""
        return None

    @functools.cached_property
    def ends(self) -> tuple[complex, complex]:
        return complex(self.at(0.0)), complex(self.at(1.0))

    @functools.cached_property
    def bounds(self) -> Floats:
        """[lower or upper, coordinate]: a box around the curve, exact for segments and arcs."""
        x = coordinates(self._extremes())
        return np.array([x.min(axis=1), x.max(axis=1)])

    def _extremes(self) -> Complexes:
        return self.at(self.samples)


@dataclass(frozen=True)
class Segment(Curve):
    start: complex
    end: complex

    def at(self, t: ArrayLike) -> Complexes:
        t = np.asarray(t)
        return np.where(t == 1, self.end, self.start + t * (self.end - self.start))

    def slope(self, t: ArrayLike) -> Complexes:
        return np.full(np.shape(t), self.end - self.start)

    def nearest(self, z: ArrayLike) -> Floats:
        return np.asarray(((np.asarray(z) - self.start) / (self.end - self.start)).real.clip(0, 1))

    def part(self, start: float, end: float) -> Self:
        return replace(self, start=complex(self.at(start)), end=complex(self.at(end)))

    @property
    def samples(self) -> Floats:
        return np.array([0.0, 1.0])

    def offset(self, z: ArrayLike) -> tuple[Floats, Complexes]:
        normal = 1j * (self.end - self.start) / abs(self.end - self.start)
        return ((np.asarray(z) - self.start) / normal).real, np.asarray(normal)

    def joined(self, other: Curve, tolerance: float) -> Curve | None:
        if isinstance(other, Segment) and other.end != self.start:
            whole = Segment(self.start, other.end)
            if abs(whole.at(whole.nearest(self.end)) - self.end) <= tolerance:
                return whole
        return None


@dataclass(frozen=True)
class Arc(Curve):
    """From the angle `start`, anticlockwise by `sweep`."""

    centre: complex
    radius: float
    start: float = 0.0
    sweep: float = math.tau

    def at(self, t: ArrayLike) -> Complexes:
        angle = self.start + self.sweep * np.asarray(t)
        return np.asarray(self.centre + self.radius * np.exp(1j * angle))

    def slope(self, t: ArrayLike) -> Complexes:
        return np.asarray(1j * self.sweep * (self.at(t) - self.centre))

    def nearest(self, z: ArrayLike) -> Floats:
        middle = cmath.exp(1j * (self.start + self.sweep / 2))
        angle = np.angle((np.asarray(z) - self.centre) / middle)
        return np.asarray((0.5 + angle / self.sweep).clip(0, 1))

    def part(self, start: float, end: float) -> Self:
        first = self.start + start * self.sweep
        return replace(self, start=first, sweep=(end - start) * self.sweep)

    @property
    def samples(self) -> Floats:
        return np.linspace(0, 1, 2 + int(abs(self.sweep) / 0.3))

    def offset(self, z: ArrayLike) -> tuple[Floats, Complexes]:
        outward, side = np.asarray(z) - self.centre, math.copysign(1, self.sweep)
        return side * (self.radius - np.abs(outward)), -side * np.exp(1j * np.angle(outward))

    def joined(self, other: Curve, tolerance: float) -> Curve | None:
        if not isinstance(other, Arc) or self.sweep * other.sweep < 0:
            return None
        if abs(self.centre - other.centre) + abs(self.radius - other.radius) > tolerance:
            return None
        return replace(self, sweep=self.sweep + other.sweep)

    def _extremes(self) -> Complexes:
        poles = self.centre + self.radius * np.array([1, 1j, -1, -1j])
        return self.at(np.append(self.nearest(poles), (0, 1)))


@dataclass(frozen=True, eq=False)
class Spline(Curve):
    """The part of `function(u, derivative)` from u = `start` to `end`. It has `pieces` in all."""

    function: Callable[[Floats, int], Any]
    pieces: int
    start: float = 0.0
    end: float = 1.0

    def _derivative(self, t: ArrayLike, order: int) -> Complexes:
        span = self.end - self.start
        x = self.function(self.start + span * np.asarray(t), order)
        return np.asarray((x[..., 0] + 1j * x[..., 1]) * span**order)

    def at(self, t: ArrayLike) -> Complexes:
        return self._derivative(t, 0)

    def slope(self, t: ArrayLike) -> Complexes:
        return self._derivative(t, 1)

    def nearest(self, z: ArrayLike) -> Floats:
        from scipy.spatial import KDTree  # slow to import

        z, samples = np.asarray(z), self.samples
        if z.size * len(samples) < 10**5:
            t = samples[np.abs(z[..., None] - self.at(samples)).argmin(axis=-1)]
        else:
            tree = KDTree(coordinates(self.at(samples)).T)
            t = samples[tree.query(np.moveaxis(coordinates(z), 0, -1))[1]]
        is_closed = abs(self.ends[0] - self.ends[1]) < 1e-12 * abs(self.slope(0.0))
        for _ in range(5):
            gap, slope = self.at(t) - z, self.slope(t)
            speed = np.abs(slope) ** 2
            bend = np.maximum(speed + (gap.conj() * self._derivative(t, 2)).real, speed / 10)
            t = t - ((gap.conj() * slope).real / bend).clip(-samples[1], samples[1])
            t = t % 1 if is_closed else t.clip(0, 1)
        return np.asarray(t)

    def part(self, start: float, end: float) -> Self:
        span = self.end - self.start
        return replace(self, start=self.start + start * span, end=self.start + end * span)

    @property
    def samples(self) -> Floats:
        return np.linspace(0, 1, 3 + int(max(4 * self.pieces, 48) * abs(self.end - self.start)))

    def joined(self, other: Curve, tolerance: float) -> Curve | None:
        if isinstance(other, Spline) and other.function is self.function:
            return replace(self, end=other.end) if abs(self.end - other.start) < 1e-12 else None
        return None


def through(points: Sequence[complex]) -> Curve:
    """The segment through two points, the arc through three, or a spline through more."""
    if len(points) > 3:
        from scipy.interpolate import make_interp_spline  # slow to import

        lengths = np.append(0, np.cumsum(np.abs(np.diff(points))))
        ends: Any = "periodic" if points[0] == points[-1] else None
        degree = 5 if len(points) > 5 else 3
        x = coordinates(points).T
        return Spline(make_interp_spline(lengths / lengths[-1], x, degree, None, ends), len(points))
    first, middle, last = points[0], points[len(points) // 2], points[-1]
    if first == last:
        return Arc((first + middle) / 2, abs(middle - first) / 2, cmath.phase(first - middle))
    ratio = (middle - first) / (last - first)
    if abs(ratio.imag) < 1e-7:
        return Segment(first, last)
    centre = first + (last - first) * (0.5 + 0.5j * (abs(ratio) ** 2 - ratio.real) / ratio.imag)
    sweep = 2 * cmath.phase((last - middle) / (middle - first))
    return Arc(centre, abs(first - centre), cmath.phase(first - centre), sweep)


def coordinates(z: ArrayLike) -> Floats:
    """[coordinate, ...] for complex points."""
    z = np.asarray(z, complex)
    return np.array([z.real, z.imag])


def closed_path(points: Sequence[complex]) -> list[Curve]:
    """The segments around a polygon."""
    return [Segment(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
