"""What a callback sees of the run in progress."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.core.world import World
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.clock import Progress

Saved: TypeAlias = Mapping[str, Any]  # arrays by name


class Checkpoint(NamedTuple):
    u: Floats
    progress: Progress
    integrator: str
    callbacks: Mapping[str, Saved]  # and the state of the step control
    path: Path | None = None  # the file that it was read from
    semi: Semidiscretization | None = None  # if its mesh was adapted during the run


class Driver(Protocol):
    """What a run asks of the time loop."""

    def checkpoint(self) -> Checkpoint: ...

    def set_state(self, u: Floats) -> None: ...

    def replace(self, semi: Semidiscretization, u: Floats) -> None: ...


class Run:
    """A run in progress. A callback may assign `u` and `dt`; the other attributes are read-only.

    Attributes:
        semi, tspan, integrator: as given to `solve`; `semi` follows an adaptive mesh.
        u: the state, as a read-only array that changes with the next step. Copy it to keep it.
            Assigning an array to `run.u` replaces the state; under MPI every rank must do so.
        t, steps: the time, and the number of steps that led there.
        dt: the step, before any shortening. Assigning it fixes the step from then on.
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
    given_state: bool  # whether the run started from `u0`
    is_first: bool = True
    is_last: bool = False
    stop_requested: bool
    requested_dt: float | None
    evaluations: int
    stepping_seconds: float
    peak_energy: float  # if a callback `needs_peak_energy`
    restart_path: Path | None  # the checkpoint that the run started from
    earlier_folders: dict[Path, Path]  # where old results were moved
    claimed_files: set[Path]
    reserved_folders: set[Path]
    cleanup: ExitStack  # unwound when the run ends
    _driver: Driver

    def __init__(self, driver: Driver, **attributes: object) -> None:
        self.update(_driver=driver, cleanup=ExitStack())
        self.update(stop_requested=False, requested_dt=None)
        self.update(evaluations=0, stepping_seconds=0.0, peak_energy=0.0)
        self.update(earlier_folders={}, claimed_files=set(), reserved_folders=set(), **attributes)

    def __repr__(self) -> str:
        return f"Run(t={self.t:g}, steps={self.steps})"

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "u":
            self._driver.set_state(value)
        elif name == "dt":
            step = checks.positive("run.dt", value)
            self.update(dt=step, requested_dt=step)
        else:
            raise AttributeError(
                f"run.{name} cannot be assigned: a callback may set run.u and run.dt, and end "
                "the run with run.stop()"
            )

    def __getstate__(self) -> dict[str, Any]:
        """A copy shows the run as it is now, but cannot act on it."""
        return vars(self) | {"cleanup": ExitStack(), "_driver": None}

    def update(self, **attributes: object) -> None:
        """The time loop's way to set the attributes."""
        vars(self).update(attributes)

    def stop(self) -> None:
        """End the run at this state, after every callback has seen it."""
        self.update(stop_requested=True)

    def replace(self, semi: Semidiscretization, u: Floats) -> None:
        """Go on with the same equation on another mesh, from the state `u`, which the run takes
        over. Every callback's `on_mesh_change` is called. Under MPI all ranks call this."""
        self._driver.replace(semi, u)

    def checkpoint(self) -> Checkpoint:
        return self._driver.checkpoint()

    @property
    def world(self) -> World:
        return self.semi.scheme.world
