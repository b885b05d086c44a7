"""`LDOSCallback`: how readily a point source radiates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.output.folders import Directory
from sbpfdec.callbacks.radiation.wave_monitor import WaveMonitor
from sbpfdec.callbacks.run import Run
from sbpfdec.core.arrays import Floats
from sbpfdec.equations.incidence.background import outer_walls
from sbpfdec.equations.incidence.media import Medium, marked_factor
from sbpfdec.equations.sources.source import PointSource
from sbpfdec.operators.derham.calculus import intercepted
from sbpfdec.operators.sampling.samples import Samples, at_points
from sbpfdec.timeintegrators import SSPRK33, CarpenterKennedy2N54

_LONGEST_STEP = 1.2  # over the spectral radius


class LDOSCallback(WaveMonitor):
    """The power that the run's `PointSource` gives off, from the field at its own position.

    Several point sources at one place, with one waveform, make a tilted dipole. A wall through
    the source counts as a plane of symmetry, and the results are those of the whole problem.
    A Runge–Kutta step is shortened to about 0.4 of the default one, which the field at the source
    needs.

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
        name: str = "ldos",
        output_directory: Directory | None = None,
    ) -> None:
        super().__init__(frequencies, interval, name, output_directory)

    @property
    def power(self) -> Floats:
        """−Re(Ĵ* · Ê), or Re(q̂* p̂), for a waveform whose spectrum is 1. It is the flux that a
        `FluxCallback` would find around the source, and twice the mean power."""
        ((q, w),) = self._fields()
        values = np.concatenate([q, w]) @ self._shares
        return np.asarray((self._strengths * self._weights) @ values.real / self._images)

    @property
    def purcell(self) -> Floats:
        """The `power` over that in an endless medium like the one at the source: the local
        density of states over the medium's own."""
        return self.power / self._free_power

    def start(self, run: Run) -> None:
        # Near their limit, Runge–Kutta methods damp the source's own field, which counts as power.
        if isinstance(run.integrator, SSPRK33 | CarpenterKennedy2N54):
            longest = _LONGEST_STEP / run.semi.scheme.spectral_radius(run.u, run.t)
            if run.dt > longest:
                run.dt = longest
        super().start(run)

    def _samples(self, run: Run) -> Sequence[Samples]:
        sources, media = run.semi.sources, self._media
        if not sources or not all(
            isinstance(one, PointSource)
            and (one.position, one.waveform) == (sources[0].position, sources[0].waveform)
            for one in sources
        ):
            raise ValueError(
                "LDOSCallback needs a PointSource as the only source, or several with the same "
                f"position and waveform, got {list(sources)}"
            )
        self._normalise_by(sources[0].waveform)
        position = np.array(sources[0].position)
        samples = at_points(media.layout, "PointSource position", [position])[0]
        medium, self._shares = self._medium_at(samples), samples.weights
        walls = outer_walls(media, run.semi.boundary_conditions)
        tolerances = run.semi.mesh.tolerances
        self._images = 2 ** sum(
            abs(position[w.axis] - w.position) <= tolerances[w.axis] for w in walls
        )
        self._strengths = np.sum(
            [self._rates_of(one, samples) * one.amplitude for one in sources], axis=0
        )
        # What the source adds to the weak field's rate, times β, is its strength.
        self._strengths[media.sizes[0] :] *= medium[1]
        self._weights = np.repeat([1.0, media.a**2 / media.gamma], media.sizes) / abs(media.a)
        self._free_power = self._power_in(medium)
        return [samples]

    def _medium_at(self, samples: Samples) -> Medium:
        media, layout = self._media, self._media.layout
        slots = layout.slots[samples.elements[samples.own]]
        table = np.concatenate(layout.world.allgather(media.by_element[slots]))
        if not np.allclose(table, table[0], rtol=1e-9, atol=0):
            raise ValueError(
                "LDOSCallback needs a source in a uniform, isotropic medium, but the elements that "
                "touch it hold several; move it off the surface, and let fitted_mesh follow that"
            )
        if layout.world.any(self._further_physics("at the source")[slots].any()):
            raise ValueError(
                "LDOSCallback needs a source in a plain medium, but a further term of "
                f"{self._model.title}, such as a mass or a damping, acts there; use a FluxCallback"
            )
        k = media.wavenumber(tuple(table[0]), self._omega)
        if (np.abs(k.imag) > 1e-6 * np.abs(k)).any():
            raise ValueError(
                "LDOSCallback needs a source in a medium without losses; in any other, a point "
                "source's power has no finite value"
            )
        return tuple(table[0])

    def _rates_of(self, source: PointSource, samples: Samples) -> Floats:
        """What a unit of the source adds to the rate of each component of the two fields."""
        media, layout = self._media, self._media.layout
        with intercepted(None):
            rates = media.equation.rhs(media.zero_state(), media.marked_grid(source.component))
        nodes = [n for name in (media.pair.strong, media.pair.weak) for n in rates[name].nodes]
        slots = layout.slots[samples.elements[samples.own]]
        shape = (layout.count, *layout.shape(layout.nodal))
        factors = [np.broadcast_to(marked_factor(node), shape)[slots] for node in nodes]
        found = np.concatenate(layout.world.allgather(np.reshape(factors, (len(nodes), -1)).T[:1]))
        if not found[0].any():
            raise ValueError(
                f"LDOSCallback needs a source of the wave's two fields, got {source!r}"
            )
        return np.asarray(found[0])

    def _power_in(self, medium: Medium) -> Floats:
        """By the imaginary part of the medium's Green's function at the source."""
        media, omega, d = self._media, self._omega, self._media.layout.dimension
        alpha, k = media.weights(medium, omega)[0].real, media.wavenumber(medium, omega).real
        green = (1 / (2 * k), 1 / 4 + 0 * k, k / (4 * math.pi))[d - 1]
        strong, weak = np.split(self._strengths**2 * self._weights, [media.sizes[0]])
        # Of the directions of emission, a vector source reaches those across it, or along it.
        strong_share = (d - 1) / d if media.pair.name == "curl" else 1 / d
        weak_share = 2 / 3 if len(weak) == 3 else 1
        return np.asarray(
            green * strong_share * strong.sum() * alpha * k**2 / omega
            + green * weak_share * weak.sum() * omega / (media.gamma * alpha)
        )

    def file_contents(self) -> tuple[Mapping[str, Floats], Mapping[str, NDArray[Any]]]:
        results = {"purcell": self.purcell, "power": self.power}
        return {"frequency": self.frequencies, **results}, results
