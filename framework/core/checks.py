"""Argument checks whose messages name the argument, the rule and the value."""

import difflib
import inspect
import math
import numbers
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np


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
        raise TypeError(f"{name} must be a real number, got {value!r}")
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


def fits_in_memory(what: str, size: float) -> None:
    """Refuse `what` before it is allocated if its `size` in bytes exceeds the machine's memory."""
    available = _memory()
    if size > available:
        raise ValueError(
            f"{what} needs about {size / 2**30:,.1f} GiB of memory, "
            f"but this machine has {available / 2**30:,.1f} GiB"
        )


def _memory() -> float:
    try:
        physical = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, OSError, ValueError):
        return 2.0**40  # Not reported on Windows; this still refuses absurd sizes.
    try:
        return min(physical, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
