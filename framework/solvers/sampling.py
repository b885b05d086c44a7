"""Probes and monitors that take their samples inside the kernels, between the steps of a batch."""

from collections.abc import Sequence

import numpy as np

from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.run import Run
from sbpfdec.core.arrays import Floats
from sbpfdec.schemes.fdec.repeater import Sampler
from sbpfdec.timeintegrators.explicit.local_terms import linear_in
from sbpfdec.timeintegrators.integrator import Stepper

_BUFFERED_VALUES = 2**18  # of a batch, for each callback


class Sampling:
    """Attaches to the `stepper` those of the callbacks whose samples are a small linear map.

    Attributes:
        served: the `id` of each such callback. The time loop need not stop for them.
    """

    def __init__(self, stepper: Stepper, callbacks: Sequence[Callback]) -> None:
        found = ((one, _sampler(stepper, one)) for one in callbacks if stepper.takes_samplers)
        self._pairs = [(callback, sampler) for callback, sampler in found if sampler]
        self.served = {id(callback) for callback, _ in self._pairs}
        stepper.samplers = [sampler for _, sampler in self._pairs]
        world = stepper.semi.scheme.world
        self._sizes = [world.max(max(1, sampler.size)) for sampler in stepper.samplers]

    def most_steps(self) -> int:
        pairs = zip(self._pairs, self._sizes, strict=True)
        counts = ((one.interval or 1) * (_BUFFERED_VALUES // size + 1) for (one, _), size in pairs)
        return min(counts, default=2**62)

    def expect(self, first: int, count: int) -> None:
        """Prepare for `count` steps after step number `first`."""
        if not self._pairs:
            self._masks = []
            return
        self._steps = np.arange(first + 1, first + count + 1)
        self._masks = [self._steps % (one.interval or 1) == 0 for one, _ in self._pairs]
        for (_, sampler), mask in zip(self._pairs, self._masks, strict=True):
            sampler.expect(mask)

    def deliver(self, run: Run, starts: Floats) -> None:
        """Hand over the samples of the steps that began at the times `starts`."""
        for (callback, sampler), mask in zip(self._pairs, self._masks, strict=True):
            if mask.any():
                times = np.append(starts[1:], run.t)[mask]
                callback.record_samples(run, self._steps[mask], times, sampler.values)


def _sampler(stepper: Stepper, callback: Callback) -> Sampler | None:
    samples, lagging = callback.sample_map(), stepper.lagging_rates
    if samples is None or samples.matrix is None or not callback.interval:
        return None
    if not lagging:
        return Sampler(samples.matrix, None)
    slope = samples.matrix_of(lambda node: linear_in(node, lagging))
    return None if slope is None else Sampler(samples.matrix, slope)
