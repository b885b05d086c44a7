"""Conduction and poles, as polarizations that each element keeps for itself."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Complexes
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.materials.material import Material, MaterialSpec
from sbpfdec.equations.materials.poles import Pole
from sbpfdec.equations.term import Term
from sbpfdec.operators.derham.calculus import inner
from sbpfdec.operators.derham.coefficients import Coefficient, Weight
from sbpfdec.operators.derham.forms import POINTS, Form, Integral
from sbpfdec.operators.derham.products import as_matrix, is_plain
from sbpfdec.operators.kernels.expression import varies_in_elements


class Dispersion(Term):
    """Adds iσ/ω + Σ χ(ω) to the coefficient that plays the part of ε for one `field`.

    A field in H1 plays the part of E, and its weight that of ε: it is driven by the current −P'.
    A field in Hcurl or Hdiv plays the part of D, and its weight that of 1/ε: the equation sees
    D − P, and D keeps its divergence.

    Each pole is P = c p, with p'' + γ p' + ω₀² p = c E, where c² is its strength. Sharing the
    strength between the two leaves an energy that needs no division by it.

    Args:
        conductivity: σ, as a number, a function of `x` or shapes.
        poles: `Drude` and `Lorentz` poles.
        prefix: begins the names of the term's own fields; by default the field's name.
    """

    def __init__(
        self,
        field: str,
        conductivity: MaterialSpec = 0.0,
        poles: Sequence[Pole] | Pole = (),
        *,
        prefix: str | None = None,
    ) -> None:
        self.field, self._prefix = field, f"{field}_" if prefix is None else prefix
        self.conductivity = Material("conductivity", conductivity, default=0, rule="non_negative")
        given = [poles] if isinstance(poles, Pole) else poles
        if not isinstance(given, list | tuple) or not all(isinstance(p, Pole) for p in given):
            raise TypeError(f"poles must be a list of Drude and Lorentz poles, got {poles!r}")
        self.poles: tuple[Pole, ...] = tuple(given)

    def parameters(self) -> Mapping[str, object]:
        result: dict[str, object] = {"field": self.field}
        if self.conductivity.constant != 0:
            result["conductivity"] = self.conductivity.description()
        if self.poles:
            result["poles"] = [pole.description() for pole in self.poles]
        return result

    def materials(self) -> Mapping[str, Material]:
        """The conductivity and the poles' strengths, where they are not zero."""
        strengths = {f"{p.material.name} of pole {k}": p.material for k, p in enumerate(self.poles)}
        found = {"conductivity": self.conductivity} | strengths
        return {name: material for name, material in found.items() if material.constant != 0}

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        space = grid.fields[checks.choice("Dispersion field", self.field, grid.fields)].space
        if space not in ("H1", "Hcurl", "Hdiv"):
            raise ValueError(f"Dispersion field must be in H1, Hcurl or Hdiv, got one in {space}")
        conductivity, oscillators = _sample(grid, self.conductivity), list(self._oscillators(grid))
        names = [self._conducted] if conductivity and space != "H1" else []
        for name, pole, _ in oscillators:
            names += (
                [f"{name}_J", f"{name}_P"] if pole.resonance or space != "H1" else [f"{name}_J"]
            )
        factors = [conductivity, *(coupling for _, _, coupling in oscillators)]
        # In D's own space P costs less and feels the narrow mass, but it cannot follow a jump.
        is_uneven = any(varies_in_elements(factor.array) for factor in factors)
        if space != "H1" and (is_uneven or _follows_metric(grid, grid.fields[self.field].weight)):
            return {n: Field(POINTS, [n + axis for axis in "xyz"[: grid.dimension]]) for n in names}
        return dict.fromkeys(names, Field(space, continuous=False))

    def view(self, u: State, grid: Grid) -> Mapping[str, Form]:
        total = u[self.field]
        if total.space == "H1":
            return {}
        parts = [u[self._conducted]] if self._conducted in u else []
        parts += [u[f"{name}_P"] * coupling for name, _, coupling in self._oscillators(grid)]
        if not parts:
            return {}
        polarization = sum(parts[1:], start=parts[0])
        at_points = polarization.space == POINTS
        return {self.field: total.plus_values(-polarization) if at_points else total - polarization}

    def rates(self, u: State, grid: Grid) -> Mapping[str, Form]:
        field, weight = u[self.field], grid.fields[self.field].weight
        electric = field if field.space == "H1" else field * weight
        own = [
            name
            for name in (self._conducted, *(f"{n}_J" for n, _, _ in self._oscillators(grid)))
            if name in u
        ]
        if own and u[own[0]].space == POINTS:
            electric = field.values * weight
        current = electric * _sample(grid, self.conductivity)
        rates = {self._conducted: current}
        for name, pole, coupling in self._oscillators(grid):
            velocity = rates[f"{name}_P"] = u[f"{name}_J"]
            rates[f"{name}_J"] = electric * coupling - velocity * pole.gamma
            if pole.resonance:
                rates[f"{name}_J"] -= u[f"{name}_P"] * pole.resonance**2
            current = current + velocity * coupling
        if field.space == "H1":
            rates[self.field] = -current / weight
        return {name: rate for name, rate in rates.items() if name in u}

    def energy(self, u: State, grid: Grid) -> Integral | int:
        total = Integral([])
        for name, pole, _ in self._oscillators(grid):
            total += inner(u[f"{name}_J"], u[f"{name}_J"])
            if pole.resonance:
                total += inner(u[f"{name}_P"], u[f"{name}_P"]) * pole.resonance**2
        return total / 2

    @property
    def _conducted(self) -> str:
        return f"{self._prefix}conduction_P"

    def _oscillators(self, grid: Grid) -> Iterator[tuple[str, Pole, Coefficient]]:
        """The name, the pole and the coupling c of each pole that is present."""
        for k, pole in enumerate(self.poles):
            if coupling := (_sample(grid, pole.material) * pole.scale) ** 0.5:
                yield f"{self._prefix}pole{k}", pole, coupling


def response(pole: Pole, omega: ArrayLike) -> Complexes:
    """χ(ω) of a pole with the strength 1."""
    w = np.asarray(omega, dtype=np.complex128)
    denominator = pole.resonance**2 - w**2 - 1j * pole.gamma * w
    return np.asarray(pole.scale / np.where(denominator == 0, 1e-16 * pole.scale, denominator))


def _follows_metric(grid: Grid, weight: Weight) -> bool:
    """Whether, in some curved element, E is no multiple of D and so leaves its space."""
    return grid.layout.world.any(not is_plain(grid.layout, as_matrix(weight, grid.dimension)))


def _sample(grid: Grid, material: Material) -> Coefficient:
    values = grid.material(material)
    assert isinstance(values, Coefficient)
    return values
