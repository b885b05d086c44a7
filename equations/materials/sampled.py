"""A material's values at nodes, as scalars or tensors."""

from dataclasses import dataclass

import numpy as np

from sbpfdec.core.arrays import Floats

# Relative to the coordinates' size: an interface this close to a cell's face lies on it.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Sampled:
    """A material at nodes.

    `values` broadcasts to the nodes' shape: it has size 1 along an axis where it is constant and
    no axes if it is constant everywhere. A tensor has two more, trailing, axes of size 3.
    """

    values: Floats
    is_tensor: bool = False

    def inverse(self) -> "Sampled":
        if not self.is_tensor:
            return Sampled(np.asarray(1 / self.values))
        # Most nodes are diagonal: dividing is faster there, and gives just what a scalar gives.
        diagonal = np.eye(3, dtype=bool)
        full = self.values[..., ~diagonal].any(axis=-1)
        inverse = np.divide(1, self.values, out=np.zeros_like(self.values), where=diagonal)
        inverse[full] = symmetric(np.asarray(np.linalg.inv(self.values[full]), dtype=np.float64))
        return Sampled(inverse, True)

    def entry(self, i: int, j: int) -> Floats:
        """One component; a scalar counts as a multiple of the identity."""
        if self.is_tensor:
            return collapsed(self.values[..., i, j], False).values
        return self.values if i == j else np.zeros(())

    def as_tensor(self) -> Floats:
        return self.values if self.is_tensor else self.values[..., None, None] * np.eye(3)


def symmetric(tensor: Floats) -> Floats:
    return (tensor + tensor.swapaxes(-1, -2)) / 2


def collapsed(values: Floats, is_tensor: bool) -> Sampled:
    """A copy of `values` without its repetitions along the nodes' axes."""
    node_axes = values.ndim - 2 * is_tensor
    for axis in range(node_axes):
        first = values[(*[slice(None)] * axis, slice(1))]
        if (values == first).all():
            values = first
    if all(size == 1 for size in values.shape[:node_axes]):
        values = values.reshape(values.shape[node_axes:])
    return Sampled(values.copy(), is_tensor)
