"""The condition "absorbing", which lets a wave leave along the normal."""

from collections.abc import Collection, Mapping

from sbpfdec.equations.fields import State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.term import Term
from sbpfdec.equations.wave_pair import WavePair
from sbpfdec.operators.derham.coefficients import Coefficient, diagonal
from sbpfdec.operators.derham.forms import Form


class AbsorbingSides(Term):
    """Gives the weak derivative's boundary term the value that it has in an outgoing wave."""

    def __init__(self, pair: WavePair, sides: Collection[str]) -> None:
        self._pair, self.sides = pair, sides

    def rates(self, u: State, grid: Grid) -> Mapping[str, Form]:
        weak = u[self._pair.weak]
        damping = [Coefficient(0.0)] * len(weak)
        for axis in range(grid.dimension):
            if surface := grid.surface(self.sides, axis):
                speeds = self._pair.speeds(axis)
                damping = [total + surface * speeds[i, i] for i, total in enumerate(damping)]
        return {self._pair.weak: -(weak * diagonal(damping))}
