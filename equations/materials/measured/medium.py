"""`Media`: measured materials, as poles for one unit of length and one band."""

import math
import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arguments import real_array
from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.core.text import read_text
from sbpfdec.core.units import METRES, length_unit
from sbpfdec.core.warnings import warn
from sbpfdec.equations.materials.measured.database import read_database_file
from sbpfdec.equations.materials.measured.fitting import fit_poles
from sbpfdec.equations.materials.measured.optical_data import SPECTRAL_UNITS, OpticalData
from sbpfdec.equations.materials.measured.published import PUBLISHED
from sbpfdec.equations.materials.measured.tables import read_table

_SAMPLES = 100
_TRANSPARENT, _ABSORBING = 1e-4, 1e-3  # the errors that a fit aims for by default
_POOR = 0.03  # measurements scatter, so by default only a larger error warns
_SLACK = 1e-6  # relative: a wavelength this close to a range lies in it
_LARGEST_FILE = 2**24


class Medium:
    """A material whose ε depends on the frequency. It stands wherever `epsilon` takes a number.

    Attributes:
        name, source: what it is, and where its data come from.
        unit, band: the unit of length, and the shortest and longest wavelength of the fit.
        valid_range: the wavelengths between which the data hold.
        epsilon, oscillators: ε∞, and (a, ω₀, γ) for each term a / (ω₀² − ω² − iγω).
        error: the largest |fit − data| / |data| of the complex index, over the band.
    """

    def __init__(
        self,
        data: OpticalData,
        unit: str,
        band: tuple[float, float],
        tolerance: float | None,
        max_poles: int,
    ) -> None:
        self.name, self.source, self.unit, self.band = data.name, data.source, unit, band
        self._data, metres = data, METRES[unit]
        self.valid_range = lowest, highest = data.lowest / metres, data.highest / metres
        if band[0] < lowest * (1 - _SLACK) or band[1] > highest * (1 + _SLACK):
            problem = (
                f"{self.name} is known from {lowest:.4g} to {highest:.4g} {unit}, but wavelengths "
                f"asks for {band[0]:g} to {band[1]:g} {unit}"
            )
            if band[1] < lowest / 2 or band[0] > 2 * highest:
                raise ValueError(f"{problem}; check the unit")
            warn(f"{problem}; outside that range its index is only an extrapolation")
        first, last = np.clip(band, lowest, highest) if len(data.points) else band
        points = self.measured_wavelengths
        inside = points[(points >= first) & (points <= last)]
        # Samples between a table's rows keep sharp poles from hiding there.
        samples = np.union1d(np.geomspace(first, last, _SAMPLES), inside[:: 1 + len(inside) // 100])
        index = self.measured_index(samples)
        if not np.isfinite(index).all():
            raise ValueError(
                f"{self.name} has no real index at {samples[~np.isfinite(index)][0]:g}"
            )
        aim = tolerance or (_ABSORBING if index.imag.any() else _TRANSPARENT)
        self._fit = fit_poles(2 * math.pi / samples, index, aim, max_poles, tolerance or 5 * aim)
        self.epsilon, self.oscillators = self._fit
        checked = np.union1d(inside, np.geomspace(first, last, 8 * _SAMPLES))
        self.error = float(np.abs(self.index(checked) / self.measured_index(checked) - 1).max())
        self.largest_index = float(np.abs(index).max())
        if self.error > 1.05 * (tolerance or _POOR):
            warn(
                f"the best passive fit of {self.name}, with {len(self.oscillators)} poles, is off "
                f"by up to {self.error:.2g} of its index. Look at plot(medium), and narrow the band"
            )

    def __repr__(self) -> str:
        count = len(self.oscillators)
        return (
            f"Medium({self.name!r}, {self.band[0]:g} to {self.band[1]:g} {self.unit}, "
            f"{count} pole{'s' * (count != 1)}, error {self.error:.1e})"
        )

    def index(self, wavelengths: ArrayLike) -> Complexes:
        """The n + ik that runs use."""
        return self._fit.index_at(2 * math.pi / real_array("wavelengths", wavelengths))

    def measured_index(self, wavelengths: ArrayLike) -> Complexes:
        """The n + ik of the data. A table keeps its last row's values beyond its ends."""
        return self._data.index(
            np.asarray(real_array("wavelengths", wavelengths) * METRES[self.unit])
        )

    @property
    def measured_wavelengths(self) -> Floats:
        """Those of a table's rows; a formula has none."""
        return self._data.points / METRES[self.unit]


def check_media(equations: object, frequencies: ArrayLike, user: str) -> None:
    """Warn if `user` works at frequencies outside the band of one of the equation's media."""
    f, media = np.abs(np.atleast_1d(frequencies)), getattr(equations, "media", ())
    for medium in media if isinstance(media, tuple) else ():
        low, high = medium.band if isinstance(medium, Medium) else (0.0, math.inf)
        outside = f[(f * low > 1 + _SLACK) | (f < (1 - _SLACK) / high)]
        if len(outside):
            wavelength = 1 / outside[0] if outside[0] else math.inf
            warn(
                f"{user} is at the wavelength {wavelength:.5g} {medium.unit}, but {medium.name} "
                f"was fitted from {low:g} to {high:g} {medium.unit} and is wrong outside; give "
                "Media wider wavelengths"
            )
            return


class Media:
    """Gives materials for one unit of length and one band: `media["gold"]`, or `media.read(...)`.

    The shipped ones are silicon, silica, silicon_nitride, gold and silver.

    Args:
        unit: the unit of all lengths in the set-up: "nm", "um", "mm", "cm", "m", "mil" or "in".
        wavelengths: the band, in vacuum and in that unit: its ends, or all of the wavelengths.
        tolerance: the relative error of the index at which a fit takes no more poles. By default
            1e-4 for a transparent medium, and 1e-3 for one that absorbs.
        max_poles: the most that a medium may have. Each costs time in a run.
    """

    def __init__(
        self,
        unit: str,
        wavelengths: float | Sequence[float] | Floats,
        *,
        tolerance: float | None = None,
        max_poles: int = 6,
    ) -> None:
        self.unit = length_unit("Media unit", unit)
        given = real_array("Media wavelengths", wavelengths)
        if not given.size or (given <= 0).any():
            raise ValueError(f"Media wavelengths must be positive, got {wavelengths!r}")
        self.band = float(given.min()), float(given.max())
        self.tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
        self.max_poles = checks.integer("max_poles", max_poles, 0)
        self._shipped: dict[str, Medium] = {}

    def __repr__(self) -> str:
        return f"Media({self.unit!r}, {self.band})"

    def __getitem__(self, name: str) -> Medium:
        spelled = name.replace(" ", "_") if isinstance(name, str) else name
        key = checks.choice("medium", spelled, PUBLISHED)
        if key not in self._shipped:
            self._shipped[key] = self._fitted(PUBLISHED[key])
        return self._shipped[key]

    def read(self, path: str | os.PathLike[str], column_unit: str | None = None) -> Medium:
        """The medium of a table of wavelength, n and k, or of a refractiveindex.info YAML file.

        Args:
            column_unit: that of the table's wavelengths, if its heading has none: a length, or
                "eV", "THz", "GHz", "1/cm" and the like.
        """
        file = checks.path("path", path)
        if column_unit is not None:
            spelled = "um" if column_unit in ("µm", "μm") else column_unit
            column_unit = checks.choice("column_unit", spelled, SPECTRAL_UNITS)
        text = read_text(file, max_bytes=_LARGEST_FILE)
        if file.suffix.lower() in (".yml", ".yaml") or "\nDATA:" in f"\n{text}":
            return self._fitted(read_database_file(str(file), text))
        return self._fitted(read_table(str(file), text, column_unit))

    def _fitted(self, data: OpticalData) -> Medium:
        return Medium(data, self.unit, self.band, self.tolerance, self.max_poles)
