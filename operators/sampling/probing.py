"""Values of expressions at arbitrary points, at the scheme's order."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.evaluation import PointValues
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.sbp.interpolation import interpolation_stencils

_BATCH = 2**18  # nodal values, and interpolation weights, that are handled at a time
_MOST_KEPT = 2**22  # weights; more are recomputed in every call instead of stored
_LARGEST_GAP = 4096  # values; computing a gap this small costs less than another call of the kernel


class _Batch(NamedTuple):
    """Runs of blocks that are evaluated into one buffer, and the samples that lie in them."""

    runs: list[range]
    samples: range


class _Stencils(NamedTuple):
    points: Ints  # [sample]
    positions: Ints  # [sample, node], in the buffer, for the first expression
    weights: Floats  # [sample, node]


class Probe:
    """Nodal expressions at fixed points: the mean over the elements that touch each point.

    A sample is one point in one of this rank's elements. Calls are collective.
    """

    def __init__(
        self, storage: Storage, nodes: Sequence[Node], points: ArrayLike, name: str = "points"
    ) -> None:
        layout = self._layout = storage.layout
        index, elements, reference = layout.locate(points, name)
        self._touching = np.bincount(index)
        slots = layout.slots[elements]
        own = np.flatnonzero(slots >= 0)
        own = own[np.argsort(slots[own], kind="stable")]
        self._points, self._slots, self._reference = index[own], slots[own], reference[own]

        self._storage, self._nodes, self._count = storage, nodes, len(nodes)
        self._block_size = len(nodes) * layout.size(layout.nodal) * layout.lanes
        self._width = math.prod(
            interpolation_stencils(operator, 0.0)[1].size for operator in layout.operators
        )
        self._batches = list(self._plan())
        self._most_blocks = max((sum(map(len, batch.runs)) for batch in self._batches), default=0)
        self._kept = None
        if len(own) * self._width <= _MOST_KEPT:
            self._kept = [list(self._stencils(batch)) for batch in self._batches]

    def __call__(self, vector: Floats, time: float = 0.0) -> Floats:
        """[expression, point], the same on every rank."""
        result = np.zeros((self._count, len(self._touching)))
        buffer = np.empty(self._most_blocks * self._block_size)
        for number, batch in enumerate(self._batches):
            filled = 0
            for run in batch.runs:
                self._values.fill(buffer[filled:], vector, run, time)
                filled += len(run) * self._block_size
            for stencils in self._kept[number] if self._kept else self._stencils(batch):
                for expression, row in enumerate(result):
                    values = buffer[expression * self._block_size // self._count :]
                    sampled = np.vecdot(values.take(stencils.positions), stencils.weights)
                    np.add.at(row, stencils.points, sampled)
        return self._layout.world.sum(result)

    @functools.cached_property
    def _values(self) -> PointValues:
        return PointValues(self._storage, self._nodes)

    def _plan(self) -> Iterator[_Batch]:
        blocks, firsts = np.unique(self._slots // self._layout.lanes, return_index=True)
        runs: list[range] = []
        start = size = 0
        for block, first in zip(blocks.tolist(), firsts.tolist(), strict=True):
            if size * self._block_size >= _BATCH:
                yield _Batch(runs, range(start, first))
                runs, start, size = [], first, 0
            if runs and (block - runs[-1].stop) * self._block_size <= _LARGEST_GAP:
                size += block + 1 - runs[-1].stop
                runs[-1] = range(runs[-1].start, block + 1)
            else:
                size += 1
                runs.append(range(block, block + 1))
        if runs:
            yield _Batch(runs, range(start, len(self._slots)))

    def _stencils(self, batch: _Batch) -> Iterator[_Stencils]:
        layout, step = self._layout, max(1, _BATCH // self._width)
        blocks = np.concatenate([np.arange(run.start, run.stop) for run in batch.runs])
        for start in batch.samples[::step]:
            part = slice(start, min(start + step, batch.samples.stop))
            points = self._points[part]
            nodes = np.zeros((len(points), 1), np.int64)
            weights = 1 / self._touching[points, None]
            for operator, xi in zip(layout.operators, self._reference[part].T, strict=True):
                first, band = interpolation_stencils(operator, xi)
                columns = first[:, None] + np.arange(band.shape[1])
                nodes = nodes[:, :, None] * operator.points + columns[:, None]
                nodes = nodes.reshape(len(points), -1)
                weights = (weights[:, :, None] * band[:, None]).reshape(len(points), -1)
            block, lane = np.divmod(self._slots[part], layout.lanes)
            origins = np.searchsorted(blocks, block) * self._block_size + lane
            yield _Stencils(points, origins[:, None] + nodes * layout.lanes, weights)
