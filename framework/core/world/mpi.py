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
from collections.abc import Iterable
from typing import NoReturn, TypeVar, cast

import mpi4py
import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.world.serial import Exchange, World

# If the script started MPI, ending it is the script's business too. Otherwise we do it, because
# mpi4py would also try in a forked child, and hang.
_FINALIZE = "mpi4py.MPI" not in sys.modules
if _FINALIZE:
    mpi4py.rc.finalize = False

from mpi4py import MPI  # noqa: E402

T = TypeVar("T")

_FAILED, _LEFT = 1, 2  # Tags of the notes on the control communicator.
_AUDIENCE = 64  # Ranks told of a failure; telling all would flood a large job.
_POLL_SECONDS = 0.05  # A longer wait sleeps between polls, and checks for ranks that have left.
_yield_processor = getattr(os, "sched_yield", lambda: time.sleep(0))


class MPIWorld(World):
    def __init__(self) -> None:
        if MPI.Is_finalized():
            raise RuntimeError("MPI has already been finalized")
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        # Private communicators keep a script's own messages apart from ours.
        self._data, self._control = MPI.COMM_WORLD.Dup(), MPI.COMM_WORLD.Dup()
        self.rank, self.size = self._data.Get_rank(), self._data.Get_size()
        self._process = os.getpid()
        # These counts tell a rank that has finished from one that has left too early.
        self._collectives = 0
        self._sent: Counter[int] = Counter()
        self._expected: Counter[int] = Counter()
        self._departed: dict[int, tuple[int, int]] = {}

    def allgather(self, item: T) -> list[T]:
        self._check_process()
        mine = pickle.dumps(item)
        sizes = np.empty(self.size, np.int64)
        my_size = np.array([len(mine)], np.int64)
        self._complete(self._data.Iallgather(my_size, sizes))
        everyone = np.empty(sizes.sum(), np.uint8)
        self._complete(self._data.Iallgatherv(mine, (everyone, sizes.tolist(), MPI.BYTE)))
        return [pickle.loads(part.data) for part in np.split(everyone, np.cumsum(sizes)[:-1])]

    def broadcast(self, item: T) -> T:
        self._check_process()
        content = bytearray(pickle.dumps(item) if self.is_root else b"")
        size = np.array([len(content)], np.int64)
        self._complete(self._data.Ibcast(size))
        if not self.is_root:
            content = bytearray(int(size[0]))
        self._complete(self._data.Ibcast(content))
        return item if self.is_root else cast(T, pickle.loads(content))

    def barrier(self) -> None:
        self._check_process()
        self._complete(self._data.Ibarrier())

    def exchange(self, sends: dict[int, Floats], receives: dict[int, Floats]) -> Exchange:
        self._check_process()
        self._expected.update(receives.keys())
        self._sent.update(sends.keys())
        requests = [self._data.Irecv(array, rank) for rank, array in receives.items()]
        requests += [self._data.Isend(array, rank) for rank, array in sends.items()]
        return _PendingExchange(self, requests)

    def abort(self, message: str, code: int = 1) -> NoReturn:
        if os.getpid() != self._process or MPI.Is_finalized():
            super().abort(message, code)
        # The other ranks may be anywhere, so they cannot vote on who speaks. Each failing rank
        # silences those above it, and speaks unless it is silenced within its own delay.
        notes = self._tell_failure(range(self.rank + 1, self.size)[:_AUDIENCE])
        if self._hears_failure(0.05 if self.is_root else 0.5 + self.rank / self.size):
            time.sleep(30)  # The speaker ends this process long before.
        notes += self._tell_failure(range(self.rank)[:_AUDIENCE])
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
        with contextlib.suppress(OSError, ValueError):
            origin = "" if self.is_root else f"[rank {self.rank} of {self.size}] "
            sys.stderr.write(f"{origin}{message}\n")
            sys.stderr.flush()
        time.sleep(0.2)  # The launcher drops output that it has not forwarded yet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI_Abort would add a message of its own.
        MPI.COMM_WORLD.Abort(code)

    def _reduce(self, x: T, operation: str) -> T:
        self._check_process()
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

    def leave(self) -> None:
        if MPI.Is_finalized():
            return
        # Whoever could be waiting for this rank learns how far it got.
        notes = [
            self._control.issend((self._collectives, self._sent[rank]), rank, _LEFT)
            for rank in {(self.rank + 1) % self.size, *self._sent, *self._expected} - {self.rank}
        ]
        self.wait_for(notes)
        self.wait_for([self._control.Ibarrier()])
        if _FINALIZE:
            MPI.Finalize()

    def _check_process(self) -> None:
        if os.getpid() != self._process:
            raise RuntimeError("a child process cannot take part in its parent's MPI run")

    def _complete(self, collective: MPI.Request) -> None:
        self._collectives += 1
        self.wait_for([collective])

    def wait_for(self, requests: list[MPI.Request]) -> None:
        patience = time.monotonic() + _POLL_SECONDS
        while not MPI.Request.Testall(requests):
            if time.monotonic() < patience:
                _yield_processor()
            else:
                self._check_departures()
                time.sleep(2e-4)

    def _check_departures(self) -> None:
        status = MPI.Status()
        while self._control.iprobe(tag=_LEFT, status=status):
            self._departed[status.source] = self._control.recv(source=status.source, tag=_LEFT)
        for rank, (collectives, sent) in self._departed.items():
            if collectives < self._collectives or sent < self._expected[rank]:
                self.abort(f"error: rank {rank} ended while the others were still waiting for it")

    def _tell_failure(self, ranks: Iterable[int]) -> list[MPI.Request]:
        return [self._control.isend(None, rank, _FAILED) for rank in ranks]

    def _hears_failure(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if self._control.iprobe(tag=_FAILED):
                return True
            time.sleep(0.005)
        return False


class _PendingExchange(Exchange):
    def __init__(self, ranks: MPIWorld, requests: list[MPI.Request]) -> None:
        self._ranks, self._requests = ranks, requests

    def wait(self) -> None:
        self._ranks.wait_for(self._requests)
