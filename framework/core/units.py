"""Units of length, for the files and data that have one. The solver itself has none."""

from sbpfdec.core import checks

SPEED_OF_LIGHT = 299_792_458.0  # m/s
PHOTON_METRES = 1.239_841_984_332e-6  # the wavelength of a photon of 1 eV

METRES = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "mil": 25.4e-6, "in": 25.4e-3}
_SPELLINGS = {"µm": "um", "μm": "um", "micron": "um"}


def length_unit(name: str, unit: object) -> str:
    """The key of `METRES` that `unit` spells."""
    return checks.choice(
        name, _SPELLINGS.get(unit, unit) if isinstance(unit, str) else unit, METRES
    )
