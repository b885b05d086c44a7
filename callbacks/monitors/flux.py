"""Spectra of the energy that crosses a line, a plane or the surface of a box."""

import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.monitors.monitor import FORMAT_VERSION, Group, Monitor
from sbpfdec.callbacks.monitors.placement import warn_if_beside_plane_wave, warn_if_in_layers
from sbpfdec.callbacks.output.folders import Directory, on_root
from sbpfdec.callbacks.run import Run
from sbpfdec.core.arguments import point
from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.equations.sources.source import Position
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sampling.samples import Samples, box_corners, in_box, joined


class _Record(NamedTuple):
    frequencies: Floats
    points: Floats  # [sample, axis]
    fields: Complexes  # [frequency, value], for one direction after the other


class FluxCallback(Monitor):
    """Accumulates Φ(f) = Re ∫ (Ê × Ĥ*) · n dA, with Ê(f) = ∫ E(t) exp(2πi f t) dt.

    In acoustics the integrand is p̂ v̂* · n. The energy that has crossed is 2 ∫ Φ df over f > 0.

    Args:
        frequencies: f = ω/2π, one or several.
        lower, upper: the corners of a box; an infinite coordinate stands for the domain's side.
            A flat box is a line or a plane, with n along the positive axis. Any other is closed,
            with n pointing out.
        subtract: this monitor from a normalisation run, or its `.npz` file. Its fields are
            subtracted first, which leaves the flux of the reflected or scattered wave.
        t_start: the time integral's lower end; by default the start of the run.
        interval: steps between samples. By default as many as is certain to be accurate.
        name, output_directory: the files `<name>.csv` and `<name>.npz`.

    Attributes:
        frequencies, lower, upper: as given.
    """

    def __init__(
        self,
        frequencies: ArrayLike,
        lower: Position,
        upper: Position,
        *,
        subtract: "FluxCallback | str | os.PathLike[str] | None" = None,
        t_start: float | None = None,
        interval: int | None = None,
        name: str = "flux",
        output_directory: Directory | None = None,
    ) -> None:
        super().__init__(frequencies, t_start, interval, name, output_directory)
        self.lower = point("FluxCallback lower", lower, allow_infinite=True)
        self.upper = point("FluxCallback upper", upper, allow_infinite=True)
        if not isinstance(subtract, FluxCallback | str | os.PathLike | None):
            raise TypeError(f"subtract must be a FluxCallback or its .npz file, got {subtract!r}")
        self._subtract = subtract

    @property
    def flux(self) -> Floats:
        """Φ at each frequency."""
        total, transforms = np.zeros(len(self.frequencies)), self._transforms()
        sizes = np.cumsum([values[0].size for values in transforms])
        for values, weights, end in zip(transforms, self._weights, sizes, strict=True):
            if self._incident is not None:
                values = values - self._incident[:, end - values[0].size : end].reshape(
                    values.shape
                )
            total += (values[:, 0::2] * values[:, 1::2].conj()).real.sum(axis=1) @ weights
        return total

    def _groups(self, run: Run) -> Sequence[Group]:
        faces = box_faces(run.semi.scheme.layout, "FluxCallback", self.lower, self.upper)
        groups = [Group(_factors(run, axis), samples) for axis, samples in faces.items()]
        self._weights = [samples.weights for samples in faces.values()]
        self._points = np.concatenate([samples.points for samples in faces.values()])
        self._check_placement(run)
        warn_if_beside_plane_wave(run.semi, repr(self), faces)
        self._incident = None
        if self._subtract is not None:
            size = sum(len(group.nodes) * len(group.samples) for group in groups)
            self._incident = self._matching(self._normalisation(run, self._subtract), size)
        return groups

    def _check_placement(self, run: Run) -> None:
        """A plane may run into the layers at its sides. A closed box must not touch any, unless
        it spans the domain in that direction."""
        mesh, (free_lower, free_upper) = run.semi.mesh, np.array(run.semi.interior)
        lower, upper = box_corners(mesh, "FluxCallback", self.lower, self.upper)
        is_flat = upper - lower <= mesh.tolerances
        spans = (lower <= mesh.lower + mesh.tolerances) & (upper >= mesh.upper - mesh.tolerances)
        may_overlap = ~is_flat if is_flat.any() else spans & ~spans.all()
        nearest = ((free_lower + free_upper) / 2).clip(lower, upper)
        corners = np.where(may_overlap, nearest, np.array([lower, upper]))
        warn_if_in_layers(run.semi, repr(self), corners, whole=False)

    def _normalisation(self, run: Run, given: "FluxCallback | str | os.PathLike[str]") -> _Record:
        if isinstance(given, FluxCallback):
            if not given.has_results:
                raise ValueError(f"subtract must have been through its own run, got {given!r}")
            return given.record()
        path = Path(given).expanduser()
        directory = self.output_directory
        if directory and path.resolve() == (directory / f"{self.name}.npz").resolve():
            raise ValueError(
                f"subtract must not be this monitor's own file, got {str(path)!r}; "
                "give one of the two runs another name or output_directory"
            )
        return on_root(run.world, lambda: _read(path))

    def _matching(self, record: _Record, size: int) -> Complexes:
        for name, theirs, ours in (
            ("frequencies", record.frequencies, self.frequencies),
            ("corners, mesh and operator", record.points, self._points),
        ):
            tolerance = 1e-12 * np.abs(ours).max()
            if theirs.shape != ours.shape or np.abs(theirs - ours).max() > tolerance:
                raise ValueError(f"subtract must have the same {name} as {self!r}, but has others")
        if record.fields.shape[1] != size:
            raise ValueError(f"subtract must come from the same equations as {self!r}")
        return record.fields

    def record(self) -> _Record:
        fields = np.hstack([values.reshape(len(values), -1) for values in self._transforms()])
        return _Record(self.frequencies, self._points, fields)

    def _signature(self) -> dict[str, NDArray[Any]]:
        return super()._signature() | {"corners": np.array([self.lower, self.upper])}

    def file_contents(self) -> tuple[Mapping[str, Floats], Mapping[str, NDArray[Any]]]:
        flux, (_, points, fields) = self.flux, self.record()
        arrays: dict[str, NDArray[Any]] = {"flux": flux, "points": points, "fields": fields}
        return {"frequency": self.frequencies, "flux": flux}, arrays


def box_faces(layout: Layout, title: str, *corners: Sequence[float]) -> dict[int, Samples]:
    """The faces of a box by their normal, with negative weights where n points down the axis."""
    lower, upper = box_corners(layout.mesh, title, *corners)
    flat = np.flatnonzero(upper - lower <= layout.mesh.tolerances).tolist()
    if len(flat) > 1:
        raise ValueError(
            f"{title} lower and upper may agree in one direction at most, "
            f"got lower={corners[0]} and upper={corners[1]}"
        )
    if flat:
        return {flat[0]: in_box(layout, title, lower, upper, few=True)}
    faces = {}
    for axis, along in enumerate(np.eye(layout.dimension, dtype=bool)):
        name = f"each side of a {title}'s box"
        low = in_box(layout, name, lower, np.where(along, lower, upper), few=True)
        high = in_box(layout, name, np.where(along, upper, lower), upper, few=True)
        faces[axis] = joined([Samples(layout, low.elements, low.reference, -low.weights), high])
    return faces


def _factors(run: Run, axis: int) -> list[ex.Node]:
    factors = run.semi.scheme.flux_factors(axis)
    if not factors:
        raise ValueError(
            f"FluxCallback needs an equation that defines flux; {run.semi.scheme.title} does not"
        )
    return factors


def _read(path: Path) -> _Record:
    try:
        with np.load(path, allow_pickle=False) as file:
            if (version := int(file["format_version"])) == FORMAT_VERSION:
                return _Record(*(file[name] for name in _Record._fields))
        reason = f"it has format version {version}, and this sbpfdec reads {FORMAT_VERSION}"
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or "it is another kind of file"
    raise ValueError(
        f"subtract must be the .npz file of a FluxCallback, got {str(path)!r} ({reason})"
    )
