"""Running Fourier transforms of the fields."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.monitors.monitor import Group, Monitor
from sbpfdec.callbacks.monitors.placement import warn_if_in_layers
from sbpfdec.callbacks.output.folders import Directory
from sbpfdec.callbacks.run import Run
from sbpfdec.core.arguments import entries, point, real_array
from sbpfdec.core.arrays import Complexes, Floats, Ints
from sbpfdec.equations.sources.source import Position
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sampling.samples import Samples, at_points, box_corners, in_box
from sbpfdec.schemes.snapshot import chosen_fields, field_names

_FEW_POINTS = 16  # are each a probe; more make a line or an image


class FourierCallback(Monitor):
    """Accumulates û(f) = ∫ u(t) exp(2πi f t) dt at `points`, in a `region`, or at every node.

    Args:
        frequencies: f = ω/2π, one or several.
        points: an array of shape (..., dimension). Where elements meet, their mean counts.
        region: a box `(lower, upper)`, which may be flat; an infinite coordinate stands for the
            domain's side. It gives each element's own values, so points on faces repeat.
        fields: one name or several; by default all.
        t_start: the integral's lower end; by default the start of the run.
        interval: steps between samples. By default as many as is certain to be accurate.
        name, output_directory: the files `<name>.npz` and, for `points`, `<name>.csv`.

    Attributes:
        frequencies, region: as given.
        points: as given; otherwise, once a run has started, the (n, dimension) places sampled.
    """

    def __init__(
        self,
        frequencies: ArrayLike,
        *,
        points: ArrayLike | None = None,
        region: Sequence[Position] | None = None,
        fields: str | Sequence[str] | None = None,
        t_start: float | None = None,
        interval: int | None = None,
        name: str = "fourier",
        output_directory: Directory | None = None,
    ) -> None:
        super().__init__(frequencies, t_start, interval, name, output_directory)
        if points is not None and region is not None:
            raise ValueError(f"give points or region, not both: got {points=!r} and {region=!r}")
        self._has_points = points is not None
        self.points: Floats = real_array("points", [] if points is None else points)
        if self._has_points and not self.points.size:
            raise ValueError(f"points must hold at least one point, got {points!r}")
        self.region = None
        if region is not None:
            corners = entries(region)
            if corners is None or len(corners) != 2:
                raise TypeError(f"region must be a pair (lower, upper), got {region!r}")
            self.region = [point("region", corner, allow_infinite=True) for corner in corners]
        self._chosen = field_names("fields", fields)

    @property
    def fields(self) -> dict[str, Complexes]:
        """The transform of each field, as [frequency, point...]."""
        (values,) = self._transforms()
        if self._has_points:
            firsts = np.flatnonzero(np.diff(self._index, prepend=-1))
            values = np.add.reduceat(values * self._shares, firsts, axis=-1)
        shape = (len(self.frequencies), *self.points.shape[:-1])
        return {name: values[:, i].reshape(shape) for i, name in enumerate(self._names)}

    def _groups(self, run: Run) -> Sequence[Group]:
        layout, dimension = run.semi.scheme.layout, run.semi.mesh.dimension
        self._names = chosen_fields(self._chosen, run.semi.fields)
        if self._has_points:
            if self.points.ndim < 2 and (dimension == 1 or self.points.size == dimension):
                self.points = self.points.reshape(-1, dimension)
            if self.points.shape[-1:] != (dimension,):
                raise ValueError(
                    f"points must have shape (..., {dimension}), got shape {self.points.shape}"
                )
            self._index: Ints
            samples, self._index = at_points(layout, "points", self.points.reshape(-1, dimension))
            self._shares = samples.weights
            points = self.points.reshape(-1, dimension)
            warn_if_in_layers(run.semi, repr(self), points, whole=len(points) > _FEW_POINTS)
        else:
            samples = self._nodes_in_region(layout)
            self.points = samples.points
            warn_if_in_layers(run.semi, repr(self), self.points, whole=True)
        return [Group([run.semi.scheme.observables[name] for name in self._names], samples)]

    def _nodes_in_region(self, layout: Layout) -> Samples:
        everything = [[sign * math.inf] * layout.dimension for sign in (-1, 1)]
        lower, upper = box_corners(layout.mesh, "region", *(self.region or everything))
        samples, margin = in_box(layout, "region", lower, upper, few=True), layout.mesh.tolerances
        # The other side of a periodic seam counts as inside.
        is_inside = (samples.points >= lower - margin) & (samples.points <= upper + margin)
        samples = samples[np.flatnonzero((is_inside | (upper - lower <= margin)).all(axis=1))]
        if not len(samples):
            raise ValueError(f"region must hold a node, but {self.region} has none; give points")
        return samples

    def _signature(self) -> dict[str, NDArray[Any]]:
        names = np.char.encode(list(self._names), "utf-8")
        return super()._signature() | {"points": self.points, "fields": names}

    def file_contents(self) -> tuple[Mapping[str, Floats], Mapping[str, NDArray[Any]]]:
        fields, columns = self.fields, {}
        if self._has_points:
            points = self.points.reshape(-1, self.points.shape[-1])
            columns["frequency"] = self.frequencies.repeat(len(points))
            columns |= dict(zip("xyz", np.tile(points.T, len(self.frequencies)), strict=False))
            for name, values in fields.items():
                columns |= {
                    f"{name}_real": values.real.ravel(),
                    f"{name}_imag": values.imag.ravel(),
                }
        return columns, {"points": self.points, **fields}
