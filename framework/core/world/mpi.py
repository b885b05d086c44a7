"""The world of a parallel run. Only this module imports mpi4py, and only a rank imports it.

Every operation is non-blocking and then polled, because MPI's own waiting spins: with more
ranks than cores it would take the processor from the very rank that it waits for.
"""

import contextlib
import os
import pickle
import sys
import time
from collections import Counter
from typing import TypeVar, cast

import mpi4py
import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.world.serial import SERIAL, Exchange, World

# If the script started MPI, ending it is the script's business too. Otherwise we do it, because
# mpi4py would also try in a forked child, and hang.
_FINALIZE = "mpi4py.MPI" not in sys.modules
if _FINALIZE:
    mpi4py.rc.finalize = False

from mpi4py import MPI  # noqa: E402

T = TypeVar("T")

# The tag of a failure's notes. They go through COMM_WORLD, which needs no other rank's help to set
# up, with the largest tag that every MPI has.
_FAILED = 32767
_AUDIENCE = 64  # Ranks told of a failure; telling all would flood a large job.
_POLL_SECONDS = 0.05  # A longer wait sleeps between polls, and checks for ranks that have left.
_yield_processor = getattr(os, "sched_yield", lambda: time.sleep(0))


_worlds: dict[tuple[int, ...], "MPIWorld"] = {}  # by their members' ranks in the whole job


def whole_job() -> World:
    """All ranks. This sends nothing yet, so one rank may ask while the others are busy."""
    if MPI.Is_finalized():
        raise RuntimeError("MPI has already been finalized")
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    return _world(tuple(range(MPI.COMM_WORLD.Get_size())), MPI.COMM_WORLD)


def world_of(comm: object) -> World:
    assert isinstance(comm, MPI.Intracomm)
    members = comm.group.Translate_ranks(None, MPI.COMM_WORLD.group)
    chosen = _world(tuple(members), comm)
    if isinstance(chosen, MPIWorld):
        chosen.connect(comm)  # The script may free its communicator before we first use it.
    return chosen


def _world(members: tuple[int, ...], comm: MPI.Intracomm) -> World:
    if len(members) == 1:
        return SERIAL
    if members not in _worlds:
        _worlds[members] = MPIWorld(members, comm.Get_rank())
    return _worlds[members]


def _restored(members: tuple[int, ...], rank: int) -> World:
    found = _worlds.get(members)
    if found is None or found.rank != rank:
        raise ValueError(
            f"this object holds rank {rank}'s part of a run on {len(members)} MPI ranks, and only "
            "that rank can load it; pass on numbers, or write a solution or restart file"
        )
    return found


class MPIWorld(World):
    def __init__(self, members: tuple[int, ...], rank: int) -> None:
        self.rank, self.size, self._members = rank, len(members), members
        self._process = os.getpid()
        self._data = self._control = cast(MPI.Intracomm, MPI.COMM_NULL)
        # These counts tell a rank that has finished from one that has left too early.
        self._collectives = 0
        self._sent: Counter[int] = Counter()
        self._expected: Counter[int] = Counter()
        self._departed: dict[int, tuple[int, int]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (self._members, self.rank)

    def connect(self, comm: MPI.Intracomm = MPI.COMM_WORLD) -> None:
        """Private communicators keep a script's own messages apart from ours."""
        if os.getpid() != self._process:
            raise RuntimeError("a child process cannot take part in its parent's MPI run")
        if not self._data:
            self._data, self._control = comm.Dup(), comm.Dup()

    def allgather(self, item: T) -> list[T]:
        self.connect()
        mine = pickle.dumps(item)
        sizes = np.empty(self.size, np.int64)
        my_size = np.array([len(mine)], np.int64)
        self._complete(self._data.Iallgather(my_size, sizes))
        everyone = np.empty(sizes.sum(), np.uint8)
        self._complete(self._data.Iallgatherv(mine, (everyone, sizes.tolist(), MPI.BYTE)))
        return [pickle.loads(part.data) for part in np.split(everyone, np.cumsum(sizes)[:-1])]

    def broadcast(self, item: T) -> T:
        self.connect()
        content = bytearray(pickle.dumps(item) if self.is_root else b"")
        size = np.array([len(content)], np.int64)
        self._complete(self._data.Ibcast(size))
        if not self.is_root:
            content = bytearray(int(size[0]))
        self._complete(self._data.Ibcast(content))
        return item if self.is_root else cast(T, pickle.loads(content))

    def barrier(self) -> None:
        self.connect()
        self._complete(self._data.Ibarrier())

    def exchange(self, sends: dict[int, Floats], receives: dict[int, Floats]) -> Exchange:
        self.connect()
        self._expected.update(receives.keys())
        self._sent.update(sends.keys())
        return _PendingExchange(
            [self._data.Irecv(array, rank) for rank, array in receives.items()],
            [self._data.Isend(array, rank) for rank, array in sends.items()],
        )

    def _reduce(self, x: T, operation: str) -> T:
        self.connect()
        given = np.asarray(x)
        mine = given.astype(np.result_type(given, np.int64)).ravel()
        # MPI's maximum and minimum may drop a NaN, so NaNs travel as flags behind the values.
        flagged = operation != "sum" and mine.dtype.kind == "f"
        if flagged:
            mine = np.concatenate([mine, np.isnan(mine) * (1.0 if operation == "max" else -1.0)])
        result = np.empty_like(mine)
        # Unlike MPI_Allreduce, a reduction and a broadcast guarantee the same bits everywhere.
        self._complete(self._data.Ireduce(mine, result, getattr(MPI, operation.upper())))
        self._complete(self._data.Ibcast(result))
        if flagged:
            result = np.where(result[given.size :] != 0, np.nan, result[: given.size])
        return cast(T, result.reshape(given.shape) if given.ndim else result.item())

    def _complete(self, collective: MPI.Request) -> None:
        self._collectives += 1
        _wait_for([collective])

    def announce_departure(self) -> list[MPI.Request]:
        """Whoever could be waiting for this rank learns how far it got."""
        return [
            self._control.issend((self._collectives, self._sent[rank]), rank)
            for rank in {(self.rank + 1) % self.size, *self._sent, *self._expected} - {self.rank}
        ]

    def final_barrier(self) -> MPI.Request:
        return self._control.Ibarrier()

    def check_departures(self) -> None:
        status = MPI.Status()
        while self._control and self._control.iprobe(status=status):
            self._departed[status.source] = self._control.recv(source=status.source)
        for rank, (collectives, sent) in self._departed.items():
            if collectives < self._collectives or sent < self._expected[rank]:
                gone = self._members[rank]
                abort(
                    f"error: rank {gone} ended while the others were still waiting for it. All "
                    "ranks must make the same calls; for runs of their own, give them each a comm"
                )


class _PendingExchange(Exchange):
    def __init__(self, receives: list[MPI.Request], sends: list[MPI.Request]) -> None:
        self._receives, self._sends = receives, sends

    def wait(self) -> None:
        _wait_for(self._receives + self._sends)

    def wait_for_receipt(self) -> None:
        _wait_for(self._receives)


def _wait_for(requests: list[MPI.Request]) -> None:
    patience = time.monotonic() + _POLL_SECONDS
    while not MPI.Request.Testall(requests):
        if time.monotonic() < patience:
            _yield_processor()
        else:
            for ranks in _worlds.values():
                ranks.check_departures()
            time.sleep(2e-4)


def leave() -> None:
    """Called when the interpreter exits."""
    if MPI.Is_finalized() or not MPI.Is_initialized():
        return
    notes = []
    # The whole job comes last: a smaller group may be waiting for this rank.
    for ranks in sorted(_worlds.values(), key=lambda ranks: ranks.size):
        ranks.connect()
        notes += ranks.announce_departure()
    _wait_for(notes)
    _wait_for([ranks.final_barrier() for ranks in _worlds.values()])
    if _FINALIZE:
        MPI.Finalize()


def abort(message: str, code: int = 1) -> None:
    """End all ranks with one message. It returns only if there are no others to end."""
    job = MPI.COMM_WORLD
    if MPI.Is_finalized() or not MPI.Is_initialized() or job.Get_size() == 1:
        return
    rank, size = job.Get_rank(), job.Get_size()
    # The other ranks may be anywhere, so they cannot vote on who speaks. Each failing rank
    # silences those above it, and speaks unless it is silenced within its own delay.
    notes = [job.isend(None, other, _FAILED) for other in range(rank + 1, size)[:_AUDIENCE]]
    deadline = time.monotonic() + (0.5 + rank / size if rank else 0.05)
    while time.monotonic() < deadline:
        # The speaker ends this process long before the 30 s are over.
        time.sleep(30 if job.iprobe(tag=_FAILED) else 0.005)
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
    # Those below hear of it late, so that one which waits for any message of the script's own
    # does not stumble over the note before the reason is out.
    with contextlib.suppress(OSError, ValueError):
        origin = f"[rank {rank} of {size}] " if rank else ""
        sys.stderr.write(f"{origin}{message}\n")
        sys.stderr.flush()
    notes += [job.isend(None, other, _FAILED) for other in range(rank)[:_AUDIENCE]]
    time.sleep(0.2)  # The launcher drops output that it has not forwarded yet.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI_Abort would add a message of its own.
    job.Abort(code)
