"""Joining the other processes of an MPI job, and ending with them."""

import atexit
import contextlib
import functools
import os
import sys
import time
import traceback
from types import TracebackType
from typing import NoReturn

from sbpfdec.core.world.environment import launch, launcher_is_reachable
from sbpfdec.core.world.serial import SERIAL, World

# Holds a rank's process id. Its children inherit the launcher's variables, but are no ranks.
_OWNER = "SBPFDEC_MPI_PROCESS"
_ALONE = "set SBPFDEC_MPI=0 to let each process run on its own"
_leaders: set[int] = set()  # This process's id, once it has been first in a chosen communicator.


class LaunchError(RuntimeError):
    """An MPI launcher started this process, but it cannot join the others."""


def world(comm: object = None) -> World:
    """The ranks of the mpi4py communicator `comm`, which all of them ask for together. By
    default, all the processes that the launcher started."""
    if comm is None:
        return _world_of(os.getpid())  # A forked child must not get its parent's answer.
    if isinstance(comm, World):
        return comm
    if _first_rank_of(comm):
        _leaders.add(os.getpid())
    from sbpfdec.core.world import mpi

    chosen = mpi.world_of(comm)
    if chosen.size > 1:
        _guard_rank()
    return chosen


def is_root(comm: object = None) -> bool:
    """True in a serial run and on the first MPI rank: the place for a script's own output.

    Args:
        comm: an mpi4py communicator, to ask for its first rank instead of the whole job's.
    """
    return world().is_root if comm is None else _first_rank_of(comm)


def writes_output() -> bool:
    """Whether this process is the first of the job, or of any group that has a run of its own."""
    return os.getpid() in _leaders or is_root()


def skip_joining() -> bool:
    """Do without MPI, for a command that computes nothing. Returns whether this rank is first."""
    if "mpi4py.MPI" in sys.modules or not _is_rank():
        return is_root()
    os.environ["SBPFDEC_MPI"] = "0"
    return launch().rank == 0


def fail(message: str, code: int = 1) -> NoReturn:
    """Print `message` once, however many ranks call this, and end them all with exit `code`."""
    try:
        world()
    except LaunchError as error:
        # The ranks cannot talk, but they all know why.
        rank, size = launch()
        # Without a size, rank 0 may not have noticed that it has company.
        if rank > (size is None and _has_joined()):
            time.sleep(1.0)  # Some launchers kill the first rank as soon as another has ended.
            raise SystemExit(code) from None
        message = f"error: {error}"
    if _has_joined():
        from sbpfdec.core.world import mpi

        mpi.abort(message, code)
    print(message, file=sys.stderr, flush=True)
    raise SystemExit(code)


def _first_rank_of(comm: object) -> bool:
    mpi4py = sys.modules.get("mpi4py.MPI")
    if mpi4py is None or not isinstance(comm, mpi4py.Intracomm) or not comm:
        raise TypeError(
            f"comm must be an mpi4py communicator that includes this rank, such as "
            f"MPI.COMM_SELF or one from MPI.COMM_WORLD.Split, got {comm!r}"
        )
    return bool(comm.Get_rank() == 0)


def _is_child() -> bool:
    return os.environ.get(_OWNER, str(os.getpid())) != str(os.getpid())


def _has_joined() -> bool:
    return "sbpfdec.core.world.mpi" in sys.modules and _OWNER in os.environ and not _is_child()


def _is_rank() -> bool:
    if _is_child():
        return False
    override = os.environ.get("SBPFDEC_MPI", "")
    if override not in ("", "0", "1"):
        raise LaunchError(f"SBPFDEC_MPI must be 0 or 1, got {override!r}")
    return override == "1" if override else launch().size != 1


@functools.cache
def _world_of(process: int) -> World:
    if not _is_rank():
        return SERIAL
    _guard_rank()
    if "mpi4py.MPI" not in sys.modules and not launcher_is_reachable():
        raise LaunchError(
            "this process has an MPI launcher's variables, but not its connection (PMI_FD); "
            f"let mpiexec start it directly, or {_ALONE}"
        )
    try:
        from sbpfdec.core.world import mpi

        ranks = mpi.whole_job()
    except (ImportError, OSError, RuntimeError) as error:
        raise LaunchError(
            f"a run under MPI needs mpi4py and an MPI library ({error}); "
            f"install the extra with pip install 'sbpfdec[mpi]', or {_ALONE}"
        ) from None
    rank, size = launch()
    if ranks.size == 1 and (rank or (size or 1) > 1):
        raise LaunchError(
            f"the launcher started {size or 'several'} processes, but MPI sees only one: mpi4py "
            "uses another MPI library than the launcher. Use that library's mpiexec (with srun, "
            f"choose its --mpi option), or {_ALONE}"
        )
    return ranks


@functools.cache
def _guard_rank() -> None:
    """Make sure that no way of ending this rank leaves the others waiting for it."""
    previous_hook = sys.excepthook
    os.environ[_OWNER] = str(os.getpid())

    def on_exception(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        if not _is_child():
            fail("".join(traceback.format_exception(kind, error, trace)).rstrip())
        previous_hook(kind, error, trace)

    def on_exit() -> None:
        # A rank that has not joined yet does so now, since the others wait for it in MPI_Init.
        with contextlib.suppress(LaunchError):
            world()
        if _has_joined():
            from sbpfdec.core.world import mpi

            mpi.leave()

    sys.excepthook = on_exception
    atexit.register(on_exit)


# A script may fail, or start a child process, before it first asks for the world.
with contextlib.suppress(LaunchError):
    if _is_rank():
        _guard_rank()
