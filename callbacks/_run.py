"""What a callback sees of the run in progress."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbpfdec._arrays import Floats
from sbpfdec._semidiscretization import Semidiscretization
from sbpfdec._world import World

Saved: TypeAlias = Mapping[str, NDArray[np.generic]]


class Progress(NamedTuple):
    """With the state, all that a run needs to go on as if it had never stopped."""

    start: float  # of the first run, from which timed callbacks count
    t: float
    steps: int
    dt: float
    # Steps lie on a grid: `taken` steps of `size` have been taken since the time `anchor`.
    anchor: float
    taken: int
    size: float


class Checkpoint(NamedTuple):
    u: Floats
    progress: Progress
    integrator: str
    callbacks: Mapping[str, Saved]
    path: Path | None = None  # the file that it was read from


@dataclass(eq=False, repr=False)
class Run:
    """A run in progress.

    Attributes:
        semi, tspan, integrator: as given to `solve`.
        u: the state, read-only. It changes with the next step, so copy it to keep it.
        t, steps: the time, and the number of steps that led there.
        dt: the step, before any shortening.
        is_first, is_last: whether this is the first or the last state of this call of `solve`.
        resumed: whether the run started from a checkpoint.
    """

    semi: Semidiscretization
    tspan: tuple[float, float]
    integrator: object
    u: Floats
    t: float
    steps: int
    dt: float
    resumed: bool
    _checkpoint: Callable[[], Checkpoint]
    is_first: bool = True
    is_last: bool = False
    _stop_requested: bool = False
    _evaluations: int = 0
    _stepping_seconds: float = 0.0
    _restart: Path | None = None  # the checkpoint that the run started from
    _earlier: dict[Path, Path] = field(default_factory=dict)  # where old results were moved
    _claimed: set[Path] = field(default_factory=set)
    _reserved: set[Path] = field(default_factory=set)
    _cleanup: ExitStack = field(default_factory=ExitStack)  # unwound when the run ends

    def __repr__(self) -> str:
        return f"Run(t={self.t:g}, steps={self.steps})"

    def stop(self) -> None:
        """End the run at this state, after every callback has seen it."""
        self._stop_requested = True

    @property
    def _world(self) -> World:
        return self.semi._layout.world
