"""Joins of single values, for copies that differ in sign, in order or in their component."""

from dataclasses import dataclass

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.ownership import Owner


@dataclass(frozen=True, eq=False)
class Links:
    """Each row joins the entries of the whole vector u at `positions[link, member]`:

        value = Σ share · sign · u[position],   u[position] = sign · value.

    Signs are ±1, and a link's shares add up to one; both broadcast to the positions. Links run
    in order, after all blocks and their groups, and before the constraints of hanging faces.
    """

    positions: Ints
    signs: Floats
    shares: Floats
    mode: int = at.AVERAGE
    buffer: int = at.TARGET

    def encode(self, owner: Owner) -> list[int]:
        positions, signs, shares = np.broadcast_arrays(self.positions, self.signs, self.shares)
        if (np.abs(signs) != 1).any() or not np.allclose(shares.sum(axis=1), 1):
            raise ValueError("a link's signs must be ±1, and its shares must add up to one")
        members = np.empty((*positions.shape, 3))
        members.view(np.int64)[..., 0], members[..., 1], members[..., 2] = positions, signs, shares
        return [self.buffer, self.mode, owner.address("links", members), *positions.shape]
