"""`ModeSource`: launches one mode of a waveguide, one way.

A mode (e, h) that is switched on over a slab by a ramp χ solves Maxwell's equations with the
currents J = ∇χ × h and M = e × ∇χ. They change over a pulse's band, so they are written as a few
fixed profiles, each times a polynomial in the frequency. That polynomial filters the waveform.
"""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
from numpy.polynomial import Chebyshev, HermiteE, chebyshev, polynomial
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.ports.band import Band, MissingModeError
from sbpfdec.equations.ports.port import Port, checked_port
from sbpfdec.equations.ports.section import Section, Slab
from sbpfdec.equations.sources.placement import Concentrated, Placement
from sbpfdec.equations.sources.source import Source
from sbpfdec.equations.sources.waveforms import ContinuousWave, FilteredWaveform, GaussianPulse
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sampling.samples import Samples

_DEGREE = 16
_TOLERANCE = 1e-6
_INACCURATE = 1e-3


class ModeSource(Source):
    """Sends one mode through a `Port`, along its direction, and nothing the other way.

    At the port's plane the mode's amplitude is `amplitude · waveform(t)`, and an amplitude of 1
    carries a flux of 1. The currents lie in the layer of elements behind the plane.

    Args:
        waveform: a `GaussianPulse`, for which the mode is right over frequency ± bandwidth / 2,
            or a `ContinuousWave`.
        mode: which of the port's modes, counted from 0.
    """

    waveform: GaussianPulse | ContinuousWave

    def __init__(
        self,
        port: Port,
        waveform: GaussianPulse | ContinuousWave,
        mode: int = 0,
        amplitude: float = 1.0,
    ) -> None:
        if not isinstance(waveform, GaussianPulse | ContinuousWave) or not waveform.frequency:
            raise TypeError(
                "ModeSource waveform must be a GaussianPulse or a ContinuousWave with a frequency "
                f"above 0, since the mode depends on it, got {waveform!r}"
            )
        super().__init__(waveform)
        self.port = checked_port("ModeSource port", port)
        self.mode = checks.integer("ModeSource mode", mode, 0)
        self.amplitude = checks.finite("ModeSource amplitude", amplitude)
        self._launched: tuple[tuple[object, ...], Launch] | None = None

    def description(self) -> dict[str, object]:
        return super().description() | {"port": repr(self.port)}

    def distribution(self, place: Placement, equations: Equation) -> Sequence[Concentrated]:
        # A set-up is traced more than once, and its modes are found only the first time.
        setup: tuple[object, ...] = (
            place.mesh,
            equations,
            place.boundary_conditions,
            place.terms,
            place.layout.operators,
        )
        setup += (self.port, self.waveform, self.mode)
        if self._launched is None or self._launched[0] != setup:
            self._launched = setup, self._launch(place, equations)
        return self._launched[1].distributions(place.layout, self.amplitude)

    def _launch(self, place: Placement, equations: Equation) -> "Launch":
        grid, centre = Grid(place.layout, {}, _NoSources()), self.waveform.frequency
        section = Section(self.port, equations, place.boundary_conditions, place.terms, grid)
        band = Band(section, self.mode + 1, centre)
        band.check_rim(centre)
        reach = min(getattr(self.waveform, "bandwidth", 0.0) / 2, 0.8 * centre)
        limits = [_guided_toward(band, centre + sign * reach) for sign in (-1, 1)]
        launch = Launch(band, self.mode, source_slab(section, 0.0), self.waveform, limits)
        if limits[1] - limits[0] < 1.999 * reach or launch.error > _INACCURATE:
            warn(
                f"{self!r} has a band that reaches to where its mode is cut off or no longer "
                f"confined. The mode is right to {launch.error:.0e} from the frequency "
                f"{limits[0]:.4g} to {limits[1]:.4g} only; choose a smaller bandwidth"
            )
        return launch


def source_slab(section: Section, front: float) -> Slab:
    """The nearest layer of the guide that lies wholly behind the distance `front`. If absorbing
    layers leave no room for one, a sheet, on a face of the elements if possible."""
    position = front
    for slab in section.slabs(front, forward=False):
        if slab.front <= front + 1e-9 * (slab.front - slab.back):
            return slab
        position = slab.back
    if (sheet := section.sheet(position)) is None:
        raise ValueError(
            f"{section.port!r} has no room behind it for a source; let the guide go on behind it, "
            "into an absorbing layer"
        )
    return sheet


def _guided_toward(band: Band, frequency: float) -> float:
    """`frequency`, or one nearer to the band's centre that keeps clear of a cutoff."""
    for share in (1.0, 0.8, 0.6, 0.4, 0.2, 0.1):
        try:
            band.at(np.array([band.centre + share * (frequency - band.centre)]))
        except MissingModeError:
            continue
        return band.centre + (share if share == 1 else 0.8 * share) * (frequency - band.centre)
    return band.centre


class Launch:
    """The currents for one mode, between the two frequencies of `limits`.

    Attributes:
        error: that of the polynomials, relative to the currents.
    """

    def __init__(
        self,
        band: Band,
        mode: int,
        slab: Slab,
        waveform: GaussianPulse | ContinuousWave,
        limits: Sequence[float],
        tolerance: float = _TOLERANCE,
    ) -> None:
        section, (low, high) = band.section, limits
        self._section, self._slab = section, slab
        x = chebyshev.chebpts2(_DEGREE + 1) if high > low else np.zeros(1)
        modes = band.at((low + high + (high - low) * x) / 2)
        normal = section.port.sign * np.eye(3)[section.port.axis]
        currents = np.cross(normal, modes.fields[:, mode, ::-1]) * np.array([1, -1])[:, None, None]
        phases = np.exp(1j * np.outer(modes.beta[:, mode], slab.distances))
        # [frequency, J or M, component, plane and node]
        currents = np.einsum("fspc,fz->fsczp", currents, phases).reshape(len(x), 2, 3, -1)
        terms = np.linalg.solve(chebyshev.chebvander(x, len(x) - 1), currents.reshape(len(x), -1))
        root = np.sqrt(np.tile(slab.weights, 6))
        sizes = np.linalg.norm(terms * root, axis=1) / np.linalg.norm(terms[0] * root)
        domain = (low, high) if high > low else (0.0, 2 * low)
        count = int(np.flatnonzero(sizes > tolerance)[-1]) + 1
        while count > 1 and _outgrows(waveform, sizes[:count], domain):
            count -= 1
        self.error = max(tolerance, float(sizes[min(count, _DEGREE) :].sum()))
        parts = np.vstack([terms[:count].real, terms[:count].imag])
        mixtures, values, _ = np.linalg.svd(parts * root, full_matrices=False)
        mixtures = mixtures[:, values > tolerance * values[0]]
        self._profiles = (mixtures.T @ parts).reshape(-1, *currents.shape[1:])
        gains = (mixtures[:count] + 1j * mixtures[count:]).T
        self._waveforms = [_Filtered(waveform, Chebyshev(g, domain), (low, high)) for g in gains]

    def distributions(self, layout: Layout, amplitude: float) -> list[Concentrated]:
        slab, port, equations = self._slab, self._section.port, self._section.equations
        samples = Samples(layout, slab.elements, slab.reference, slab.weights)
        # As a flat source, it is not stretched by a layer whose face it touches.
        flat = (port.axis,)
        outline = ("box", np.array(self._section.corners))
        names = {
            letter + "xyz"[k]: (kind, k)
            for kind, letter in enumerate("JM")
            for k in (equations.electric_axes, equations.magnetic_axes)[kind]
            if k != port.axis
        }
        return [
            Concentrated(
                samples,
                {name: amplitude * profile[index] for name, index in names.items()},
                flat,
                (port.axis,),
                outline,
                waveform,
            )
            for profile, waveform in zip(self._profiles, self._waveforms, strict=True)
        ]


def _outgrows(waveform: object, sizes: Floats, domain: Sequence[float]) -> bool:
    """Whether a series with terms of these sizes grows faster outside its band than the pulse's
    spectrum falls."""
    if not isinstance(waveform, GaussianPulse):
        return False
    y = np.linspace(-10, 10, 81)
    x = (2 * waveform.frequency + y * waveform.bandwidth / np.pi - sum(domain)) / np.ptp(domain)
    bound = chebyshev.chebval(np.abs(x).clip(1), sizes)
    return bool((bound * np.exp(-(y**2) / 2)).max() > 1.5 * sizes.sum())


class _Filtered(FilteredWaveform):
    def __init__(
        self, waveform: GaussianPulse | ContinuousWave, gain: Chebyshev, limits: Sequence[float]
    ) -> None:
        self._waveform, self._gain, self._limits = waveform, gain, limits
        if isinstance(waveform, GaussianPulse):
            # With y in standard deviations of the spectrum and τ in widths of the pulse, a factor
            # He_n(y) there is a factor (−iτ)ⁿ here.
            spread = waveform.bandwidth / (2 * np.pi) * np.array([-1.0, 1.0])
            terms = gain.convert(kind=HermiteE, domain=waveform.frequency + spread).coef
            self._envelope = terms.astype(complex) * (-1j) ** np.arange(len(terms))

    def __call__(self, t: ArrayLike) -> Floats:
        wave, times = self._waveform, np.asarray(t, np.float64)
        if isinstance(wave, ContinuousWave):
            gain = complex(self._gain(wave.frequency))
            shifted = ContinuousWave(wave.frequency, wave.ramp, wave.phase - float(np.angle(gain)))
            return abs(gain) * shifted(times)
        envelope = GaussianPulse(0, wave.width, delay=wave.delay)(times)
        s = np.where(envelope > 0, times - wave.delay, 0.0)
        carrier = np.exp(-1j * (2 * np.pi * wave.frequency * s + wave.phase))
        return np.asarray(
            envelope * (polynomial.polyval(s / wave.width, self._envelope) * carrier).real
        )

    def gain(self, frequencies: Floats) -> Complexes:
        low, high = self._limits
        outside = frequencies[np.abs(frequencies - frequencies.clip(low, high)) > 1e-9 * high]
        if len(outside):
            raise ValueError(
                f"a ModeSource has its mode for the frequencies from {low:.6g} to {high:.6g}, got "
                f"{outside[0]:.6g}; give it a GaussianPulse whose frequency ± bandwidth / 2 covers "
                "them all"
            )
        return np.asarray(self._gain(frequencies), complex)


class _NoSources:
    """For a grid that only gives materials."""

    flat_axes = ()

    def form(self, space: str, names: tuple[str, ...]) -> NoReturn:
        raise TypeError("a material must not depend on the sources")

    def part(self, form: object, flat_axes: tuple[int, ...]) -> NoReturn:
        raise TypeError("a material must not depend on the sources")
