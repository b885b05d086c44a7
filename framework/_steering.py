"""How the command line and convergence studies reach into a script that does not know of them."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sbpfdec._solution import Solution


@dataclass
class Steering:
    """What the calls of `solve` and `TreeMesh` should do differently, and what they did.

    Attributes:
        restart, restart_call: a checkpoint, and which call of `solve` resumes from it.
        refinements: added to every mesh's `refinement_level`.
        calls, solution: how often `solve` was called, and what it last returned.
    """

    restart: str | os.PathLike[str] | None = None
    restart_call: int = 1
    refinements: int = 0
    calls: int = 0
    solution: Solution | None = None

    def next_call(self) -> str | os.PathLike[str] | None:
        """Count a call of `solve`, and give the checkpoint that is meant for it."""
        self.calls += 1
        self.solution = None  # Its memory is the script's to keep or to free.
        return self.restart if self.calls == self.restart_call else None


_CURRENT: ContextVar[Steering | None] = ContextVar("steering", default=None)


def current() -> Steering:
    return _CURRENT.get() or Steering()


@contextlib.contextmanager
def steered(steering: Steering) -> Iterator[Steering]:
    token = _CURRENT.set(steering)
    try:
        yield steering
    finally:
        _CURRENT.reset(token)
