"""Argument checks whose messages name the argument, the rule and the value."""

import difflib
import inspect
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from sbpfdec.core import memory

_NEGLIGIBLE_BYTES = 2**25
_UNIT = r"[afpnuµμmckMGT]?(m|s|Hz|eV|V|W|S|Pa|rad)|microns?|deg|degrees?|°|Å|in|mils?|dB"
_ESCAPES = dict(zip("\0\a\b\t\n\v\f\r\x1b\x85\u2028\u2029", "0abtnvfreNLP", strict=True))


def integer(name: str, value: object, minimum: int | None = None) -> int:
    """`value` as an int. A whole float such as 1e3 counts; a bool does not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not float(value).is_integer():
        raise ValueError(f"{name} must be an integer, got {value!r}")
    whole = int(value) if isinstance(value, numbers.Integral) else int(float(value))
    if minimum is not None and whole < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value!r}")
    return whole


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}{_unit_in(value)}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return number


def non_negative(name: str, value: object) -> float:
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {value!r}")
    return number


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def path(name: str, value: object) -> Path:
    """`value` as a path, with ~ expanded."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {value!r}")
    text = os.fspath(value)
    if any(c < " " or c in _ESCAPES for c in text) and not os.path.exists(text):
        typed = "".join(f"\\{_ESCAPES[c]}" if c in _ESCAPES else c for c in text)
        raise ValueError(
            f"{name} has control characters, got {text!r}: in quotes, the backslashes of a Windows "
            f"path begin escapes. Write forward slashes, as in {typed.replace(chr(92), '/')!r}"
        )
    return Path(text).expanduser()


def about_unit(word: str) -> str:
    """What to tell someone who wrote `word` after a number; nothing if it is no unit."""
    if not re.fullmatch(_UNIT, word, re.IGNORECASE):
        return ""
    return (
        f"numbers take no units, so leave out {word!r}. Choose one unit of length and give all "
        "lengths in it. The speed of light is 1, so a frequency is 1/wavelength; angles are in "
        "radians"
    )


def _unit_in(value: object) -> str:
    found = re.fullmatch(r"[-+\d.eE]*\d\.? ?(\D+)", value) if isinstance(value, str) else None
    advice = about_unit(found[1]) if found else ""
    return advice and f": {advice}"


def takes(name: str, function: Callable[..., object], *arguments: str) -> None:
    """Refuse a function that cannot be called with just these positional arguments."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return  # Compiled functions need not tell.
    try:
        signature.bind(*arguments)
    except TypeError:
        raise TypeError(
            f"{name} must take the arguments ({', '.join(arguments)}), got a function of "
            f"({', '.join(signature.parameters)})"
        ) from None


def unknown(what: str, value: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the `known` ones."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1)
    hint = f" (did you mean {by_lower_case[close[0]]!r}?)" if close else ""
    return f"unknown {what} {value!r}{hint}; valid names: {', '.join(names) or 'none'}"


def choice(what: str, value: object, known: Iterable[str]) -> str:
    """The known name that `value` spells, in any letter case."""
    names = list(known)
    if isinstance(value, str):
        if value in names:
            return value
        matches = [name for name in names if name.lower() == value.lower()]
        if len(matches) == 1:
            return matches[0]
    raise ValueError(unknown(what, value, names))


def fits_in_memory(what: str, size: float, processes: int = 1) -> None:
    """Refuse `what` before it is allocated, if its `size` in bytes is more than can be had.

    `processes` on this machine each need that much.
    """
    if size > _NEGLIGIBLE_BYTES:
        available, limit = memory.available(processes)
        if size > available:
            raise ValueError(
                f"{what} needs about {_in_bytes(size)} of memory, but {limit} leaves "
                f"{_in_bytes(available)}"
            )


def _in_bytes(size: float) -> str:
    return f"{size / 2**30:,.2f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
