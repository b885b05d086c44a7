"""An equation's waves in a uniform medium, and the medium at each node.

With the weak field w, and q = α · the strong field, every `Wave` obeys

    ∂t (q / α) = a D w,      ∂t (β w) = −(γ / a) Dᵀ q

for a derivative D and constants a and γ. In Maxwell's equations q and w are E and H, or H and E;
in acoustics they are v and p. Conduction and poles make α and β depend on the frequency.
"""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Bools, Complexes, Floats
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.fields import State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.term import Term
from sbpfdec.equations.wave_pair import WavePair, declared_wave
from sbpfdec.equations.waves.dispersion import Dispersion, response
from sbpfdec.equations.waves.maxwell import Maxwell
from sbpfdec.operators.derham.calculus import intercepted
from sbpfdec.operators.derham.coefficients import entry
from sbpfdec.operators.derham.forms import POINTS, Form, component_kinds
from sbpfdec.operators.kernels import expression as ex

# α and β without dispersion; then the conductivity and the poles' strengths of each term.
Medium: TypeAlias = tuple[float, ...]

SAME = 1e-9  # relative: media that differ by less are one


class Media:
    """Attributes:
    pair: the wave's fields and its derivative.
    a, gamma: the constants above.
    parameters: the entries of a `Medium` at the nodes, each of which broadcasts to them.
    is_isotropic: likewise, where α and β are no tensors.
    dispersions: the terms that make α or β depend on the frequency.
    """

    def __init__(self, equation: Equation, grid: Grid, terms: Sequence[Term], user: str) -> None:
        self.pair = pair = WavePair(equation, grid, user)
        self.equation, self.grid, self.layout = equation, grid, grid.layout
        self.sizes = [len(component_kinds(s, grid.dimension)) for s in self.spaces]
        self.dispersions = [
            term
            for term in terms
            if isinstance(term, Dispersion)
            and (term.field == pair.strong or (term.field, "H1") == (pair.weak, pair.weak_space))
        ]
        weights = [grid.fields[name].weight for name in (pair.strong, pair.weak)]
        materials = [
            material
            for term in self.dispersions
            for material in (term.conductivity, *(pole.material for pole in term.poles))
        ]
        self.parameters = [entry(one, 0, 0) for one in (*weights, *map(grid.material, materials))]
        self.is_isotropic: Bools = np.ones((), dtype=bool)
        for weight, size, first in zip(weights, self.sizes, self.parameters, strict=False):
            for i, j in np.ndindex(size, size):
                gap = np.abs(entry(weight, i, j) - first * (i == j))
                self.is_isotropic = self.is_isotropic & (gap <= SAME * first)
        self.a, self.gamma = self._constants(user)

    @property
    def spaces(self) -> tuple[str, str]:
        return self.pair.strong_space, self.pair.weak_space

    @property
    def names(self) -> list[list[str]]:
        """Those of the components of q and of w."""
        equation, pair = self.equation, self.pair
        if isinstance(equation, Maxwell):
            axes = {"E": equation.electric_axes, "H": equation.magnetic_axes}
            return [[name + "xyz"[k] for k in axes[name]] for name in pair.traces]
        return [
            [name] if space == "H1" else [name + axis for axis in "xyz"[: self.grid.dimension]]
            for name, space in zip(pair.traces, self.spaces, strict=True)
        ]

    def weights(self, medium: Medium, omega: ArrayLike) -> tuple[Complexes, Complexes]:
        """α and β at angular frequencies, for fields that go as exp(−iωt)."""
        w, strengths = np.asarray(omega, complex), iter(medium[2:])
        compliance, inertia = 1 / medium[0] + 0 * w, medium[1] + 0 * w
        for term in self.dispersions:
            added = next(strengths) * 1j / w
            added = added + sum(next(strengths) * response(pole, w) for pole in term.poles)
            if term.field == self.pair.strong:
                compliance = compliance + added
            else:
                inertia = inertia + added
        return 1 / compliance, inertia

    def wavenumber(self, medium: Medium, omega: ArrayLike, across: ArrayLike = 0.0) -> Complexes:
        """Along one direction, if the squares of those `across` it add up to that much. The sign
        is that of a wave which carries energy, or decays, along it."""
        # A trace of growth in time picks the causal root.
        w = np.asarray(omega) + 1e-15j * np.abs(omega)
        alpha, beta = self.weights(medium, w)
        return np.asarray(1j * np.sqrt(across - w**2 * beta / (self.gamma * alpha)))

    def partner(self, alpha: ArrayLike, omega: ArrayLike, k: Complexes, w: Complexes) -> Complexes:
        """q of the plane wave w · exp(i k·x). Components come first."""
        q = np.zeros((self.sizes[0], *np.broadcast(k[0], w[0]).shape), complex)
        for strong, weak, axis, sign in self.pair.terms:
            q[strong] += sign * k[axis] * w[weak]
        return np.asarray(-self.a * np.divide(alpha, omega) * q)

    def flux(self, q: Complexes, w: Complexes, axis: int) -> Floats:
        """The density of the energy flux along `axis`, as Re(Ê × Ĥ*). Components come first."""
        terms = [s * q[i] * w[j].conj() for i, j, along, s in self.pair.terms if along == axis]
        return np.asarray(-np.sign(self.a) * np.sum(terms, axis=0).real)

    def is_other_than(self, medium: Sequence[Floats | float]) -> Bools:
        """Which nodes hold another medium. It broadcasts to them."""
        differs = ~self.is_isotropic
        for values, value in zip(self.parameters, medium, strict=True):
            differs = differs | (np.abs(values - value) > SAME * np.maximum(values, value))
        return np.asarray(differs)

    @functools.cached_property
    def by_element(self) -> Floats:
        """[slot, parameter]: the `Medium` of each element, or NaN if it has several."""
        count = self.layout.count
        firsts = [
            one[(slice(None), *[slice(1)] * (one.ndim - 1))] if one.ndim else one
            for one in self.parameters
        ]
        table = np.column_stack([np.broadcast_to(one.ravel(), count) for one in firsts])
        table[self.anywhere(self.is_other_than(firsts))] = np.nan
        return table

    def anywhere(self, flags: Bools) -> Bools:
        """[slot]: whether any of an element's nodes has the flag."""
        rows = flags.reshape(len(flags) if flags.ndim else 1, -1)
        return np.broadcast_to(rows.any(axis=1), self.layout.count)

    def local_rates(self, u: State, terms: Sequence[Term]) -> list[tuple[str, Form]]:
        """What the equation's rates without derivatives, and these terms, make of `u`."""
        grid = self.marked_grid(None)
        with intercepted(_nothing):
            given = [self.equation.rhs(u, grid), *(term.rates(u, grid) for term in terms)]
        rates = (item for one in given for item in one.items() if isinstance(item[1], Form))
        return [(name, rate) for name, rate in rates if not all(map(ex.is_zero, rate.nodes))]

    def further_physics(self, terms: Sequence[Term]) -> Bools | None:
        """[slot]: where the waves are not those of any `Medium`, since the equation or one of the
        `terms` has rates without a derivative, such as a mass. None if that cannot be told."""
        others = [term for term in terms if term not in self.dispersions]
        rates = self.local_rates(self.marked_state(), others)
        nodes = [node for _, rate in rates for node in rate.nodes]
        if any(map(methods_beyond_rates, others)) or not ex.is_linear(nodes):
            return None
        done: dict[ex.Node, dict[int, Floats]] = {}
        acts = np.zeros(self.layout.count, dtype=bool)
        for bound in (b for node in nodes for b in ex.norms(self.layout, node, done).values()):
            acts |= bound > 0
        return acts

    def marked_state(self) -> State:
        """Fields of zero, but for the wave's two, whose components are unknowns."""
        forms, number = dict(self.zero_state()), 0
        for name in (self.pair.strong, self.pair.weak):
            nodes = [ex.Unknown(n.kinds, number + k) for k, n in enumerate(forms[name].nodes)]
            forms[name] = Form(self.layout, forms[name].space, nodes, conforming=True)
            number += len(nodes)
        return State(forms)

    def marked_grid(self, component: str | None) -> Grid:
        """The grid without its sources. That `component` of them is the unknown −1."""
        grid = copy.copy(self.grid)
        grid.sources = _MarkedSources(self.grid, component)
        return grid

    def zero_state(self) -> State:
        forms = {}
        for name, field in self.grid.fields.items():
            kinds = component_kinds(field.space, self.grid.dimension)
            if field.space == POINTS:
                kinds *= len(field.component_names(name, self.grid.dimension))
            forms[name] = Form(self.layout, field.space, [*map(ex.zero, kinds)], conforming=True)
        return State(forms)

    def _constants(self, user: str) -> tuple[float, float]:
        speed, title = declared_wave(self.equation, user).speed, type(self.equation).__name__

        def mark(name: str, argument: Form, compute: Callable[[Form], Form]) -> Form:
            result = compute(argument)
            marks = [ex.Unknown(node.kinds, -1) for node in result.nodes]
            return Form(self.layout, result.space, marks) if name == self.pair.name else result

        with intercepted(mark):
            rate = self.equation.rhs(self.marked_state(), self.grid)[self.pair.strong]
        a = marked_factor(rate.nodes[0])
        varies = a.ndim > 0 or callable(speed)
        if varies or not a or (speed and any(one.ndim for one in self.parameters[:2])):
            raise ValueError(
                f"{user} needs an equation whose medium is all in the weights of its two fields, "
                f"with a constant times the {self.pair.name} of {self.pair.weak} as the rate of "
                f"{self.pair.strong}; {title} is not written so"
            )
        if isinstance(speed, int | float):
            return float(a), float(speed**2 * self.parameters[1] / self.parameters[0])
        return float(a), 1.0


class _MarkedSources:
    flat_axes = ()

    def __init__(self, grid: Grid, component: str | None) -> None:
        self._grid, self._component = grid, component

    def form(self, space: str, names: tuple[str, ...]) -> Form:
        nodes = [
            ex.Unknown(node.kinds, -1) if name == self._component else ex.zero(node.kinds)
            for name, node in zip(names, self._grid.source(space, names).nodes, strict=True)
        ]
        return Form(self._grid.layout, space, nodes, conforming=True)

    def part(self, form: Form, flat_axes: tuple[int, ...]) -> Form:
        return form


def methods_beyond_rates(term: Term) -> list[str]:
    """The names of those by which a term changes the equation's own rates."""
    methods = ("view", "derivative", "corrections")
    return [name for name in methods if getattr(type(term), name) is not getattr(Term, name)]


def _nothing(name: str, argument: Form, compute: Callable[[Form], Form]) -> Form:
    """Zero, in place of a derivative."""
    zeros = [ex.zero(node.kinds) for node in argument.nodes]
    return compute(Form(argument.layout, argument.space, zeros, conforming=True))


def marked_factor(node: ex.Node) -> Floats:
    """The coefficient with which the unknown −1 enters `node`."""
    if isinstance(node, ex.Sum):
        return np.asarray(sum(map(marked_factor, node.terms), start=0.0))
    if (
        isinstance(node, ex.Map)
        and not any(node.factors)
        and (inner := marked_factor(node.argument)).any()
    ):
        return np.asarray(node.coefficient * inner)
    return np.asarray(float(isinstance(node, ex.Unknown) and node.index == -1))
