"""The progress bar of `s_parameters`."""

import sys
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress


class Status:
    """It is quiet unless standard error is a terminal."""

    def __init__(self, show: bool) -> None:
        self._bar: Progress | None = None
        if show and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = progress.TextColumn("{task.description}"), progress.BarColumn()
            self._bar = progress.Progress(
                *columns, progress.TimeElapsedColumn(), console=Console(stderr=True), transient=True
            )
            self._task = self._bar.add_task("S-parameters", total=1)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, text: str, done: float) -> None:
        if self._bar:
            self._bar.update(self._task, description=f"S-parameters: {text}", completed=done)
