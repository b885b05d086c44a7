"""Tables of wavelength, n and k, as spreadsheets and instruments save them."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.equations.materials.measured.optical_data import (
    SPECTRAL_UNITS,
    OpticalData,
    combined,
    in_metres,
    tabulated,
)

_DELIMITERS = (";", "\t", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(\d+([.,' ]\d{3})*([.,]\d+|\.)?|[.,]\d+)([eEdD][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or a decimal
# A spreadsheet's errors, such as #N/A and #VALUE!, are no comments.
_COMMENT = re.compile(r"\s*(?!#(N/A|NV|[A-Z/0]+[!?]))(#|%|//|!)+\s*")
_UNITS = {unit.lower(): unit for unit in SPECTRAL_UNITS} | {"μm": "um", "å": "angstrom"}
_UNITS |= {"micron": "um", "micrometer": "um", "micrometre": "um", "cm-1": "1/cm"}
_UNITS |= {"nanometer": "nm", "nanometre": "nm", "cm^-1": "1/cm"}
_AXIS = re.compile(r"wave|wl|lam|λ|energ|photon|freq|wellenl|longueur|[ef]$")
_N = re.compile(r"n|n'|n ?real|re(al)? ?n|(real )?(refractive )?index( of refraction)?( n)?|n .*")
_K = re.compile(r"k|κ|kappa|n''|n ?imag|im(ag)? ?n|extinction( coeff\w*)?( k)?|k .*")


class _Line(NamedTuple):
    number: int
    cells: list[str]
    is_comment: bool

    @property
    def is_data(self) -> bool:
        return not self.is_comment and sum(map(_is_number, self.cells)) >= 2


class _Columns(NamedTuple):
    axis: int
    values: dict[str, int]  # of "n" and "k"
    unit: str | None
    width: int


def read_table(name: str, text: str, unit: str | None) -> OpticalData:
    """`unit` is that of the wavelength's column, if its heading does not tell."""
    lines = max((_split(text, mark) for mark in _DELIMITERS), key=_score)
    blocks = _blocks(name, lines)
    mark = _decimal_mark(name, [row for _, rows in blocks for row in rows])
    found: dict[str, list[Floats]] = {"n": [], "k": []}
    for columns, rows in blocks:
        for row in rows:
            _check_width(name, row, columns.width)
        axis = np.array([_value(name, row, columns.axis, mark, True) for row in rows])
        if not (axis > 0).all():
            row = rows[int((axis > 0).argmin())]
            raise ValueError(f"{name}:{row.number}: the wavelength must be a positive number")
        metres = in_metres(axis, _unit(name, columns, rows, unit))
        for label, column in columns.values.items():
            values = np.array([_value(name, row, column, mark) for row in rows])
            found[label].append(np.array([metres, values])[:, ~np.isnan(values)])
    curves = {k: tabulated(name, k, *np.hstack(parts)) for k, parts in found.items() if parts}
    if "n" not in curves:
        raise ValueError(f"{name}: the table must have a column headed n")
    return combined(name, f"the table {name}", curves["n"], curves.get("k"))


def _split(text: str, delimiter: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(text.split("\n"), start=1):
        line = unicodedata.normalize("NFKC", line).replace("−", "-")
        line = "".join(c for c in line if unicodedata.category(c) != "Cf")
        comment = _COMMENT.match(line)
        line = line[comment.end() :] if comment else line.partition(" #")[0]
        if delimiter == " ":
            # A unit in brackets belongs to the word before it.
            cells = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+", line)
        else:
            cells = next(
                csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []
            )
        cells = [cell.strip().strip('"').strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines.append(_Line(number, cells, bool(comment)))
    return lines


def _score(lines: Sequence[_Line]) -> int:
    """How well a delimiter suits the file: the rows of numbers that it gives."""
    return sum(
        line.is_data and not any(c in cell for cell in line.cells for c in ";\t|") for line in lines
    )


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_without_unit(cell)[0]))


def _without_unit(cell: str) -> tuple[str, str | None]:
    found = re.fullmatch(r"(.*[\d.]) ?([^\W\d]+)", cell)
    unit = _UNITS.get(found[2].lower()) if found else None
    return (found[1], unit) if found and unit else (cell, None)


def _blocks(name: str, lines: Sequence[_Line]) -> list[tuple[_Columns, list[_Line]]]:
    """Each heading with its rows. refractiveindex.info puts k below n, under a new heading."""
    blocks: list[tuple[_Columns, list[_Line]]] = []
    above: list[_Line] = []
    for line in lines:
        if not line.is_data:
            above.append(line)
            continue
        if columns := _heading(name, above, line):
            blocks.append((columns, []))
        elif not blocks:
            blocks.append((_unheaded(name, above, line), []))
        elif stray := [one for one in above if not one.is_comment and len(one.cells) > 1]:
            raise ValueError(
                f"{name}:{stray[0].number}: expected a row of numbers, got {stray[0].cells}"
            )
        blocks[-1][1].append(line)
        above = []
    if not blocks:
        raise ValueError(f"{name}: found no rows of wavelength, n and k")
    return blocks


def _heading(name: str, above: Sequence[_Line], row: _Line) -> _Columns | None:
    """From the lines above `row`. The units may have a line of their own."""
    for depth, line in reversed(list(enumerate(above))):
        names = [re.sub(r"[\W_]+", " ", cell.lower()) for cell in line.cells]
        names = [
            word.strip() + "'" * cell.count("'")
            for word, cell in zip(names, line.cells, strict=True)
        ]
        values = {
            label: [i for i, word in enumerate(names) if pattern.fullmatch(word)]
            for label, pattern in (("n", _N), ("k", _K))
        }
        if len(names) < 2 or not any(values.values()):
            continue
        below = above[depth + 1].cells if depth + 1 < len(above) else []
        units = [_unit_in(" ".join([cell, *below[i : i + 1]])) for i, cell in enumerate(line.cells)]
        others = [i for i in range(len(names)) if i not in values["n"] + values["k"]]
        axes = [i for i in others if units[i]] or [i for i in others if _AXIS.match(names[i])]
        axes = axes or others[: len(others) == 1]
        unread = [i for i in others if i not in axes and _is_number((row.cells[i:] or [""])[0])]
        if not axes or max(map(len, values.values())) > 1 or (unread and not values["k"]):
            raise ValueError(
                f"{name}:{line.number}: cannot tell which columns are the wavelength, n and k, "
                f"got {line.cells}; head them like 'wavelength (nm)', 'n' and 'k'"
            )
        unit = units[axes[0]]
        is_from_database = line.cells in (["wl", "n"], ["wl", "k"]) and row.cells[0][1:2] == "."
        chosen = {label: found[0] for label, found in values.items() if found}
        return _Columns(axes[0], chosen, "um" if is_from_database else unit, len(names))
    return None


def _unheaded(name: str, above: Sequence[_Line], row: _Line) -> _Columns:
    if above and len(above[-1].cells) == len(row.cells) and not above[-1].is_comment:
        raise ValueError(
            f"{name}:{above[-1].number}: the columns must be headed like 'wavelength (nm)', 'n' "
            f"and 'k', got {above[-1].cells}"
        )
    count = min(len(row.cells), 3)
    return _Columns(0, dict(zip("nk", range(1, count), strict=False)), None, count)


def _unit_in(heading: str) -> str | None:
    words = re.findall(r"1/cm|cm\^?-1|[^\W\d_]+", heading.lower())
    units = (_UNITS.get(word) or _UNITS.get(word[:-1] * (len(word) > 5)) for word in words)
    return next(filter(None, units), None)


def _unit(name: str, columns: _Columns, rows: Sequence[_Line], given: str | None) -> str:
    written = {columns.unit, *(_without_unit(row.cells[columns.axis])[1] for row in rows)}
    units = sorted(filter(None, written | {given}))
    if len(units) == 1:
        return units[0]
    if units:
        raise ValueError(f"{name}: the wavelengths must have one unit, got {' and '.join(units)}")
    raise ValueError(
        f"{name}: cannot tell whether {rows[0].cells[columns.axis]} on line {rows[0].number} is in "
        "nm, µm or eV; head its column like 'wavelength (nm)', or give column_unit"
    )


def _check_width(name: str, row: _Line, count: int) -> None:
    if any(map(_is_number, row.cells[count:])):
        raise ValueError(
            f"{name}:{row.number}: expected {count} columns, got {len(row.cells)}. If commas are "
            "both decimal marks and separators, save the table with semicolons; if it has more "
            "columns, head them all"
        )


def _decimal_mark(name: str, rows: Sequence[_Line]) -> str:
    """A point or a comma. The other may only group thousands."""
    sure: dict[str, _Line] = {}
    possible: dict[str, _Line] = {}
    for row in rows:
        for cell in (_without_unit(cell)[0] for cell in row.cells if _is_number(cell)):
            if marks := re.findall("[.,]", cell):
                (possible if _GROUPED.fullmatch(cell) else sure).setdefault(marks[-1], row)
    found = sure or possible
    if len(found) > 1:
        raise ValueError(
            f"{name}: cannot tell the decimal mark, which is a point on line {found['.'].number} "
            f"and a comma on line {found[','].number}; use one of them throughout"
        )
    return next(iter(found), ".")


def _value(name: str, row: _Line, column: int, mark: str, is_axis: bool = False) -> float:
    """NaN for an empty cell. Only a wavelength can be so large as to have its digits grouped."""
    cell = (row.cells[column:] or [""])[0]
    if not cell:
        return np.nan
    text, other = _without_unit(cell)[0] if is_axis else cell, ",."[mark == ","]
    if _NUMBER.fullmatch(text) and (is_axis or other not in text) and text.count(mark) < 2:
        value = float(re.sub(f"[{other}' ]", "", text).replace(mark, ".").lower().replace("d", "e"))
        if np.isfinite(value):
            return value
    raise ValueError(
        f"{name}:{row.number}: expected a number with the decimal mark {mark!r}, got {cell!r}"
    )
