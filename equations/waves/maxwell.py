"""What the three forms of Maxwell's equations share."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.materials.dispersion import Oscillator
from sbpfdec.equations.materials.material import Material, MaterialSpec
from sbpfdec.equations.materials.poles import Pole
from sbpfdec.equations.waves.wave import Medium, WaveEquation
from sbpfdec.operators.derham.calculus import div
from sbpfdec.operators.derham.coefficients import Coefficient, Tensor, Weight, entry
from sbpfdec.operators.derham.forms import Form
from sbpfdec.operators.kernels.expression import varies_in_elements


class Maxwell(WaveEquation):
    """D' = curl H − J and B' = −curl E − M, with D = ε E + P and B = μ H. Users see E and B."""

    _electric_axes: ClassVar[tuple[int, ...]]
    _magnetic_axes: ClassVar[tuple[int, ...]]

    def __init__(
        self,
        epsilon: MaterialSpec = 1.0,
        mu: MaterialSpec = 1.0,
        conductivity: MaterialSpec = 0.0,
        poles: Sequence[Pole] | Pole = (),
    ) -> None:
        """Each material is a number, a function of `x` or shapes; ε and μ may be tensors.

        `conductivity` and the `Drude` and `Lorentz` poles add iσ/ω + Σ χ(ω) to `epsilon`.
        """
        self._epsilon = Material("epsilon", epsilon, allow_tensor=True)
        self._mu = Material("mu", mu, allow_tensor=True)
        self._conductivity = Material("conductivity", conductivity, default=0, rule="non_negative")
        self._poles = [poles] if isinstance(poles, Pole) else poles
        if not isinstance(self._poles, list | tuple) or not all(
            isinstance(pole, Pole) for pole in self._poles
        ):
            raise TypeError(f"poles must be a list of Drude and Lorentz poles, got {poles!r}")
        self._poles = tuple(self._poles)

    def parameters(self) -> Mapping[str, object]:
        result = {"epsilon": self._epsilon.description(), "mu": self._mu.description()}
        if self._conductivity.constant != 0:
            result["conductivity"] = self._conductivity.description()
        if self._poles:
            result["poles"] = [pole.description() for pole in self._poles]
        return result

    def constraints(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return {f"div_{self._pair.strong}": div(u[self._pair.strong])}

    def observables(self, u: State, grid: Grid) -> Mapping[str, Form]:
        strong, response, weak = self._physical(u, grid)
        if self._pair.strong == "D":
            electric, magnetic = response, weak.values * self._medium(grid).inertia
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
        fields = self._physical(u, grid)[1:]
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
        inertia = grid.material(weak[0], "tensor", weak[1])
        if grid.dimension == 3:
            _check_edge_mass(inertia)
        return Medium(
            grid.material(strong[0], "tensor", strong[1], inverse=True, _space="Hdiv"),
            inertia,
            grid.material(weak[0], "tensor", weak[1], inverse=True),
            _scalar(grid, self._conductivity),
            [
                Oscillator((_scalar(grid, p._strength) * p._scale) ** 0.5, p._omega0, p.gamma)
                for p in self._poles
            ],
        )

    def _recipe(self, trace: str, x: Coordinates) -> Sequence[Mapping[str, Floats | float]]:
        if trace == "E":
            return [{name: 1.0} for name in _names("E", self._electric_axes)]
        inverse, axes = self._mu.at(x).inverse(), self._magnetic_axes
        return [
            {"H" + "xyz"[i]: 1.0, **{"B" + "xyz"[j]: inverse.entry(i, j) for j in axes}}
            for i in axes
        ]

    def _data_names(self, dimension: int) -> Sequence[str]:
        electric, magnetic = self._electric_axes, self._magnetic_axes
        return _names("E", electric) + _names("B", magnetic) + _names("H", magnetic)


def _scalar(grid: Grid, material: Material) -> Coefficient:
    values = grid.material(material)
    assert isinstance(values, Coefficient)
    return values


def _check_edge_mass(mu: Weight) -> None:
    """Otherwise the mass of H could not be inverted element by element."""
    if any(varies_in_elements(entry(mu, i, i)) for i in range(3)):
        raise ValueError(
            "mu must be constant within each element in 3D, but varies inside one; put its jumps "
            "on element faces, as TreeMesh.from_edges allows"
        )
    if isinstance(mu, Tensor) and any(mu[i, i - 1] for i in range(3)):
        raise ValueError("mu must be diagonal in 3D, but has entries off the diagonal")


def _names(field: str, axes: tuple[int, ...]) -> list[str]:
    return [field + "xyz"[axis] for axis in axes]
