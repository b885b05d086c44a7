"""Joins of single values, for copies that differ in sign, in order, in component or in phase."""

from dataclasses import dataclass

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.ownership import Owner


@dataclass(frozen=True, eq=False)
class Links:
    """A table of links of one size. A link has some distinct values, and copies of them:

        copy = Σ factor · distinct[source].

    To average, the distinct values first gain `corrections` @ (the copies' misfits). No value is
    in two links, or in a link and a group. The constraints of hanging faces come after both.
    """

    positions: Ints  # [link, member], the distinct values first
    sources: Ints  # [link, copy, term]
    factors: Floats  # likewise
    corrections: Floats  # [link, distinct value, copy]

    def encode(self, owner: Owner) -> list[int]:
        """The address, and the numbers of links, distinct values, copies and terms."""
        count, distinct, copies = self.corrections.shape
        terms = np.stack([self.sources, self.factors.view(np.int64)], axis=-1)
        parts = (self.positions, terms, self.corrections.view(np.int64))
        rows = np.hstack([part.reshape(count, -1) for part in parts])
        return [owner.address("links", rows), count, distinct, copies, self.sources.shape[2]]

    def take(self, rows: Ints, positions: Ints) -> "Links":
        """Some of the links, with their members at other `positions`."""
        return Links(positions, self.sources[rows], self.factors[rows], self.corrections[rows])

    def joined(self, members: Floats, average: bool) -> Floats:
        """What the kernel makes of the values [link, member]."""
        distinct, copies = np.hsplit(members, [self.corrections.shape[1]])
        if average:
            misfits = copies - self._copies(distinct)
            distinct = distinct + (self.corrections * misfits[:, None]).sum(axis=-1)
        return np.hstack([distinct, self._copies(distinct)])

    def _copies(self, distinct: Floats) -> Floats:
        links = np.arange(len(distinct))[:, None, None]
        return np.asarray((self.factors * distinct[links, self.sources]).sum(axis=-1))
