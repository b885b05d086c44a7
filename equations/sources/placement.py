"""Where a source lies, and how strong it is there."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.operators.derham.projection import Sampler, complex_sampled, sampled
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sampling.samples import (
    Samples,
    at_points,
    box_corners,
    clipped,
    in_box,
    on_segment,
)

Amplitude: TypeAlias = float | Callable[[Coordinates], object]
# For each component a number, an array or a function of x; or a function that gives them all.
Densities: TypeAlias = Mapping[str, Any] | Callable[[Coordinates], Mapping[str, Any]]


class Concentrated(NamedTuple):
    """Delta functions: for each component, its density at the samples."""

    samples: Samples
    components: Mapping[str, Floats]
    flat_axes: tuple[int, ...]  # in which it has no extent
    sharp_axes: Sequence[int]  # along which no grid resolves it
    outline: tuple[str, Floats]  # "points", "segment" or "box", and the points that span it
    waveform: Callable[[float], object] | None = None  # if it is not the source's own


class Spread(NamedTuple):
    """A density over the whole domain."""

    components: Mapping[str, Sampler]
    flat_axes: tuple[int, ...] = ()


Distribution: TypeAlias = Concentrated | Spread


class Placement:
    """Puts a source's densities on the mesh. Infinite coordinates stand for the domain's sides.

    Attributes:
        mesh, boundary_conditions, terms: those of the run.
    """

    def __init__(
        self,
        layout: Layout,
        title: str,
        boundary_conditions: Mapping[str, Any],
        terms: Sequence[object],
    ) -> None:
        self.mesh, self.layout, self._title = layout.mesh, layout, title
        self.boundary_conditions, self.terms = boundary_conditions, terms
        self._checked = sampled if layout.bloch is None else complex_sampled

    def at_points(self, points: ArrayLike, strengths: Densities) -> Concentrated:
        """Delta functions at an (n, dimension) array of points. An array has one entry for each."""
        name, axes = f"{self._title} position", tuple(range(self.mesh.dimension))
        x = self.mesh.point_array(name, points)
        samples, index = at_points(self.layout, name, x)
        values = self._sampled(strengths, tuple(x.T))
        components = {key: np.broadcast_to(v, len(x))[index] for key, v in values.items()}
        return Concentrated(samples, components, axes, axes, ("points", x))

    def on_segment(
        self, start: Sequence[float], end: Sequence[float], densities: Densities
    ) -> Concentrated:
        """Strengths per unit length along a straight line."""
        first = clipped(self.mesh, f"{self._title} start", start)
        last = clipped(self.mesh, f"{self._title} end", end)
        flat = self._flat_axes(first, last)
        if len(flat) == self.mesh.dimension:
            raise ValueError(
                f"{self._title} start and end must differ, got {start} and {end}; "
                "PointSource is for a single point"
            )
        samples = on_segment(self.layout, self._title, first, last)
        values, axes = self._along(densities, samples, first, flat), range(self.mesh.dimension)
        return Concentrated(samples, values, flat, axes, ("segment", np.array([first, last])))

    def on_sheet(
        self, lower: Sequence[float], upper: Sequence[float], densities: Densities
    ) -> Concentrated:
        """Strengths per unit area on a box that is flat in one direction."""
        low, high = box_corners(self.mesh, self._title, lower, upper)
        flat = self._flat_axes(low, high)
        if len(flat) != 1:
            raise ValueError(
                f"{self._title} lower must equal upper in exactly one direction, "
                f"got lower={lower} and upper={upper}"
            )
        samples = in_box(self.layout, self._title, low, high)
        values, axes = self._along(densities, samples, low, flat), range(self.mesh.dimension)
        return Concentrated(samples, values, flat, axes, ("box", np.array([low, high])))

    def everywhere(self, densities: Densities) -> Spread:
        """Strengths per unit volume, by the projection that commutes with div and curl."""
        middle = [np.full((1,) * (self.mesh.dimension + 1), 0.5)] * self.mesh.dimension
        names = self._given(densities, self.mesh.map_points(np.zeros(1, np.int64), middle))
        return Spread({name: functools.partial(self._one, densities, name) for name in names})

    def _flat_axes(self, first: Floats, last: Floats) -> tuple[int, ...]:
        return tuple(np.flatnonzero(np.abs(last - first) <= self.mesh.tolerances).tolist())

    def _along(
        self, densities: Densities, samples: Samples, corner: Floats, flat: tuple[int, ...]
    ) -> dict[str, Floats]:
        """A source in a periodic side has samples in the opposite one too, a Bloch phase away."""
        if self.layout.bloch is None:
            return self._sampled(densities, samples.inside)
        shifts = (samples.points - corner) * np.isin(np.arange(len(corner)), flat)
        values = self._sampled(densities, tuple(np.array(samples.inside) - shifts.T))
        return {name: v * np.exp(1j * shifts @ self.layout.bloch) for name, v in values.items()}

    def _given(self, densities: Densities, x: Coordinates) -> Mapping[str, Any]:
        values = densities(x) if callable(densities) else densities
        if not isinstance(values, Mapping):
            raise TypeError(
                f"{self._title} profile must return a mapping such as {{'Jz': values}}, "
                f"got {type(values).__name__}"
            )
        for name in values:
            component_name(self._title, name)
        return values

    def _sampled(self, densities: Densities, x: Coordinates) -> dict[str, Floats]:
        given = self._given(densities, x)
        label = f"{self._title} amplitude"
        return {
            name: self._checked(label, v(x) if callable(v) else v, x) for name, v in given.items()
        }

    def _one(self, densities: Densities, name: str, x: Coordinates) -> Floats:
        value = self._given(densities, x).get(name, 0.0)
        return self._checked(f"{self._title} {name}", value(x) if callable(value) else value, x)


def component_name(title: str, component: object) -> str:
    if not isinstance(component, str):
        raise TypeError(f"{title} component must be a name like 'Jz', got {component!r}")
    return component
