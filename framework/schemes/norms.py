"""The quadratures over which errors are measured."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.operators.kernels.memory.layout import Layout, along
from sbpfdec.operators.sbp.interpolation import interpolation_matrix
from sbpfdec.operators.sbp.lobatto import lobatto


class Patch(NamedTuple):
    """The points and weights in some of this rank's elements."""

    slots: slice
    x: Coordinates
    weights: Floats


class Norm:
    """The "paper" norm uses the operator's own nodes. The "trixi" norm interpolates values, places
    and Jacobians to the Lobatto nodes of twice the degree, and divides by the domain's volume."""

    def __init__(self, name: str, layout: Layout) -> None:
        self._layout = layout
        self.is_mean = checks.choice("norm", name, ["paper", "trixi"]) == "trixi"
        operators = layout.operators if self.is_mean else ()
        self._fine = [lobatto(2 * one.points - 2) for one in operators]
        pairs = zip(operators, self._fine, strict=True)
        self._matrices = [interpolation_matrix(one, fine.nodes) for one, fine in pairs]

    def patches(self) -> Iterator[Patch]:
        layout, dimension = self._layout, self._layout.dimension
        for slots in layout.chunks(cost=2 << len(self._fine)):
            x, weights = (
                layout.coordinates(slots, inside=not self.is_mean),
                layout.quadrature(slots),
            )
            if self.is_mean:
                coarse, fine = (
                    math.prod(along(k, dimension, one.weights) for k, one in enumerate(operators))
                    for operators in (layout.operators, self._fine)
                )
                x = tuple(map(self.interpolated, np.broadcast_arrays(*x)))
                weights = self.interpolated(weights / coarse) * fine
            yield Patch(slots, x, weights)

    def interpolated(self, values: Floats) -> Floats:
        """Nodal values [..., node, ...] at the points."""
        for matrix in self._matrices:
            values = np.tensordot(values, matrix, (-len(self._matrices), 1))
        return values
