"""What a callback sees of the run in progress."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Floats
from sbpfdec.core.world import World
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.clock import Progress

Saved: TypeAlias = Mapping[str, NDArray[np.generic]]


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
    checkpoint: Callable[[], Checkpoint]
    is_first: bool = True
    is_last: bool = False
    stop_requested: bool = False
    evaluations: int = 0
    stepping_seconds: float = 0.0
    restart_path: Path | None = None  # the checkpoint that the run started from
    earlier_folders: dict[Path, Path] = field(default_factory=dict)  # where old results were moved
    claimed_files: set[Path] = field(default_factory=set)
    reserved_folders: set[Path] = field(default_factory=set)
    cleanup: ExitStack = field(default_factory=ExitStack)  # unwound when the run ends

    def __repr__(self) -> str:
        return f"Run(t={self.t:g}, steps={self.steps})"

    def stop(self) -> None:
        """End the run at this state, after every callback has seen it."""
        self.stop_requested = True

    @property
    def world(self) -> World:
        return self.semi.scheme.world
