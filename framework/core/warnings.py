"""Warnings that point at the user's own line."""

import inspect
import warnings

from sbpfdec.core.world import is_root


class SetupWarning(UserWarning):
    """The set-up is legal, but its result is in doubt."""


def warn(message: str, category: type[Warning] = SetupWarning) -> None:
    """Warn on the first rank alone, at the innermost caller outside the package."""
    if not is_root():
        return
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] == "sbpfdec":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
