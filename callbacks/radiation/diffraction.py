"""`DiffractionCallback`: the orders into which a periodic structure sends a plane wave."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.output.folders import Directory
from sbpfdec.callbacks.radiation.wave_monitor import WaveMonitor, plane_samples
from sbpfdec.callbacks.run import Run
from sbpfdec.core.arrays import Complexes, Floats, Ints
from sbpfdec.core.warnings import warn
from sbpfdec.equations.boundaries.layer import Layer
from sbpfdec.meshes.mesh import SIDES
from sbpfdec.operators.sampling.samples import Samples

Order: TypeAlias = int | tuple[int, ...]

_ECHO = 1e-3  # the amplitude that may come back from a side, relative to the incident wave


class DiffractionCallback(WaveMonitor):
    """The share of an `IncidentWave`'s power in each order that a grating reflects or transmits.

    The mesh must be periodic in every direction but one. Order m has the incident wavevector
    along the grating plus m reciprocal vectors; with two periods, m is a pair. Flat layers, and
    all stacks in 1D, have order 0 alone. The fields are read where the absorbing layers begin.

    Args:
        frequencies: f = ω/2π, one or several.
        interval: steps between samples. By default as many as is certain to be accurate.
        name, output_directory: the files `<name>.csv` and `<name>.npz`.
    """

    def __init__(
        self,
        frequencies: ArrayLike,
        *,
        interval: int | None = None,
        name: str = "diffraction",
        output_directory: Directory | None = None,
    ) -> None:
        super().__init__(frequencies, interval, name, output_directory)

    @property
    def reflected(self) -> dict[Order, Floats]:
        """The efficiency at each frequency, for each order that propagates at any of them."""
        return self._efficiencies(0)

    @property
    def transmitted(self) -> dict[Order, Floats]:
        """Likewise beyond the grating. It is empty if the layers end on a wall."""
        return self._efficiencies(1)

    @property
    def reflectance(self) -> Floats:
        """The sum over the reflected orders."""
        return sum(self.reflected.values(), start=np.zeros(len(self.frequencies)))

    @property
    def transmittance(self) -> Floats:
        """The sum over the transmitted orders."""
        return sum(self.transmitted.values(), start=np.zeros(len(self.frequencies)))

    def _samples(self, run: Run) -> Sequence[Samples]:
        incidence, mesh = self._incidence(), run.semi.mesh
        self._stack = stack = incidence.stack
        periods = mesh.periods[mesh.periods.any(axis=1)]
        if len(periods) != mesh.dimension - 1:
            raise ValueError(
                "DiffractionCallback needs a mesh that is periodic in every direction but one, "
                f"got periodic={mesh.periodic}"
            )
        self._reciprocal = 2 * math.pi * np.linalg.pinv(periods).T
        self._lateral = np.array([incidence.phase(f) for f in self.frequencies])
        self._planes, self._layers, self._sides = [], [], []
        for end in ((0, 1) if stack.sign > 0 else (1, 0))[: 1 if stack.ground else 2]:
            corners = np.array([mesh.lower, mesh.upper])
            corners[:, stack.axis] = run.semi.interior[end][stack.axis]
            self._planes.append(plane_samples(run.semi, self._title, corners))
            self._layers.append(end * len(stack.background.faces))
            self._sides.append(run.semi.boundary_conditions[SIDES[stack.axis][end]])
            inward = (1 - 2 * end) * mesh.tolerances[stack.axis]
            if stack.layer_of(corners[:1, stack.axis] + inward)[0] != self._layers[-1]:
                raise ValueError(
                    "DiffractionCallback needs the background's interfaces to keep clear of the "
                    f"absorbing layers, but they lie at {stack.background.faces.tolist()}"
                )
        self._intensity = np.abs(stack.intensity(self._omega)[stack.axis])
        if (
            not (self._intensity > 1e-12 * self._intensity.max()).all()
            or not self._cosines(0, np.zeros((1, len(periods)), int)).all()
        ):
            raise ValueError(
                f"the frequencies of {self!r} must be above that at which the IncidentWave grazes "
                "the grating; with bloch=, its angle grows as the frequency falls"
            )
        self._orders = [self._propagating(k, periods) for k in range(len(self._planes))]
        return self._planes

    def _propagating(self, plane: int, periods: Floats) -> Ints:
        """[order, period]."""
        medium = self._stack.background.media[self._layers[plane]]
        reach = self._media.wavenumber(medium, self._omega).real + np.linalg.norm(
            self._lateral, axis=1
        )
        most = (reach.max() * np.linalg.norm(periods, axis=1) / (2 * math.pi)).astype(int)
        every = list(itertools.product(*(range(-m, m + 1) for m in most)))
        orders = np.array(every, np.int64).reshape(len(every), len(periods))
        return np.asarray(orders[self._cosines(plane, orders).any(axis=0) | ~orders.any(axis=1)])

    def _wavevectors(self, orders: Ints) -> Floats:
        """[frequency, order, axis], along the grating."""
        return np.asarray(self._lateral[:, None] + orders @ self._reciprocal)

    def _cosines(self, plane: int, orders: Ints) -> Floats:
        """[frequency, order]: of the angle to the normal, and 0 where an order is evanescent."""
        medium = self._stack.background.media[self._layers[plane]]
        k = self._media.wavenumber(medium, self._omega).real[:, None]
        squares = (self._wavevectors(orders) ** 2).sum(axis=-1)
        return np.asarray(np.sqrt((1 - squares / np.maximum(k, 1e-150) ** 2).clip(0)))

    def _efficiencies(self, plane: int) -> dict[Order, Floats]:
        fields = self._fields()
        if plane >= len(fields):
            return {}
        stack, samples, orders = self._stack, self._planes[plane], self._orders[plane]
        points, shares = samples.points, samples.weights / samples.weights.sum()
        known = stack.fields(self._omega, points[:1], np.array([self._layers[plane]]))
        result: dict[Order, Floats] = {}
        for order, k, cosines in zip(
            orders.tolist(),
            self._wavevectors(orders).swapaxes(0, 1),
            self._cosines(plane, orders).T,
            strict=True,
        ):
            phases = np.exp(-1j * k @ (points - points[0]).T) * shares
            q, w = ((one * phases).sum(axis=-1) for one in fields[plane])
            if not any(order):
                q, w = q + known[0][..., 0], w + known[1][..., 0]
            flux = stack.sign * self._media.flux(q, w, stack.axis) / self._intensity
            share = flux if plane else (not any(order)) - flux
            key = tuple(order) if len(order) > 1 else sum(order)
            result[key] = np.where((cosines > 0) | (not any(order)), share, 0.0)
        return result

    def fill(self, transforms: list[Complexes]) -> None:
        super().fill(transforms)
        self._warn_of_echoes()

    def _conclude(self, run: Run) -> None:
        super()._conclude(run)
        self._warn_of_echoes()

    def _warn_of_echoes(self) -> None:
        """Layers and absorbing sides take in less of a wave the more obliquely it meets them."""
        for plane, (side, fields) in enumerate(zip(self._sides, self._fields(), strict=True)):
            orders, samples = self._orders[plane], self._planes[plane]
            cosines = self._cosines(plane, orders)
            echoes = (1 - cosines) / (1 + cosines)
            if isinstance(side, Layer):
                echoes = side.reflection**cosines
            phases = np.exp(-1j * self._wavevectors(orders) @ samples.points.T)
            shares = samples.weights / samples.weights.sum()
            q, w = (np.einsum("cfs,fos->cfo", one, phases * shares) for one in fields)
            power = np.abs(self._media.flux(q, w, self._stack.axis)) / self._intensity[:, None]
            # What is left of the net flux is 1 − echo² of the order's own.
            errors = np.where(cosines > 0, np.sqrt(power / (1 - echoes**2 + 1e-12)) * echoes, 0.0)
            if errors.max() > _ECHO:
                f, order = np.unravel_index(errors.argmax(), errors.shape)
                warn(
                    f"at the frequency {self.frequencies[f]:g}, order {orders[order].tolist()} "
                    f"meets {side!r} at {math.degrees(math.acos(cosines[f, order])):.0f}°, where "
                    f"{echoes[f, order]:.1g} of it comes back. Use a thicker PML with a smaller "
                    "reflection; that number is raised to the power of the angle's cosine"
                )
                return

    def file_contents(self) -> tuple[Mapping[str, Floats], Mapping[str, NDArray[Any]]]:
        results = {"reflectance": self.reflectance, "transmittance": self.transmittance}
        for label, orders in (("reflected", self.reflected), ("transmitted", self.transmitted)):
            results |= {f"{label}_{'_'.join(map(str, np.ravel(m)))}": v for m, v in orders.items()}
        return {"frequency": self.frequencies, **results}, results
