"""Where an instruction finds one block's values."""

from dataclasses import dataclass

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.ownership import Owner, aligned

_BUFFERS = ("unused", "constant", "scratch", "source", "target")


@dataclass(eq=False)
class Operand:
    """One block's values, at `offset + position * stride` in a buffer. A CONSTANT's buffer is
    `values`.

    The position is the block's number, or else `positions[block - first_block]`. That is −1
    where the operand does not exist, and has a spare last entry for prefetching.
    """

    buffer: int
    offset: int = 0
    stride: int = 0
    values: Floats | None = None
    positions: Ints | None = None
    first_block: int = 0

    def exists_in(self, block: int) -> bool:
        return self.positions is None or bool(self.positions[block - self.first_block] >= 0)

    def encode(self, owner: Owner) -> tuple[int, int, int, int]:
        start = positions = 0
        if self.values is not None:
            self.values = aligned(self.values)  # A copy of it may not be.
            start = owner.address("a coefficient", self.values)
        if self.positions is not None:
            positions = owner.address("positions", self.positions) - self.first_block * at.WORD
        return self.buffer, start + self.offset, self.stride, positions

    def __str__(self) -> str:
        if self.values is not None:
            first = self.values.flat[0]
            return f"{first:g}" if (self.values == first).all() else f"table{self.values.shape}"
        step = f" + {self.stride} {'b' if self.positions is None else 'position(b)'}"
        return f"{_BUFFERS[self.buffer]}[{self.offset}{step if self.stride else ''}]"
