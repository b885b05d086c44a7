"""What a group of processes can do together, as done by a single process."""

from typing import TypeVar

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats, Ints

T = TypeVar("T")
Real = TypeVar("Real", int, float, Floats, Ints)
Summand = TypeVar("Summand", int, float, complex, Floats, Ints, Complexes)


class Exchange:
    """Messages in flight. Leave their arrays alone until `wait` has returned."""

    def wait(self) -> None:
        """Return once everything has been sent and received."""

    def wait_for_receipt(self) -> None:
        """Return once everything has been received. `wait` must still follow."""


class World:
    """One process on its own; `MPIWorld` does the same for several.

    Every rank must call the collective methods, in the same order. Reductions work elementwise,
    pass on a NaN, and give every rank the same bits.
    """

    rank = 0
    size = 1

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def sum(self, x: Summand) -> Summand:
        return self._reduce(x, "sum")

    def max(self, x: Real) -> Real:
        return self._reduce(x, "max")

    def min(self, x: Real) -> Real:
        return self._reduce(x, "min")

    def any(self, flag: bool | np.bool_) -> bool:
        return self._reduce(int(bool(flag)), "sum") > 0

    def allgather(self, item: T) -> list[T]:
        """Every rank's `item`, in the order of the ranks."""
        return [item]

    def broadcast(self, item: T) -> T:
        """The root's `item`."""
        return item

    def barrier(self) -> None:
        """Return once every rank has arrived."""

    def exchange(self, sends: dict[int, Floats], receives: dict[int, Floats]) -> Exchange:
        """Start to send and to fill C-contiguous arrays, keyed by the other side's rank."""
        if sends.keys() != receives.keys() or sends.keys() - {0}:
            raise ValueError(
                f"a serial run has only rank 0, got sends to {list(sends)} "
                f"and receives from {list(receives)}"
            )
        if sends:
            receives[0][...] = sends[0].reshape(receives[0].shape)
        return Exchange()

    def require_serial(self, what: str) -> None:
        if self.size > 1:
            raise ValueError(
                f"{what} works only in a serial run, but this run has {self.size} MPI ranks; "
                "start it without mpiexec, or give each rank a run of its own with comm"
            )

    def _reduce(self, x: T, operation: str) -> T:
        return x.copy() if isinstance(x, np.ndarray) else x

    def __reduce__(self) -> str | tuple[object, ...]:
        return "SERIAL"


SERIAL = World()
