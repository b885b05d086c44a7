"""Monitors of a wave's two fields, whose results do not depend on the source's spectrum."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.monitors.monitor import Group, Monitor
from sbpfdec.callbacks.output.folders import Directory
from sbpfdec.callbacks.run import Run
from sbpfdec.core.arguments import point
from sbpfdec.core.arrays import Bools, Complexes, Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.incidence.background import Wall, open_sides, outer_walls
from sbpfdec.equations.incidence.contrast import Contrast
from sbpfdec.equations.incidence.media import Media
from sbpfdec.equations.sources.source import Position
from sbpfdec.equations.sources.waveforms import GaussianPulse, as_waveform
from sbpfdec.operators.sampling.samples import Samples, box_corners, in_box, joined
from sbpfdec.schemes.semidiscretization import Semidiscretization

_FAINT = 1e-4  # of a pulse's spectral peak


def plane_samples(semi: Semidiscretization, name: str, corners: Floats) -> Samples:
    """For a flat box. On a layer's edge, just the elements outside the layer count."""
    mesh, (lower, upper) = semi.mesh, semi.interior
    samples = in_box(semi.scheme.layout, name, corners[0], corners[1], few=True)
    centres = (mesh.element_lower + mesh.element_upper)[samples.elements] / 2
    free = samples[np.flatnonzero(((centres > lower) & (centres < upper)).all(axis=1))]
    if not len(free) or not math.isclose(2 * free.weights.sum(), samples.weights.sum()):
        return samples
    return dataclasses.replace(free, weights=2 * free.weights)


class WaveMonitor(Monitor):
    """Transforms q and w, the fields that `Media` describes. A subclass defines `_samples`."""

    def __init__(
        self,
        frequencies: ArrayLike,
        interval: int | None,
        name: str,
        output_directory: Directory | None,
    ) -> None:
        super().__init__(frequencies, None, interval, name, output_directory)
        self._title = type(self).__name__
        if (self.frequencies <= 0).any():
            raise ValueError(f"{self._title} frequencies must be positive, got {frequencies!r}")
        self._omega = 2 * np.pi * self.frequencies
        self._waveform: Callable[[float], object] | None = None

    def _samples(self, run: Run) -> Sequence[Samples]:
        raise NotImplementedError

    def _groups(self, run: Run) -> Sequence[Group]:
        self._model = model = run.semi.scheme.require_system(self._title).model
        self._media = media = Media(model.equation, model.grid, model.terms, self._title)
        strong, weak = (model.shown[name].values for name in (media.pair.strong, media.pair.weak))
        nodes = [*(strong * model.fields[media.pair.strong].weight).nodes, *weak.nodes]
        self._times = (run.tspan[0], run.tspan[0], 0.0)
        return [Group(nodes, samples) for samples in self._samples(run)]

    def _conclude(self, run: Run) -> None:
        self._times = (run.tspan[0], run.t, run.dt)
        super()._conclude(run)

    def _fields(self) -> list[tuple[Complexes, Complexes]]:
        """For each group q and w, as [component, frequency, sample], over the spectrum."""
        count, spectrum = self._media.sizes[0], self._spectrum()[:, None, None]
        parts = ((one / spectrum).swapaxes(0, 1) for one in self._transforms())
        return [(one[:count], one[count:]) for one in parts]

    def _normalise_by(self, waveform: Callable[[float], object]) -> None:
        self._waveform = waveform
        if isinstance(waveform, GaussianPulse) and not self.is_harmonic:
            shares = np.abs(self._spectrum() / waveform.spectrum(waveform.frequency))
            if shares.min() < _FAINT:
                warn(
                    f"{self!r} divides by the pulse's spectrum, which has only {shares.min():.0e} "
                    f"of its peak at the frequency {self.frequencies[shares.argmin()]:g}; use a "
                    "shorter pulse"
                )

    def _spectrum(self) -> Complexes:
        if self.is_harmonic or self._waveform is None:
            return np.ones(len(self.frequencies), complex)
        if isinstance(self._waveform, GaussianPulse):
            return self._waveform.spectrum(self.frequencies)
        start, end, step = (
            (self._run.tspan[0], self._run.t, self._run.dt) if self._run else self._times
        )
        if end <= start:
            return np.ones(len(self.frequencies), complex)
        times = np.linspace(start, end, math.ceil((end - start) / step) + 1)
        values = as_waveform("waveform", self._waveform)(times)
        return np.array([np.trapezoid(values * np.exp(1j * w * times), times) for w in self._omega])

    def _further_physics(self, place: str) -> Bools:
        """[slot]: where a term acts that the closed forms of a uniform medium leave out."""
        acts = self._media.further_physics(self._model.medium_terms)
        if acts is None:
            warn(
                f"{self._title} cannot tell where the nonlinear or added terms of "
                f"{self._model.title} act. Its results are right only if they vanish {place}"
            )
            return np.zeros(self._media.layout.count, dtype=bool)
        return acts

    def _incidence(self) -> Contrast:
        """The run's `IncidentWave`, which must be its only source."""
        incidence, sources = self._model.incidence, self._model.problem.sources
        if incidence is None or len(sources) > 1:
            raise ValueError(
                f"{self._title} needs an IncidentWave as the only source, got {list(sources)}"
            )
        self._normalise_by(incidence.wave.waveform)
        return incidence


class BoxMonitor(WaveMonitor):
    """On the surface of a box, less its faces on walls."""

    def __init__(
        self,
        frequencies: ArrayLike,
        lower: Position,
        upper: Position,
        interval: int | None,
        name: str,
        output_directory: Directory | None,
    ) -> None:
        super().__init__(frequencies, interval, name, output_directory)
        self.lower = point(f"{self._title} lower", lower, allow_infinite=True)
        self.upper = point(f"{self._title} upper", upper, allow_infinite=True)

    def _samples(self, run: Run) -> Sequence[Samples]:
        """One group for each axis in `_axes`, with negative weights where n points down it."""
        mesh = run.semi.mesh
        self._box = box = np.array(box_corners(mesh, self._title, self.lower, self.upper))
        self._slack = 1e-9 * np.subtract(mesh.upper, mesh.lower)
        given = f"got lower={self.lower} and upper={self.upper}"
        if mesh.periods.any():
            raise ValueError(
                f"{self._title} needs a mesh without periodic sides; for a grating use "
                "DiffractionCallback"
            )
        if (box[1] - box[0] <= self._slack).any():
            raise ValueError(f"{self._title} needs a box that is not flat, {given}")
        free = np.array(run.semi.interior)
        if ((box[0] < free[0] - self._slack) | (box[1] > free[1] + self._slack)).any():
            raise ValueError(
                f"the box of {self._title} must stay out of the layers, between "
                f"{run.semi.interior[0]} and {run.semi.interior[1]}, {given}"
            )
        self._walls: list[Wall] = outer_walls(self._media, run.semi.boundary_conditions)
        self._is_open = np.ones(box.shape, dtype=bool)
        for wall in self._walls:
            gap = abs(box[wall.end, wall.axis] - wall.position)
            self._is_open[wall.end, wall.axis] = gap > self._slack[wall.axis]
        self._axes, self._faces = np.flatnonzero(self._is_open.any(axis=0)).tolist(), []
        for axis in self._axes:
            parts = []
            for end in np.flatnonzero(self._is_open[:, axis]):
                corners = box.copy()
                corners[:, axis] = box[end, axis]
                face = plane_samples(run.semi, f"each side of the box of {self._title}", corners)
                parts.append(dataclasses.replace(face, weights=face.weights * (2 * end - 1)))
            self._faces.append(joined(parts))
        return self._faces

    def _require_enclosed(self, scatters: Bools, is_walled: Bools, rule: str) -> None:
        """Refuse nodes that `scatters`, and faces that `is_walled`, on or outside the box."""
        layout, mesh = self._media.layout, self._media.layout.mesh
        flags = np.broadcast_to(scatters, (layout.count, *layout.shape(layout.nodal)))
        slots = np.flatnonzero(self._media.anywhere(scatters))
        x = [
            np.broadcast_to(one, flags[slots].shape)[flags[slots]]
            for one in layout.coordinates(slots)
        ]
        element, axis, end = np.nonzero(is_walled)
        for place in (0.0, 0.5, 1.0):
            reference = np.where(np.eye(mesh.dimension, dtype=bool)[axis], end[:, None], place)
            x = list(np.hstack([x, mesh.map_points(element, list(reference.T))]))
        points = np.transpose(x)
        beyond = (points <= self._box[0] + self._slack) & self._is_open[0]
        beyond |= (points >= self._box[1] - self._slack) & self._is_open[1]
        found = [p for p in layout.world.allgather(points[beyond.any(axis=1)][:1]) if len(p)]
        if found:
            raise ValueError(
                f"the box of {self._title} must enclose every scatterer, {rule}, but one reaches "
                f"it or lies beyond, at ({', '.join(f'{v:.4g}' for v in found[0][0])}); got "
                f"lower={self.lower} and upper={self.upper}"
            )

    def _inner_walls(self, run: Run) -> Bools:
        """[element, axis, end]: the faces on walls that are not the domain's outer sides."""
        outer = {wall.side for wall in self._walls} | set(open_sides(run.semi.boundary_conditions))
        return run.semi.mesh.on_sides([side for side in run.semi.mesh.sides if side not in outer])

    def _flux(self, fields: Sequence[tuple[Complexes, Complexes]]) -> Floats:
        """Out of the box."""
        parts = zip(fields, self._axes, self._faces, strict=True)
        fluxes = [self._media.flux(*f, axis) @ face.weights for f, axis, face in parts]
        return np.asarray(np.sum(fluxes, axis=0))

    def _signature(self) -> dict[str, NDArray[Any]]:
        return super()._signature() | {"corners": np.array([self.lower, self.upper])}
