"""A progress bar for sweeps."""

import sys
from collections.abc import Iterable
from typing import TypeVar

_Item = TypeVar("_Item")


def tracked(items: Iterable[_Item], count: int, label: str, show: bool) -> Iterable[_Item]:
    """The items, with a bar if standard error is a terminal."""
    if not show or count < 2 or not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, label, total=count, console=Console(stderr=True), transient=True)
