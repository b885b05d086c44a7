"""What the three forms of Maxwell's equations share."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec._arrays import Coordinates, Floats
from sbpfdec.equations._equation import State
from sbpfdec.equations._grid import Grid
from sbpfdec.equations._materials import Material, MaterialSpec
from sbpfdec.equations._wave import Medium, WaveEquation
from sbpfdec.operators._calculus import div
from sbpfdec.operators._forms import Form


class Maxwell(WaveEquation):
    """D' = curl H − J and B' = −curl E − M, with D = ε E and B = μ H. Users see E and B."""

    _electric_axes: ClassVar[tuple[int, ...]]
    _magnetic_axes: ClassVar[tuple[int, ...]]

    def __init__(self, epsilon: MaterialSpec = 1.0, mu: MaterialSpec = 1.0) -> None:
        self._epsilon = Material("epsilon", epsilon, allow_tensor=True)
        self._mu = Material("mu", mu, allow_tensor=True)

    def parameters(self) -> Mapping[str, object]:
        return {"epsilon": self._epsilon.description(), "mu": self._mu.description()}

    def constraints(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return {f"div_{self._pair.strong}": div(u[self._pair.strong])}

    def observables(self, u: State, grid: Grid) -> Mapping[str, Form]:
        strong, weak, medium = u[self._pair.strong], u[self._pair.weak], self._medium(grid)
        if self._pair.strong == "D":
            electric, magnetic = strong.values * medium.stiffness, weak.values * medium.inertia
        else:
            electric, magnetic = weak, strong
        names = _names("E", self._electric_axes) + _names("B", self._magnetic_axes)
        return dict(zip(names, [*electric, *magnetic], strict=True))

    def state_from(self, values: Mapping[str, Floats], x: Coordinates) -> Mapping[str, ArrayLike]:
        if self._pair.strong != "D":
            return values
        state = {}
        for given, stored, axes, material in (
            ("E", "D", self._electric_axes, self._epsilon.at(x)),
            ("B", "H", self._magnetic_axes, self._mu.at(x).inverse()),
        ):
            for i in axes:
                row = [(material.entry(i, j), values[given + "xyz"[j]]) for j in axes]
                terms = [factor * field for factor, field in row if np.any(factor)]
                state[stored + "xyz"[i]] = sum(terms[1:], start=terms[0])
        return state

    def flux(self, u: State, grid: Grid, axis: int) -> Sequence[tuple[Form, Form]]:
        """E × H."""
        strong, weak = u[self._pair.strong].values, u[self._pair.weak].values
        fields = strong * self._medium(grid).stiffness, weak
        electric, magnetic = fields if self._pair.strong == "D" else fields[::-1]
        e = dict(zip(self._electric_axes, electric, strict=True))
        h = dict(zip(self._magnetic_axes, magnetic, strict=True))
        j, k = (axis + 1) % 3, (axis + 2) % 3
        return [(sign * e[a], h[b]) for sign, a, b in ((1, j, k), (-1, k, j)) if a in e and b in h]

    def _drives(self, grid: Grid) -> tuple[Form, Form]:
        pair, names = (
            self._pair,
            (_names("J", self._electric_axes), _names("M", self._magnetic_axes)),
        )
        strong, weak = names if pair.strong == "D" else names[::-1]
        return -grid.source(pair.strong_space, strong), -grid.source(pair.weak_space, weak)

    def _medium(self, grid: Grid) -> Medium:
        electric, magnetic = (self._epsilon, self._electric_axes), (self._mu, self._magnetic_axes)
        strong, weak = (electric, magnetic) if self._pair.strong == "D" else (magnetic, electric)
        return Medium(
            grid.material(strong[0], "tensor", strong[1], inverse=True),
            grid.material(weak[0], "tensor", weak[1]),
            grid.material(weak[0], "tensor", weak[1], inverse=True),
        )


def _names(field: str, axes: tuple[int, ...]) -> list[str]:
    return [field + "xyz"[axis] for axis in axes]
