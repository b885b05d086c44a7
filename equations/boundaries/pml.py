"""Perfectly matched layers, as the same Galerkin scheme in complex coordinates.

Direction a is stretched by s = 1 + σ(x_a) / (α + ∂t). Differences of the integrals along the
stretched directions stay what they were, so the strong field keeps its divergence. Only the
masses change: they are multiplied by s along a component's L axes (point values), and divided by
s along its H axes (integrals). Each factor of s takes one auxiliary field.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sbpfdec.core import checks
from sbpfdec.equations.boundaries.layer import Layer, damping, interior, is_aligned, layers_along
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.term import Term
from sbpfdec.equations.wave_pair import WavePair, without_derivatives
from sbpfdec.meshes.mesh import SIDES
from sbpfdec.operators.derham.coefficients import Coefficient, Scalar, Tensor, diagonal
from sbpfdec.operators.derham.forms import POINTS, Form, component_kinds
from sbpfdec.operators.kernels import expression as ex


@dataclass(frozen=True)
class PML(Layer):
    """A perfectly matched layer, which takes up the last `thickness` of the domain at its side.

    Args:
        reflection: the amplitude that returns from the wall behind the layer at normal
            incidence, apart from the error of the discretization. It sets the damping.
        alpha: the angular frequency below which the layer stretches space instead of damping.
        wall: the condition behind the layer. By default the one that constrains no field.
    """

    thickness: float
    reflection: float = 1e-6
    alpha: float = 0.0
    wall: str | None = None

    stretches = True

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["alpha"] = checks.non_negative("PML alpha", self.alpha)

    @classmethod
    def terms(cls, sides: Mapping[str, Self], equation: Equation, grid: Grid) -> Sequence[Term]:
        return [Stretch(WavePair(equation, grid, "PML"), sides, grid)]


class Stretch(Term):
    """All of a grid's perfectly matched layers.

    The state holds the stretched strong field and the physical weak field. The equation sees
    physical fields, and its sources are physical, so a plane wave passes along a layer unchanged.

    Attributes:
        sigma, alpha: those of s, for each stretched direction.
    """

    def __init__(self, pair: WavePair, sides: Mapping[str, PML], grid: Grid) -> None:
        self._pair = pair
        layers = {k: found for k in range(grid.dimension) if (found := layers_along(sides, k))}
        self.sigma = {k: damping(grid, k, found, pair.fastest) for k, found in layers.items()}
        self.alpha = {axis: _shift(grid, sides, axis) for axis in layers}
        self._strong_kinds = component_kinds(pair.strong_space, grid.dimension)
        weak_kinds = component_kinds(pair.weak_space, grid.dimension)
        # Level k holds each weak component's k-th stretched L axis.
        chains = [[axis for axis in layers if kinds[axis] == "L"] for kinds in weak_kinds]
        self._levels = [
            [chain[k] if k < len(chain) else None for chain in chains]
            for k in range(max(map(len, chains)))
        ]
        self._along = [kinds.find("H") for kinds in weak_kinds]
        self._flat = [axes for axes in grid.sources.flat_axes if set(axes) & set(layers)]
        # In curved elements no component of the space points along an axis. The same formulas
        # then hold for the physical components, point by point.
        self._at_points = not all(
            is_aligned(grid.layout.mesh, axis, *entry)
            for axis, found in layers.items()
            for entry in found.items()
        )
        if self._at_points and pair.weak_space != "H1":
            raise ValueError(
                "a PML for a vector field in 3D must lie in boxes, or in elements extruded along "
                "its normal, but this one reaches other curved elements; give fitted_mesh a frame "
                "as thick as the layer, or use Absorber"
            )
        self._one = {k: self._inside([k]) if grid.layout.geometry else 1.0 for k in layers}
        # What `view` and `derivative` leave for `corrections`.
        self._rates: dict[str, Form] = {}
        self._arguments: dict[str, Form] = {}

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        pair = self._pair
        strong, weak = (Field(s, continuous=False) for s in (pair.strong_space, pair.weak_space))
        fields = {_name("strong", axis): strong for axis in self.sigma} | {"pml_deposit": strong}
        fields |= {f"pml_weak{k}": weak for k in range(len(self._levels))} | {"pml_along": weak}
        for flat in self._flat:
            fields[_name("deposit", *flat)] = strong
            for axis in self._stretched(flat):
                fields[_name(f"strong_source{axis}", *flat)] = strong
                fields[_name(f"weak_source{axis}", *flat)] = weak
        for name in [name for name, field in fields.items() if field is strong and self._at_points]:
            fields[name] = Field(POINTS, [name + axis for axis in "xyz"[: grid.dimension]])
        return fields

    def view(self, u: State, grid: Grid) -> Mapping[str, Form]:
        """The strong field divided by s along its H axes. That applies to what derivatives have
        added to it, and not to the rest, such as a source's charge: the deposit."""
        self._rates, self._arguments = {}, {}
        strong = u[self._pair.strong] - u.pml_deposit
        for axis in self.sigma:
            name = _name("strong", axis)
            strong = strong - u[name] * self._where(axis, "H", self._one[axis])
            self._rates[name] = self._damped(strong, axis) - u[name] * self.alpha[axis]
        strong += u.pml_deposit
        for flat in self._flat:
            strong -= self._thinned(u, "strong", flat, u[_name("deposit", *flat)])
        return {self._pair.strong: strong}

    def derivative(
        self, name: str, argument: Form, proceed: Callable[[Form], Form], u: State, grid: Grid
    ) -> Form:
        pair = self._pair
        pair.require(name, argument, self._arguments.get(name))
        self._arguments[name] = argument
        if name == pair.name:
            # Neighbours that share an edge have the same σ along it, so they still agree.
            stretched = (argument + u.pml_along).nodes
            return proceed(Form(grid.layout, argument.space, stretched, argument.is_conforming))
        for axis in self.sigma:
            argument = argument + u[_name("strong", axis)] * self._where(axis, "L", self._one[axis])
        return proceed(argument)

    def corrections(self, rates: Mapping[str, Form], u: State, grid: Grid) -> Mapping[str, Form]:
        pair, added = self._pair, self._rates
        self._check(rates)
        flux = self._arguments[pair.adjoint].into(pair.strong_space)
        for axis, sigma in self.sigma.items():
            name = _name("strong", axis)
            added[name] += flux * self._where(axis, "L", sigma)
            flux = flux + u[name] * self._where(axis, "L", self._one[axis])
        sigma_along, alpha = (_chosen(values, self._along) for values in (self.sigma, self.alpha))
        added["pml_along"] = self._arguments[pair.name] * sigma_along - u.pml_along * alpha

        deposited, local = (without_derivatives(rates[name]) for name in (pair.strong, pair.weak))
        h_axes = [[axis for axis, kind in enumerate(k) if kind == "H"] for k in self._strong_kinds]
        added["pml_deposit"] = deposited * diagonal([self._inside(axes) for axes in h_axes])
        loss = local * 0.0
        for flat in self._flat:
            source = grid.sources.part(deposited, flat)
            added[_name("deposit", *flat)] = source * self._inside(flat)
            loss += self._thinned(u, "weak", flat, grid.sources.part(local, flat))
        # The weak rate less its local terms is multiplied by s along one L axis after another.
        for k, axes in enumerate(self._levels):
            name, sigma_k = f"pml_weak{k}", _chosen(self.sigma, axes)
            excess = u[pair.weak] * sigma_k - u[name]
            added[name] = (local - loss) * sigma_k + excess * _chosen(self.alpha, axes)
            loss += excess
        return added | {pair.weak: -loss}

    def _damped(self, strong: Form, axis: int) -> Form:
        """σ times the components that are integrals along `axis`. Where the mass is diagonal, as
        in Yee's scheme, each interval takes its mean of σ, so that the product is diagonal too."""
        sigma, mass = self.sigma[axis].array, strong.layout.lines[axis].matrix(("mass",))
        if self._at_points or np.count_nonzero(mass) > len(mass) or not ex.varies(sigma, axis):
            return strong * self._where(axis, "H", self.sigma[axis])
        means = (np.delete(sigma, 0, axis + 1) + np.delete(sigma, -1, axis + 1)) / 2
        nodes = [ex.scaled(n, means if n.kinds[axis] == "H" else 0.0) for n in strong.nodes]
        return Form(strong.layout, strong.space, nodes)

    def _thinned(self, u: State, field: str, flat: tuple[int, ...], source: Form) -> Form:
        """What a `source` loses when it is divided by s along its `flat` axes, as a delta function
        is by a change of coordinates. This matters for a source on or beside a layer's edge."""
        lost = source * 0.0
        for axis in self._stretched(flat):
            name = _name(f"{field}_source{axis}", *flat)
            lost += u[name]
            rest = source - lost
            damped = rest * self.sigma[axis]
            if field == "strong":
                damped = self._damped(rest, axis) + rest * self._where(axis, "L", self.sigma[axis])
            self._rates[name] = damped - u[name] * self.alpha[axis]
        return lost

    def _check(self, rates: Mapping[str, Form]) -> None:
        pair = self._pair
        others = [
            name
            for name, rate in rates.items()
            if name not in (pair.strong, pair.weak)
            and without_derivatives(rate).nodes != rate.nodes
        ]
        if len(self._arguments) < 2 or others:
            raise ValueError(
                f"PML needs {pair.name} in the rate of {pair.strong}, {pair.adjoint} in that of "
                f"{pair.weak}, and no derivative elsewhere, got "
                + (f"one in the rate of {others[0]}" if others else "rates without them")
            )

    def _stretched(self, axes: Sequence[int]) -> list[int]:
        return [axis for axis in axes if axis in self.sigma]

    def _inside(self, axes: Sequence[int]) -> Coefficient:
        """1 in the elements that are stretched along any of `axes`, and 0 elsewhere."""
        sigma = sum((self.sigma[axis] for axis in self._stretched(axes)), Coefficient(0.0)).array
        return Coefficient(np.sign(sigma.max(axis=tuple(range(1, sigma.ndim)), keepdims=True)))

    def _where(self, axis: int, kind: str, value: Scalar) -> Tensor:
        return diagonal([value if kinds[axis] == kind else 0.0 for kinds in self._strong_kinds])


def _chosen(by_axis: Mapping[int, Coefficient], axes: Sequence[int | None]) -> Tensor:
    return diagonal([0.0 if axis is None else by_axis.get(axis, 0.0) for axis in axes])


def _name(field: str, *axes: int) -> str:
    return f"pml_{field}_{''.join('xyz'[axis] for axis in axes)}_"


def _shift(grid: Grid, sides: Mapping[str, PML], axis: int) -> Coefficient:
    alphas = [sides[side].alpha for side in SIDES[axis] if side in sides]
    if len(set(alphas)) == 1:
        return Coefficient(alphas[0])
    lower, upper = interior(grid.layout.mesh, sides)
    middle = (lower[axis] + upper[axis]) / 2
    return grid.coefficient(lambda x: np.where(x[axis] < middle, alphas[0], alphas[1]))
