"""The amplitudes of a waveguide's modes, in both directions."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.monitors.monitor import Group, Monitor
from sbpfdec.callbacks.output.folders import Directory
from sbpfdec.callbacks.run import Run
from sbpfdec.core.arguments import real_array
from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.ports.band import Band
from sbpfdec.equations.ports.port import Port, checked_port
from sbpfdec.equations.ports.section import Section, Slab
from sbpfdec.equations.sources.placement import Concentrated
from sbpfdec.operators.sampling.samples import Samples
from sbpfdec.schemes.semidiscretization import Semidiscretization


class ModeCallback(Monitor):
    """Splits the Fourier transform of the fields at a `Port` into the port's modes.

    The phases are those at the port's plane, and |amplitude|² is a flux, as `FluxCallback` has it.

    Args:
        frequencies: f = ω/2π, one or several.
        t_start, interval: as for `FluxCallback`.
        name, output_directory: the files `<name>.csv` and `<name>.npz`.

    Attributes:
        frequencies, port: as given.
    """

    def __init__(
        self,
        frequencies: ArrayLike,
        port: Port,
        *,
        t_start: float | None = None,
        interval: int | None = None,
        name: str = "modes",
        output_directory: Directory | None = None,
    ) -> None:
        self.port = checked_port("ModeCallback port, the second argument,", port)
        super().__init__(positive(frequencies), t_start, interval, name, output_directory)

    @property
    def forward(self) -> Complexes:
        """[frequency, mode]: the waves that run along the port's direction."""
        (values,) = self._transforms()
        return self._projection.amplitudes(values, 1)

    @property
    def backward(self) -> Complexes:
        """[frequency, mode]: the waves that run against it."""
        (values,) = self._transforms()
        return self._projection.amplitudes(values, -1)

    def _placed(self, semi: Semidiscretization) -> tuple[Band, Slab]:
        band = port_band(semi, self.port, self.frequencies)
        section, system = band.section, semi.scheme.require_system("ModeCallback")
        parts = (part for _, part in system.model.excitation.distributions)
        sources = [part.samples.points for part in parts if isinstance(part, Concentrated)]
        return band, measuring_slab(section, np.vstack([section.points[:0], *sources]))

    def _groups(self, run: Run) -> Sequence[Group]:
        band, slab = self._placed(run.semi)
        self._projection = ModeProjection(band, slab, self.frequencies)
        return [flux_group(run.semi, self.port, slab)]

    def _signature(self) -> dict[str, NDArray[Any]]:
        return super()._signature() | {"port": np.char.encode([repr(self.port)], "utf-8")}

    def file_contents(self) -> tuple[Mapping[str, Floats], Mapping[str, NDArray[Any]]]:
        arrays, columns = {"forward": self.forward, "backward": self.backward}, {}
        for mode, (name, values) in itertools.product(range(self.port.modes), arrays.items()):
            columns[f"{name}_{mode}_flux"] = np.abs(values[:, mode]) ** 2
            columns[f"{name}_{mode}_phase"] = np.angle(values[:, mode])
        return {"frequency": self.frequencies} | columns, arrays


class ModeProjection:
    """Takes the fields in a slab to amplitudes at the port's plane, by the modes' orthogonality."""

    def __init__(self, band: Band, slab: Slab, frequencies: Floats) -> None:
        (beta, fields), section = band.at(frequencies), band.section
        port, equations = section.port, section.equations
        j, k = (port.axis + 1) % 3, (port.axis + 2) % 3
        # The flux is a sum of products (±E_a) H_b, and each factor meets the mode's other one.
        partners = [
            partner * (port.sign * section.weights)
            for sign, a, b in ((1, j, k), (-1, k, j))
            if a in equations.electric_axes and b in equations.magnetic_axes
            for partner in (fields[:, :, 1, :, b], sign * fields[:, :, 0, :, a])
        ]
        self._partners = np.stack(partners, axis=2)  # [frequency, mode, factor, node]
        self._shares = slab.weights.reshape(len(slab.distances), -1).sum(axis=1)
        self._phases = beta[..., None] * slab.distances

    def amplitudes(self, values: Complexes, sense: int) -> Complexes:
        """[frequency, mode], forward (1) or backward (−1), from the values of a `flux_group`."""
        planes = values.reshape(*values.shape[:2], len(self._shares), -1)
        products = np.einsum("fmkp,fkzp->kfmz", self._partners, planes)
        local = (products[0::2].sum(axis=0) + sense * products[1::2].sum(axis=0)) / 2
        shifted = local * np.exp(-1j * sense * self._phases)
        return np.asarray(shifted @ self._shares / self._shares.sum())


def flux_group(semi: Semidiscretization, port: Port, slab: Slab) -> Group:
    samples = Samples(semi.scheme.layout, slab.elements, slab.reference, slab.weights)
    return Group(semi.scheme.flux_factors(port.axis), samples)


def positive(frequencies: ArrayLike, name: str = "frequencies") -> Floats:
    values = np.atleast_1d(real_array(name, frequencies))
    if values.ndim != 1 or not values.size or (values <= 0).any():
        raise ValueError(f"{name} must be a positive number or a list of them, got {frequencies!r}")
    return values


def port_band(semi: Semidiscretization, port: Port, frequencies: Floats) -> Band:
    """The port's modes, which have their order and signs from the middle of the frequencies."""
    if not isinstance(semi, Semidiscretization):
        raise TypeError(f"semi must be a Semidiscretization, got {semi!r}")
    if np.any(getattr(semi, "bloch", None)):
        raise ValueError("a Port needs real fields, so leave out the semidiscretization's bloch")
    grid = semi.scheme.require_system("a Port").grid
    section = Section(port, semi.equations, semi.boundary_conditions, semi.terms, grid)
    band = Band(section, port.modes, float(frequencies.min() + frequencies.max()) / 2)
    band.check_rim(float(frequencies.min()))
    return band


def measuring_slab(section: Section, sources: Floats) -> Slab:
    """The layer of elements ahead of the plane, or else the one behind it, or else the plane:
    the first in which the guide is straight and which holds none of the points `sources`."""
    port, (lower, upper) = section.port, section.corners
    is_beside = ((sources >= lower) & (sources <= upper))[:, port.across].all(axis=1)
    distances = port.sign * (sources[is_beside, port.axis] - port.position)
    is_crowded = False
    for forward in (True, False):
        for slab in itertools.islice(section.slabs(0.0, forward), 1):
            slack = 1e-6 * (slab.front - slab.back)
            if not ((distances > slab.back + slack) & (distances < slab.front - slack)).any():
                return slab
            is_crowded = True
    if is_crowded:
        warn(
            f"{port!r} shares its elements with a source, where the fields are not yet the guide's "
            "modes. Move the monitor's port further away"
        )
    return section.plane()
