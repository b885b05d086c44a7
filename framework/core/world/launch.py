"""Detecting an MPI launcher, and joining the other processes that it started."""

import atexit
import contextlib
import functools
import os
import stat
import sys
import time
import traceback
from types import TracebackType
from typing import NoReturn

from sbpfdec.core.world.serial import SERIAL, World

# The innermost launcher comes first: mpiexec may itself start its daemons with srun.
# SLURM_NTASKS is absent on purpose, since a plain batch script has it too.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
# Holds a rank's process id. Its children inherit the launcher's variables, but are no ranks.
_OWNER = "SBPFDEC_MPI_PROCESS"


class LaunchError(RuntimeError):
    """An MPI launcher started this process, but it cannot join the others."""


def world() -> World:
    """The ranks of this run. Under a launcher, the first call waits for all the others."""
    return _world_of(os.getpid())  # A forked child must not get its parent's answer.


def is_root() -> bool:
    """True in a serial run and on the first MPI rank: the place for a script's own output."""
    return world().is_root


def fail(message: str, code: int = 1) -> NoReturn:
    """Print `message` once, however many ranks call this, and end them all with exit `code`."""
    try:
        ranks = world()
    except LaunchError as error:
        # The ranks cannot talk, but they all know why.
        if not _from_environment(_RANKS):
            SERIAL.abort(f"error: {error}", code)
        time.sleep(1.0)  # Some launchers kill the first rank as soon as another has ended.
        raise SystemExit(code) from None
    ranks.abort(message, code)


def _from_environment(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def _is_rank() -> bool:
    if os.environ.get(_OWNER, str(os.getpid())) != str(os.getpid()):
        return False
    override = os.environ.get("SBPFDEC_MPI", "")
    if override not in ("", "0", "1"):
        raise LaunchError(f"SBPFDEC_MPI must be 0 or 1, got {override!r}")
    if override:
        return override == "1"
    size = _from_environment(_SIZES)
    # PMIx alone does not put the size in the environment; only MPI can tell.
    return "PMIX_RANK" in os.environ if size is None else size > 1


def _launcher_is_reachable() -> bool:
    descriptor = _from_environment(("PMI_FD",))
    try:
        return descriptor is None or stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except OSError:
        return False


@functools.cache
def _world_of(process: int) -> World:
    if not _is_rank():
        return SERIAL
    _guard_rank()
    alone = "set SBPFDEC_MPI=0 to let each process run on its own"
    if "mpi4py.MPI" not in sys.modules and not _launcher_is_reachable():
        raise LaunchError(
            "this process has an MPI launcher's variables, but not its connection (PMI_FD); "
            f"let mpiexec start it directly, or {alone}"
        )
    try:
        from sbpfdec.core.world.mpi import MPIWorld

        ranks = MPIWorld()
    except (ImportError, OSError, RuntimeError) as error:
        raise LaunchError(
            f"a run under MPI needs mpi4py and an MPI library ({error}); "
            f"install the extra with pip install 'sbpfdec[mpi]', or {alone}"
        ) from None
    expected = _from_environment(_SIZES) or 1
    if ranks.size == 1:
        atexit.register(ranks.leave)
        if expected > 1:
            raise LaunchError(
                f"the launcher started {expected} processes, but MPI sees only one: mpi4py uses "
                "another MPI library than the launcher. Use that library's mpiexec (with srun, "
                f"choose its --mpi option), or {alone}"
            )
        return SERIAL
    return ranks


@functools.cache
def _guard_rank() -> None:
    """Make sure that no way of ending this rank leaves the others waiting for it."""
    process, previous_hook = os.getpid(), sys.excepthook
    os.environ[_OWNER] = str(process)

    def on_exception(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        if _is_rank():
            fail("".join(traceback.format_exception(kind, error, trace)).rstrip())
        previous_hook(kind, error, trace)

    def on_exit() -> None:
        # A rank that has not joined yet does so now, since the others wait for it in MPI_Init.
        with contextlib.suppress(LaunchError):
            world().leave()

    sys.excepthook = on_exception
    atexit.register(on_exit)


# A script may fail, or start a child process, before it first asks for the world.
with contextlib.suppress(LaunchError):
    if _is_rank():
        _guard_rank()
