"""The media that ship with sbpfdec. The coefficients and ranges are the papers', as
refractiveindex.info lists them."""

import functools
from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.core.units import PHOTON_METRES
from sbpfdec.equations.materials.measured.database import formula
from sbpfdec.equations.materials.measured.optical_data import OpticalData, combined

_RAKIC = "Rakić, Djurišić, Elazar and Majewski, Appl. Opt. 37, 5271 (1998), Lorentz–Drude model"


def _sellmeier(
    name: str, source: str, terms: Sequence[tuple[float, float]], lowest: float, highest: float
) -> OpticalData:
    """n² = 1 + Σ B λ² / (λ² − C²), for the `terms` (B, C), with λ, C and the range in µm."""
    return combined(name, source, formula(1, [0.0, *np.ravel(terms)], lowest, highest), None)


def _metal(
    name: str, plasma: float, terms: Sequence[tuple[float, float, float]], lowest: float
) -> OpticalData:
    """ε = 1 + Σ f ω_p² / (ω₀² − ω² − iΓω), for the `terms` (f, Γ, ω₀), from `lowest` to 5 eV."""
    index = functools.partial(_lorentz_drude, plasma, terms)
    return OpticalData(name, _RAKIC, index, PHOTON_METRES / 5, PHOTON_METRES / lowest)


def _lorentz_drude(
    plasma: float, terms: Sequence[tuple[float, float, float]], wavelengths: Floats
) -> Complexes:
    w = PHOTON_METRES / wavelengths
    poles = (f * plasma**2 / (centre**2 - w**2 - 1j * width * w) for f, width, centre in terms)
    return np.asarray(np.sqrt(1 + sum(poles)))


_MEDIA = (
    _sellmeier(
        "silicon",
        "Salzberg and Villa, J. Opt. Soc. Am. 47, 244 (1957), as fitted by Tatian, Appl. Opt. 23, "
        "4477 (1984)",
        [(10.6684293, 0.301516485), (0.0030434748, 1.13475115), (1.54133408, 1104.0)],
        1.357,
        11.04,
    ),
    _sellmeier(
        "silica",
        "Malitson, J. Opt. Soc. Am. 55, 1205 (1965)",
        [(0.6961663, 0.0684043), (0.4079426, 0.1162414), (0.8974794, 9.896161)],
        0.21,
        3.71,
    ),
    _sellmeier(
        "silicon_nitride",
        "Luke, Okawachi, Lamont, Gaeta and Lipson, Opt. Lett. 40, 4823 (2015)",
        [(3.0249, 0.1353406), (40314.0, 1239.842)],
        0.31,
        5.504,
    ),
    _metal(
        "gold",
        9.03,
        [
            (0.760, 0.053, 0.0),
            (0.024, 0.241, 0.415),
            (0.010, 0.345, 0.830),
            (0.071, 0.870, 2.969),
            (0.601, 2.494, 4.304),
            (4.384, 2.214, 13.32),
        ],
        0.2,
    ),
    _metal(
        "silver",
        9.01,
        [
            (0.845, 0.048, 0.0),
            (0.065, 3.886, 0.816),
            (0.124, 0.452, 4.481),
            (0.011, 0.065, 8.185),
            (0.840, 0.916, 9.083),
            (5.646, 2.419, 20.29),
        ],
        0.1,
    ),
)
PUBLISHED = {data.name: data for data in _MEDIA}
