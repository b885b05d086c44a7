"""The condition "absorbing", which lets a wave leave along the normal."""

import itertools
from collections.abc import Collection, Mapping

import numpy as np

from sbpfdec.equations.fields import State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.term import Term
from sbpfdec.equations.wave_pair import WavePair
from sbpfdec.operators.derham.coefficients import Coefficient, Tensor
from sbpfdec.operators.derham.forms import Form


class AbsorbingSides(Term):
    """Gives the weak derivative's boundary term the value that it has in an outgoing wave."""

    def __init__(self, pair: WavePair, sides: Collection[str]) -> None:
        self._pair, self.sides = pair, sides

    def rates(self, u: State, grid: Grid) -> Mapping[str, Form]:
        weak, normals = u[self._pair.weak], grid.surface_normals(self.sides)
        speeds, size = [self._pair.speeds(axis) for axis in range(grid.dimension)], range(len(weak))
        damping = [[Coefficient(0.0) for _ in size] for _ in size]
        for i, axis in itertools.product(size, range(grid.dimension)):
            if normals[axis, axis] and speeds[axis][i, i]:
                damping[i][i] += normals[axis, axis] * speeds[axis][i, i]
            # Of a vector only the tangential part is damped, also on a slanted face.
            if len(weak) > 1 and i != axis and normals[i, axis]:
                damping[i][axis] = -normals[i, axis] * np.sqrt(
                    speeds[axis][i, i] * speeds[i][axis, axis]
                )
        return {self._pair.weak: -(weak * Tensor(damping))}
