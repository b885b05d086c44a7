"""CSV files that are safe in a spreadsheet, whatever users have named their fields."""

import csv
import io
from collections.abc import Iterable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """A name that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue().encode()


def _inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # The csv module does not quote a carriage return in every Python version.
    text = cell.replace("\r", " ")
    return f"'{text}" if text.lstrip(" \n").startswith(_FORMULA_STARTS) else text
