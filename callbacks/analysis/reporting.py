"""Callbacks that tell the user how the run is going."""

import sys
import time
from typing import TYPE_CHECKING

from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.run import Run
from sbpfdec.core.text import show

if TYPE_CHECKING:
    from rich.progress import Progress


class SummaryCallback(Callback):
    """Prints the set-up at the start, and where the time went at the end."""

    _default_interval = 0
    call_order = -1

    def __init__(self, interval: int | None = None, dt: float | None = None) -> None:
        super().__init__(interval=interval, dt=dt)

    def start(self, run: Run) -> None:
        self._started, self._first_step = time.perf_counter(), run.steps
        rows = run.semi.summary()
        rows["time"] = f"{run.t:g} to {run.tspan[1]:g}, {run.integrator!r}, dt = {run.dt:.6g}"
        if run.world.size > 1:
            rows["MPI ranks"] = str(run.world.size)
        if run.world.is_root:
            show("\n".join(f"{name:<12}{text}" for name, text in rows.items()))

    def __call__(self, run: Run) -> None:
        if not (run.is_first or run.is_last):
            self.finish(run)

    def finish(self, run: Run) -> None:
        seconds = time.perf_counter() - self._started
        if run.world.is_root:
            print(
                f"Reached t = {run.t:g} in {run.steps - self._first_step:,} steps and "
                f"{run.evaluations:,} right-hand sides: {run.stepping_seconds:.3g} s stepping, "
                f"{seconds - run.stepping_seconds:.3g} s in callbacks",
                flush=True,
            )


class ProgressCallback(Callback):
    """A progress bar with the time left. It is quiet unless standard error is a terminal.

    It follows the run by itself, so it needs no schedule and costs no time.
    """

    _default_interval = 0

    def __init__(self, interval: int | None = None, dt: float | None = None) -> None:
        super().__init__(interval=interval, dt=dt)
        self._bar: Progress | None = None

    def start(self, run: Run) -> None:
        if not (run.world.is_root and sys.stderr.isatty()):
            return
        from rich import progress
        from rich.console import Console

        self._start = run.t
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
            console=Console(stderr=True),
            redirect_stdout=sys.stdout.isatty(),
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("", total=run.tspan[1] - run.t)
        self._bar.start()

    def __call__(self, run: Run) -> None:
        self.after_batch(run)

    def finish(self, run: Run) -> None:
        bar, self._bar = self._bar, None
        if bar:
            bar.stop()

    def after_batch(self, run: Run) -> None:
        if self._bar:
            text = f"t = {run.t:<10.5g} step {run.steps:,}"
            self._bar.update(self._task, completed=run.t - self._start, description=text)
