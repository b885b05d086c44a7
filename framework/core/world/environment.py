"""What the environment variables tell of the launcher that started this process."""

import os
import stat
from typing import NamedTuple

# Each launcher's variables for the rank and the size. The innermost comes first, because mpiexec
# may itself be started by srun.
_MPIEXEC = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMI_ID", ""),  # mpiexec -pmi-port
)
_ANY_LAUNCHER = (
    ("PMI_RANK", "PMI_SIZE"),
    ("PMIX_RANK", ""),
    ("PALS_RANKID", ""),
    ("ALPS_APP_PE", ""),
)
_RANKS_ON_THIS_MACHINE = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")


class Launch(NamedTuple):
    """`size` is None if only MPI can tell."""

    rank: int
    size: int | None


def launch() -> Launch:
    """This process's place among those that the launcher started."""
    variables = _MPIEXEC if _is_in_slurm_terminal() else _MPIEXEC + _ANY_LAUNCHER
    # SLURM_NTASKS will not do, since a plain batch script has it too.
    tasks = None if _is_in_slurm_terminal() else _number("SLURM_STEP_NUM_TASKS")
    for names in variables:
        rank, size = map(_number, names)
        if rank is not None or size is not None:
            is_srun = names not in _MPIEXEC and rank == _number("SLURM_PROCID")
            return Launch(rank or 0, size or (tasks if is_srun else None))
    return Launch(_number("SLURM_PROCID") or 0, tasks) if tasks else Launch(0, 1)


def ranks_on_this_machine() -> int:
    return next(filter(None, map(_number, _RANKS_ON_THIS_MACHINE)), 1)


def launcher_is_reachable() -> bool:
    descriptor = _number("PMI_FD")
    try:
        return descriptor is None or stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except OSError:
        return False


def _number(name: str) -> int | None:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else None


def _is_in_slurm_terminal() -> bool:
    """Whether this was typed at the shell of `srun --pty bash`, whose other tasks do not run it."""
    task = _number("SLURM_TASK_PID")
    is_hydra = "MPI_LOCALNRANKS" in os.environ
    if "SLURM_PTY_PORT" not in os.environ or is_hydra or _number("SLURM_PROCID"):
        return False
    # An srun that is typed there passes the terminal's variables on, but not the terminal.
    try:
        return task != os.getpid() and os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts")
    except OSError:
        return True
