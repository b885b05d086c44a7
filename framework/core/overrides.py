"""Settings with which the command line and convergence studies override those of a script."""

import contextlib
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass
class Overrides:
    """What `solve`, meshes and writers should do differently from what the script says.

    Attributes:
        restart, restart_call: a checkpoint, and which call of `solve` resumes from it.
        refinements: how often every mesh halves its elements, beyond what its arguments say.
        step_factor: multiplies every `dt` and `cfl` that is given.
        folder: takes all files that callbacks and plots write.
        deadline: the value of `time.monotonic()` at which runs stop and write a checkpoint.
        on_solve: sees the semidiscretization and the callbacks before each run, to draw them.
        on_solution: sees each `Solution` that `solve` returns.
        calls: how often `solve` has been called.
    """

    restart: str | os.PathLike[str] | None = None
    restart_call: int = 1
    refinements: int = 0
    step_factor: float = 1.0
    folder: Path | None = None
    deadline: float | None = None
    on_solve: Callable[[Any, Any], None] = lambda semi, callbacks: None
    on_solution: Callable[[Any], None] = lambda solution: None
    calls: int = 0

    def next_call(self) -> str | os.PathLike[str] | None:
        """Count a call of `solve`, and give the checkpoint that is meant for it."""
        self.calls += 1
        return self.restart if self.calls == self.restart_call else None


_CURRENT: ContextVar[Overrides | None] = ContextVar("overrides", default=None)


def current() -> Overrides:
    return _CURRENT.get() or Overrides()


@contextlib.contextmanager
def applied(overrides: Overrides) -> Iterator[Overrides]:
    token = _CURRENT.set(overrides)
    try:
        yield overrides
    finally:
        _CURRENT.reset(token)


def redirected(path: Path) -> Path:
    """Where to write what the script sends to `path`. Different paths stay different."""
    folder = current().folder
    if folder is None:
        return path
    whole = Path(os.path.abspath(path))
    if whole.is_relative_to(folder):
        return path
    return folder / whole.relative_to(
        Path.cwd() if whole.is_relative_to(Path.cwd()) else whole.anchor
    )
