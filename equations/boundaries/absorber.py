"""A graded lossy layer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from sbpfdec.equations.boundaries.layer import Layer, damping, layers_along
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.term import Term
from sbpfdec.equations.wave_pair import WavePair
from sbpfdec.operators.derham.coefficients import Coefficient
from sbpfdec.operators.derham.forms import POINTS, Form


@dataclass(frozen=True)
class Absorber(Layer):
    """A lossy layer, which takes up the last `thickness` of the domain at its side.

    It only ever removes energy, so it is stable with metals, periodic structures and backward
    waves, where a `PML` is not. It is matched at normal incidence alone, so make it thicker.

    Args:
        reflection: the amplitude that returns from the wall behind the layer at normal
            incidence. It sets the damping; stronger damping reflects more of oblique waves.
        wall: the condition behind the layer. By default the one that constrains no field.
    """

    thickness: float
    reflection: float = 1e-6
    wall: str | None = None

    @classmethod
    def terms(cls, sides: Mapping[str, Self], equation: Equation, grid: Grid) -> Sequence[Term]:
        pair = WavePair(equation, grid, "Absorber")
        along = (
            damping(grid, k, layers_along(sides, k), pair.fastest) for k in range(grid.dimension)
        )
        return [_Damping(pair, sum(along, Coefficient(0.0)))]


class _Damping(Term):
    """Damps both fields at the rate σ, which leaves the impedance as it is. What the strong field
    loses is kept apart, as a conductor's charge is, so that its divergence or curl stays."""

    def __init__(self, pair: WavePair, sigma: Coefficient) -> None:
        self._pair, self._sigma = pair, sigma

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        return {"absorbed": Field(POINTS, ["absorbed_" + axis for axis in "xyz"[: grid.dimension]])}

    def view(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return {self._pair.strong: u[self._pair.strong].plus_values(-u.absorbed)}

    def rates(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return {
            "absorbed": u[self._pair.strong].values * self._sigma,
            self._pair.weak: u[self._pair.weak] * -self._sigma,
        }
