"""`FarFieldCallback`: the field far away, from that on a box."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.output.folders import Directory
from sbpfdec.callbacks.radiation.wave_monitor import BoxMonitor
from sbpfdec.callbacks.run import Run
from sbpfdec.core.arguments import real_array
from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.equations.incidence.background import open_sides
from sbpfdec.equations.incidence.media import Medium
from sbpfdec.equations.sources.placement import Concentrated
from sbpfdec.equations.sources.source import Position
from sbpfdec.operators.sampling.samples import Samples

_BATCH = 2**20  # phases that are held at a time


class FarFieldCallback(BoxMonitor):
    """The wave that leaves a box into a uniform medium, as it is far away.

    At the distance r from the origin, a field is its far field times exp(ikr) / r in 3D, and
    times exp(ikr) / √r in 2D. Walls on the domain's sides are mirror planes: the result is that
    of the whole, mirrored problem. With an `IncidentWave` it is that of the scattered wave, over
    the waveform's spectrum; otherwise it is a transform in time, as in `FourierCallback`.

    Args:
        frequencies: f = ω/2π, one or several.
        lower, upper: the corners of a box around all sources and scatterers, which may end on
            mirror planes.
        interval: steps between samples. By default as many as is certain to be accurate.
        name, output_directory: the files `<name>.csv` and `<name>.npz`, with the pattern.
    """

    def __init__(
        self,
        frequencies: ArrayLike,
        lower: Position,
        upper: Position,
        *,
        interval: int | None = None,
        name: str = "far_field",
        output_directory: Directory | None = None,
    ) -> None:
        super().__init__(frequencies, lower, upper, interval, name, output_directory)

    def at(self, directions: ArrayLike) -> dict[str, Complexes]:
        """The far field of each component of E and H, or of p and v, as [frequency, direction...].

        Args:
            directions: vectors of any length, in an array of shape (..., dimension).
        """
        unit, shape = self._unit_vectors(directions)
        q, w = self._far(unit)
        names = itertools.chain(*self._media.names)
        return {name: one.reshape(shape) for name, one in zip(names, [*q, *w], strict=True)}

    def intensity(self, directions: ArrayLike) -> Floats:
        """The flux per unit of solid angle, or of angle in 2D, as [frequency, direction...]."""
        unit, shape = self._unit_vectors(directions)
        q, w = self._far(unit)
        fluxes = [self._media.flux(q, w, axis) * part for axis, part in enumerate(unit)]
        return np.asarray(np.sum(fluxes, axis=0).reshape(shape))

    def cross_section(self, directions: ArrayLike) -> Floats:
        """The differential cross section: the `intensity` over that of the `IncidentWave`."""
        intensity = self.intensity(directions)
        if self._incident_intensity is None:
            raise ValueError(f"cross_section needs an IncidentWave, but {self!r} saw other sources")
        return np.asarray((intensity.T / self._incident_intensity).T)

    def _samples(self, run: Run) -> Sequence[Samples]:
        faces, media = super()._samples(run), self._media
        for axis, walls in itertools.groupby(self._walls, key=lambda wall: wall.axis):
            if len(list(walls)) > 1:
                raise ValueError(
                    f"FarFieldCallback needs open space, but both sides in {'xyz'[axis]} are "
                    "walls; give at least one a PML"
                )
        medium = self._outer_medium(run)
        added = self._further_physics("outside its box").reshape(-1, *[1] * len(self.lower))
        self._require_enclosed(
            media.is_other_than(medium) | added,
            self._inner_walls(run),
            "and lie in one uniform medium without further terms such as a mass or a damping",
        )
        self._alpha = media.weights(medium, self._omega)[0]
        self._k = media.wavenumber(medium, self._omega)
        if (np.abs(self._k.imag) > 1e-6 * np.abs(self._k)).any():
            raise ValueError("FarFieldCallback needs a medium without losses around its box")
        self._incident_intensity: Floats | None = None
        self._waveform = None
        if self._model.incidence is not None:
            intensity = self._incidence().stack.intensity(self._omega)
            self._incident_intensity = np.linalg.norm(intensity, axis=0)
        for source, part in self._model.excitation.distributions:
            if isinstance(part, Concentrated) and part.outline[0] == "points":
                margins = np.stack(
                    [part.outline[1] - self._box[0], self._box[1] - part.outline[1]], 1
                )
                if (margins <= np.where(self._is_open, self._slack, -self._slack)).any():
                    raise ValueError(f"the box of FarFieldCallback must enclose {source!r}")
        return faces

    def _outer_medium(self, run: Run) -> Medium:
        layout = self._media.layout
        sides = open_sides(run.semi.boundary_conditions)
        is_outer = layout.mesh.on_sides(sides)[layout.elements].any(axis=(1, 2))
        table = np.concatenate(layout.world.allgather(self._media.by_element[is_outer]))
        if not len(table) or not np.allclose(table, table[0], rtol=1e-9, atol=0):
            raise ValueError(
                "FarFieldCallback needs one uniform, isotropic medium at the open sides, so that "
                "no substrate, waveguide or other scatterer reaches its box"
            )
        return tuple(table[0])

    def _unit_vectors(self, directions: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """[axis, direction], and the shape of a result."""
        self._transforms()
        given, dimension = real_array("directions", directions), len(self.lower)
        given = given[..., None] if dimension == 1 and given.shape[-1:] != (1,) else given
        if given.shape[-1:] != (dimension,) or not given.any(axis=-1).all():
            raise ValueError(
                f"directions must be vectors other than zero, in an array of shape (..., "
                f"{dimension}), got shape {given.shape}"
            )
        unit = given / np.linalg.norm(given, axis=-1, keepdims=True)
        return unit.reshape(-1, dimension).T, (len(self.frequencies), *given.shape[:-1])

    def _far(self, unit: Floats) -> tuple[Complexes, Complexes]:
        """q and w, as [component, frequency, direction]."""
        media, fields, k = self._media, self._fields(), self._k[:, None]
        w = np.zeros((media.sizes[1], len(k), unit.shape[1]), complex)
        for chosen in itertools.product((False, True), repeat=len(self._walls)):
            flips, offset, sign = np.ones((len(unit), 1)), np.zeros(len(unit)), 1
            for wall in itertools.compress(self._walls, chosen):
                flips[wall.axis], offset[wall.axis] = -1, 2 * wall.position
                sign *= -1 if wall.is_essential else 1
            image = self._radiated(fields, unit * flips) * np.exp(-1j * k * (offset @ unit))
            w += sign * image * (flips[..., None] if len(w) > 1 else 1)
        wavevectors = k * unit[:, None]
        return media.partner(self._alpha[:, None], self._omega[:, None], wavevectors, w), w

    def _radiated(self, fields: Sequence[tuple[Complexes, Complexes]], unit: Floats) -> Complexes:
        """The far w of the faces alone: Kirchhoff's integral, or that of Stratton and Chu."""
        media, k = self._media, self._k[:, None]
        to_derivative = (-1j * self._omega / (self._alpha * media.a))[:, None]
        # The integrals of D(n) w and of its adjoint's D(n)ᵀ D w, against exp(−ik r̂·x).
        jump, slope = (np.zeros((n, len(k), unit.shape[1]), complex) for n in media.sizes)
        for (q, w), normal, face in zip(fields, self._axes, self._faces, strict=True):
            sums = _plane_wave_sums(np.concatenate([q * to_derivative, w]), face, self._k, unit)
            for strong, weak, axis, sign in media.pair.terms:
                if axis == normal:
                    jump[strong] += sign * sums[len(q) + weak]
                    slope[weak] += sign * sums[strong]
        if len(slope) > 1:
            slope -= unit[:, None] * (unit[:, None] * slope).sum(axis=0)
        for strong, weak, axis, sign in media.pair.terms:
            slope[weak] += 1j * k * sign * unit[axis] * jump[strong]
        green = (
            1j / (2 * k),
            np.exp(1j * math.pi / 4) / np.sqrt(8 * math.pi * k),
            1 / (4 * math.pi),
        )
        return np.asarray(-slope * green[len(unit) - 1])

    def file_contents(self) -> tuple[Mapping[str, Floats], Mapping[str, NDArray[Any]]]:
        """In steps of 1° around z in 2D, and of 5° in both angles in 3D."""
        dimension = len(self.lower)
        phi = np.arange(0.0, 360, (180, 1, 5)[dimension - 1])
        theta = np.arange(0.0, 181, 5) if dimension == 3 else np.array([90.0])
        angles = [one.ravel() for one in np.meshgrid(theta, phi, indexing="ij")]
        (sin, _), (cos, _) = np.sin(np.radians(angles)), np.cos(np.radians(angles))
        across = np.exp(1j * np.radians(angles[1])) * sin
        directions = np.column_stack([across.real, across.imag, cos][:dimension])
        intensity, count = self.intensity(directions), len(self.frequencies)
        columns = {"frequency": self.frequencies.repeat(len(directions))}
        columns |= {"theta": np.tile(angles[0], count)} if dimension == 3 else {}
        columns |= {"phi": np.tile(angles[1], count), "intensity": intensity.ravel()}
        return columns, {"directions": directions, "intensity": intensity, **self.at(directions)}


def _plane_wave_sums(values: Complexes, face: Samples, k: Complexes, unit: Floats) -> Complexes:
    """∫ values · exp(−ik r̂·x), from [component, frequency, sample] to [..., direction]."""
    sums = np.empty((*values.shape[:2], unit.shape[1]), complex)
    step, points = max(_BATCH // len(face), 1), face.points
    for start in range(0, unit.shape[1], step):
        distances = points @ unit[:, start : start + step]
        for f, wavenumber in enumerate(k.real):
            phases = np.exp(-1j * wavenumber * distances)
            sums[:, f, start : start + step] = (values[:, f] * face.weights) @ phases
    return sums
