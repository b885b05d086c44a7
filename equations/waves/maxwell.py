"""What the three forms of Maxwell's equations share: the medium, and what users give and see."""

import abc
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.fields import State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.materials.material import Material, MaterialSpec
from sbpfdec.equations.materials.measured.separation import separate_media
from sbpfdec.equations.materials.poles import Pole
from sbpfdec.equations.term import Term
from sbpfdec.equations.waves.dispersion import Dispersion
from sbpfdec.operators.derham.coefficients import Weight
from sbpfdec.operators.derham.forms import Form


class Maxwell(Equation):
    """∂t D = curl H − J and ∂t B = −curl E − M, with D = ε E + P and B = μ H. Users see E and B.

    Attributes:
        electric_axes, magnetic_axes: the directions in which E and H have components.
        electric_unknown: the field of the state that conductivity and poles act on.
        dispersion: those two, as a term.
        media: the measured media in `epsilon`.
    """

    electric_axes: ClassVar[tuple[int, ...]]
    magnetic_axes: ClassVar[tuple[int, ...]]
    electric_unknown: ClassVar[str] = "D"

    def __init__(
        self,
        epsilon: MaterialSpec = 1.0,
        mu: MaterialSpec = 1.0,
        conductivity: MaterialSpec = 0.0,
        poles: Sequence[Pole] | Pole = (),
    ) -> None:
        """Each material is a number, a function of `x` or shapes; ε and μ may be tensors.

        `conductivity` and the `Drude` and `Lorentz` poles add iσ/ω + Σ χ(ω) to `epsilon`. A
        measured medium, such as `media["gold"]`, may stand for any number in `epsilon`.
        """
        epsilon, fitted, self.media, largest = separate_media(epsilon)
        self._epsilon = Material("epsilon", epsilon, allow_tensor=True)
        self._largest = Material("epsilon", largest, allow_tensor=True) if fitted else None
        if fitted:
            poles = [*fitted, *(poles if isinstance(poles, Sequence) else [poles])]
        self._mu = Material("mu", mu, allow_tensor=True)
        self.dispersion = Dispersion(self.electric_unknown, conductivity, poles, prefix="")

    @abc.abstractmethod
    def nodal_fields(self, u: State, grid: Grid) -> tuple[Form, Form, Form]:
        """The point values of E, H and B."""

    def permittivity(self, grid: Grid) -> Weight:
        """ε, for a field with the components of E."""
        return grid.material(self._epsilon, "tensor", self.electric_axes)

    def permeability(self, grid: Grid) -> Weight:
        """μ, for a field with the components of H."""
        return grid.material(self._mu, "tensor", self.magnetic_axes)

    def inverse_permittivity(self, grid: Grid) -> Weight:
        """ε⁻¹, for D in H(div)."""
        return grid.material(self._epsilon, "tensor", self.electric_axes, True, "Hdiv")

    def inverse_permeability(self, grid: Grid) -> Weight:
        """μ⁻¹, for B in H(div)."""
        return grid.material(self._mu, "tensor", self.magnetic_axes, True, "Hdiv")

    def added_terms(self, grid: Grid) -> Sequence[Term]:
        return [self.dispersion]

    def parameters(self) -> Mapping[str, object]:
        losses = {k: v for k, v in self.dispersion.parameters().items() if k != "field"}
        return {"epsilon": self._epsilon.description(), "mu": self._mu.description()} | losses

    def materials(self) -> Mapping[str, Material]:
        return {**super().materials(), "epsilon": self._epsilon, **self.dispersion.materials()}

    def refractive_index(self, x: Coordinates) -> Floats:
        epsilon, mu = (self._largest or self._epsilon).at(x), self._mu.at(x)
        pairs = [(i, j) for i in self.electric_axes for j in self.magnetic_axes if i != j]
        squares = np.broadcast_arrays(*(epsilon.entry(i, i) * mu.entry(j, j) for i, j in pairs))
        return np.asarray(np.sqrt(np.max(squares, axis=0)))

    def observables(self, u: State, grid: Grid) -> Mapping[str, Form]:
        E, _, B = self.nodal_fields(u, grid)
        names = _names("E", self.electric_axes) + _names("B", self.magnetic_axes)
        return dict(zip(names, [*E, *B], strict=True))

    def state_from(self, values: Mapping[str, Floats], x: Coordinates) -> Mapping[str, ArrayLike]:
        if self.electric_unknown != "D":
            return values
        state: dict[str, Floats] = {}
        for given, stored, axes, material in (
            ("E", "D", self.electric_axes, self._epsilon),
            ("B", "H", self.magnetic_axes, self._mu),
        ):
            if material.constant == 1:
                state |= {stored + "xyz"[i]: values[given + "xyz"[i]] for i in axes}
                continue
            tensor = material.at(x).inverse() if material is self._mu else material.at(x)
            for i in axes:
                row = [(tensor.entry(i, j), values[given + "xyz"[j]]) for j in axes]
                terms = [factor * field for factor, field in row if factor.any()]
                state[stored + "xyz"[i]] = sum(terms[1:], start=terms[0])
        return state

    def flux(self, u: State, grid: Grid, axis: int) -> Sequence[tuple[Form, Form]]:
        """E × H."""
        electric, magnetic, _ = self.nodal_fields(u, grid)
        E = dict(zip(self.electric_axes, electric, strict=True))
        H = dict(zip(self.magnetic_axes, magnetic, strict=True))
        j, k = (axis + 1) % 3, (axis + 2) % 3
        return [(sign * E[a], H[b]) for sign, a, b in ((1, j, k), (-1, k, j)) if a in E and b in H]

    def trace_factors(self, trace: str, x: Coordinates) -> Sequence[Mapping[str, Floats | float]]:
        if trace == "E":
            return [{name: 1.0} for name in _names("E", self.electric_axes)]
        inverse, axes = self._mu.at(x).inverse(), self.magnetic_axes
        return [
            {"H" + "xyz"[i]: 1.0, **{"B" + "xyz"[j]: inverse.entry(i, j) for j in axes}}
            for i in axes
        ]

    def plane_wave(
        self, x: Coordinates, axis: int, sign: int, polarization: Sequence[float] | None
    ) -> Mapping[str, Floats]:
        """J = n × H and M = E × n, from the fields of the wave that travels along n."""
        across = [(axis + 1) % 3, (axis + 2) % 3]
        possible = [k for k in sorted(across) if k in self.electric_axes]
        vector = np.array(polarization or np.eye(3)[possible[0]])
        if np.delete(vector, possible).any() or (len(possible) > 1 and not polarization):
            raise ValueError(
                f"PlaneWave polarization must be along {' or '.join('xyz'[a] for a in possible)} "
                f"for {type(self).__name__} and the direction {'-+'[sign > 0]}{'xyz'[axis]}, "
                f"got {polarization}"
            )
        turn = sign * np.array([[0.0, -1.0], [1.0, 0.0]])  # n ×
        # Across n, E' = −a ∂(H × n) and (H × n)' = −b ∂E, so H × n = a⁻¹ √(ab) E.
        a = _inverse_block(self._epsilon, x, across)
        b = turn @ _inverse_block(self._mu, x, across) @ turn.T
        electric = -np.linalg.solve(a, _square_root(a @ b)) @ vector[across]
        magnetic = -turn @ vector[across]
        return {
            name + "xyz"[k]: sheet[..., i]
            for name, sheet in (("J", electric), ("M", magnetic))
            for i, k in enumerate(across)
        }


def _inverse_block(material: Material, x: Coordinates, axes: list[int]) -> Floats:
    return material.at(x).inverse().as_tensor()[..., axes, :][..., axes]


def _square_root(matrices: Floats) -> Floats:
    """Of 2 × 2 matrices with positive eigenvalues, by the Cayley–Hamilton theorem."""
    root = np.sqrt(np.linalg.det(matrices))[..., None, None]
    trace = np.linalg.trace(matrices)[..., None, None]
    return np.asarray((matrices + root * np.eye(2)) / np.sqrt(trace + 2 * root))


def _names(field: str, axes: tuple[int, ...]) -> list[str]:
    return [field + "xyz"[axis] for axis in axes]
