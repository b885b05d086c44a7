"""Values of expressions at the samples of a quadrature, cheap enough for every step."""

import math
from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.evaluation import PointValues
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.sampling.samples import Samples

_LARGEST_GAP = 4096  # values; computing a gap this small costs less than another call of the kernel


class SampledValues:
    """Unlike a `Probe`, it keeps each element's own value, and sends nothing to other ranks.

    Attributes:
        size: the number of values on this rank.
    """

    def __init__(self, storage: Storage, nodes: Sequence[Node], samples: Samples) -> None:
        from sbpfdec.operators.kernels.assembly import from_entries

        layout, own = storage.layout, samples[samples.own]
        self._values, self.size = PointValues(storage, nodes), len(nodes) * len(own)
        block_size = math.prod(self._values.block_shape)
        blocks, lanes = np.divmod(layout.slots[own.elements], layout.lanes)
        runs: list[range] = []
        for block in np.unique(blocks).tolist():
            is_near = runs and (block - runs[-1].stop) * block_size <= _LARGEST_GAP
            runs.append(range(runs.pop().start if is_near else block, block + 1))
        computed = [block for run in runs for block in run]
        self._buffer = np.zeros(len(computed) * block_size)
        self._runs = [(run, self._buffer[computed.index(run[0]) * block_size :]) for run in runs]

        sample, node, weights = own.stencils()
        origins = np.searchsorted(computed, blocks) * block_size + lanes
        expressions = np.arange(len(nodes))[:, None]
        columns = origins[sample] + node * layout.lanes + expressions * (block_size // len(nodes))
        self._matrix = from_entries(
            (sample + expressions * len(own)).ravel(),
            columns.ravel(),
            np.tile(weights, len(nodes)),
            (self.size, len(self._buffer)),
        )

    def fill(self, values: Floats, vector: Floats, time: float) -> None:
        """Write [expression, sample], flat, for this rank's samples."""
        for run, buffer in self._runs:
            self._values.fill(buffer, vector, run, time)
        values[:] = self._matrix @ self._buffer
