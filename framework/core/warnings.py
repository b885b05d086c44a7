"""Warnings that point at the user's own line."""

import inspect
import warnings
from collections import deque

from sbpfdec.core.world import writes_output


class SetupWarning(UserWarning):
    """The set-up is legal, but its result is in doubt."""


_held_back: deque[tuple[str, type[Warning]]] = deque(maxlen=20)


def release_held_back() -> None:
    """Give the warnings that came before this rank turned out to have a run of its own."""
    while _held_back and writes_output():
        warn(*_held_back.popleft())


def warn(message: str, category: type[Warning] = SetupWarning) -> None:
    """Warn on the first rank of a run alone, at the innermost caller outside the package."""
    if not writes_output():
        _held_back.append((message, category))
        return
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] == "sbpfdec":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
