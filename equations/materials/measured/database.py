"""The YAML files of refractiveindex.info: tables, and its nine dispersion formulas."""

import functools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.equations.materials.measured.optical_data import (
    Curve,
    OpticalData,
    combined,
    tabulated,
)

_MICRON = 1e-6
_TABLES = ("tabulated nk", "tabulated n", "tabulated k")


def read_database_file(name: str, text: str) -> OpticalData:
    import yaml

    try:
        content = yaml.load(text, yaml.BaseLoader)  # It makes only text, lists and mappings.
    except yaml.YAMLError as error:
        raise ValueError(f"{name}: this is not valid YAML: {error}") from None
    entries = content.get("DATA") if isinstance(content, Mapping) else None
    if not isinstance(entries, list) or not all(isinstance(one, Mapping) for one in entries):
        raise ValueError(f"{name}: a file from refractiveindex.info must have a list under DATA")
    curves: dict[str, Curve] = {}
    for entry in entries:
        kind = str(entry.get("type")).strip()
        if kind in _TABLES:
            labels = kind.split()[1]
            lines = filter(str.strip, str(entry.get("data", "")).split("\n"))
            rows = [_numbers(name, f"a row of {kind}", line, 1 + len(labels)) for line in lines]
            wavelengths, *columns = np.reshape(rows, (-1, 1 + len(labels))).T
            for label, values in zip(labels, columns, strict=True):
                curves[label] = tabulated(name, label, wavelengths * _MICRON, values)
        elif re.fullmatch("formula [1-9]", kind):
            limits = entry.get("wavelength_range", entry.get("range", ""))
            lowest, highest = sorted(_numbers(name, "wavelength_range", limits, 2))
            coefficients = _numbers(name, "coefficients", entry.get("coefficients", ""))
            curves["n"] = formula(int(kind[-1]), coefficients, lowest, highest)
        else:
            raise ValueError(
                f"{name}: type must be {', '.join(_TABLES)} or formula 1 to 9, got {kind!r}"
            )
    if "n" not in curves:
        raise ValueError(
            f"{name}: the file must give n, but has {'only k' if curves else 'no data'}"
        )
    references = re.sub(r"<[^>]*>", " ", str(content.get("REFERENCES", name)))
    return combined(name, " ".join(references.split()), curves["n"], curves.get("k"))


def formula(number: int, coefficients: Sequence[float], lowest: float, highest: float) -> Curve:
    """n by one of the database's formulas, which take wavelengths in µm, as the limits are."""
    index = functools.partial(_index, number, list(coefficients))
    return Curve(index, lowest * _MICRON, highest * _MICRON)


def _numbers(name: str, what: str, text: object, count: int | None = None) -> list[float]:
    try:
        values = [float(word) for word in str(text).split()]
    except ValueError:
        values = []
    is_positive = count is None or (values and values[0] > 0)
    if not values or count not in (None, len(values)) or not np.isfinite(values).all():
        raise ValueError(f"{name}: {what} must be {count or 'a list of'} numbers, got {text!r}")
    if not is_positive:
        raise ValueError(f"{name}: {what} must begin with a positive wavelength, got {text!r}")
    return values


def _index(number: int, coefficients: list[float], wavelengths: Floats) -> Floats:
    c, w = coefficients + [0.0] * 18, wavelengths / _MICRON
    total = np.full_like(w, c[0])

    def pairs(start: int) -> list[tuple[float, float]]:
        return [(c[i], c[i + 1]) for i in range(start, len(coefficients), 2) if c[i]]

    match number:
        case 1 | 2:
            square = total + 1 + sum(a * w**2 / (w**2 - b ** (3 - number)) for a, b in pairs(1))
        case 3:
            square = total + sum(a * w**b for a, b in pairs(1))
        case 4:
            poles = (c[i] * w ** c[i + 1] / (w**2 - c[i + 2] ** c[i + 3]) for i in (1, 5) if c[i])
            square = total + sum(poles) + sum(a * w**b for a, b in pairs(9))
        case 5:
            square = (total + sum(a * w**b for a, b in pairs(1))) ** 2
        case 6:
            square = (total + 1 + sum(a / (b - w**-2) for a, b in pairs(1))) ** 2
        case 7:
            pole = 1 / (w**2 - 0.028)
            powers = c[3] * w**2 + c[4] * w**4 + c[5] * w**6
            square = (total + c[1] * pole + c[2] * pole**2 + powers) ** 2
        case 8:
            ratio = total + c[1] * w**2 / (w**2 - c[2]) + c[3] * w**2
            square = (1 + 2 * ratio) / (1 - ratio)
        case _:
            square = total + c[1] / (w**2 - c[2]) + c[3] * (w - c[4]) / ((w - c[4]) ** 2 + c[5])
    return np.sqrt(np.where(square > 0, square, np.nan))
