"""The structure that Maxwell's equations and acoustics have in common."""

import abc
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

from sbpfdec.equations._equation import Equation, Field, State
from sbpfdec.equations._grid import Grid
from sbpfdec.operators._coefficients import Weight
from sbpfdec.operators._forms import Form


class Pair(NamedTuple):
    """strong' = derivative(weak), and inertia · weak' = −adjoint(stiffness · strong)."""

    strong: str
    strong_space: str
    weak: str
    weak_space: str
    derivative: Callable[[Form], Form]
    adjoint: Callable[[Form], Form]


class Medium(NamedTuple):
    stiffness: Weight
    inertia: Weight
    inverse_inertia: Weight


class WaveEquation(Equation):
    """One field that differences advance exactly, and one that their adjoint advances."""

    _pair: ClassVar[Pair]

    @abc.abstractmethod
    def _medium(self, grid: Grid) -> Medium: ...

    @abc.abstractmethod
    def _drives(self, grid: Grid) -> tuple[Form, Form]:
        """What the sources add to strong', and to inertia · weak'."""

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        pair, medium = self._pair, self._medium(grid)
        return {
            pair.strong: Field(pair.strong_space, weight=medium.stiffness),
            pair.weak: Field(pair.weak_space, weight=medium.inertia),
        }

    def rhs(self, u: State, grid: Grid) -> Mapping[str, Form]:
        pair, medium = self._pair, self._medium(grid)
        strong_drive, weak_drive = self._drives(grid)
        force = weak_drive - pair.adjoint(u[pair.strong] * medium.stiffness)
        return {
            pair.strong: pair.derivative(u[pair.weak]) + strong_drive,
            pair.weak: force * medium.inverse_inertia,
        }
