"""`ScatteringCallback`: cross sections from one run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.output.folders import Directory
from sbpfdec.callbacks.radiation.wave_monitor import BoxMonitor
from sbpfdec.callbacks.run import Run
from sbpfdec.core.arrays import Floats
from sbpfdec.equations.sources.source import Position
from sbpfdec.operators.sampling.samples import Samples


class ScatteringCallback(BoxMonitor):
    """The power that the scatterers in a box take from an `IncidentWave`, over its intensity.

    The cross sections are areas in 3D, widths in 2D and numbers in 1D. Where a plane of symmetry
    bounds the domain, they are those of the whole scatterer.

    Args:
        frequencies: f = ω/2π, one or several.
        lower, upper: the corners of a box around all scatterers, which may end on walls.
        interval: steps between samples. By default as many as is certain to be accurate.
        name, output_directory: the files `<name>.csv` and `<name>.npz`.
    """

    def __init__(
        self,
        frequencies: ArrayLike,
        lower: Position,
        upper: Position,
        *,
        interval: int | None = None,
        name: str = "scattering",
        output_directory: Directory | None = None,
    ) -> None:
        super().__init__(frequencies, lower, upper, interval, name, output_directory)

    @property
    def scattering(self) -> Floats:
        """The cross section for the scattered wave, at each frequency."""
        return self._flux(self._fields()) * self._scale

    @property
    def absorption(self) -> Floats:
        """That for what is lost in the box, beyond what the background alone would lose."""
        pairs = zip(self._fields(), self._known, strict=True)
        total = [(q + known_q, w + known_w) for (q, w), (known_q, known_w) in pairs]
        return (self._flux(self._known) - self._flux(total)) * self._scale

    @property
    def extinction(self) -> Floats:
        """The sum of the two."""
        return self.scattering + self.absorption

    def _samples(self, run: Run) -> Sequence[Samples]:
        incidence = self._incidence()
        faces, stack, mesh = super()._samples(run), incidence.stack, run.semi.mesh
        self._require_enclosed(incidence.scatters, self._inner_walls(run), "with room to spare")
        centres = (mesh.element_lower + mesh.element_upper)[:, stack.axis] / 2
        self._known = [
            stack.fields(self._omega, face.points, stack.layer_of(centres[face.elements]))
            for face in faces
        ]
        mirrors = sum(wall != stack.ground for wall in self._walls)
        self._scale: Floats = 2**mirrors / np.linalg.norm(stack.intensity(self._omega), axis=0)
        return faces

    def file_contents(self) -> tuple[Mapping[str, Floats], Mapping[str, NDArray[Any]]]:
        names = ("scattering", "absorption", "extinction")
        sections = {name: getattr(self, name) for name in names}
        return {"frequency": self.frequencies, **sections}, sections
