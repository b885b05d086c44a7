"""The structure that Maxwell's equations and acoustics have in common."""

import abc
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.equations.boundaries.boundary_data import Data, Lift, boundary_integral
from sbpfdec.equations.boundaries.conditions import Prescribed
from sbpfdec.equations.boundaries.pml import Stretch, diagonal
from sbpfdec.equations.equation import Equation, Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.materials.dispersion import Dispersion, Oscillator
from sbpfdec.operators.derham.calculus import curl, derivatives, grad, inner, weak_curl, weak_div
from sbpfdec.operators.derham.coefficients import Coefficient, Weight, entry
from sbpfdec.operators.derham.forms import Form, Integral

_LOOK_AHEAD = 1e-4  # of the shortest time between nodes, for the time derivative of data


class Pair(NamedTuple):
    """strong' = sign · d(weak), and inertia · weak' = −sign · d*(stiffness · strong).

    `derivative` names d. `traces` are what users call stiffness · strong and weak.
    """

    strong: str
    strong_space: str
    weak: str
    weak_space: str
    derivative: str
    sign: int
    traces: tuple[str, str]


class Medium(NamedTuple):
    stiffness: Weight
    inertia: Weight
    inverse_inertia: Weight
    conductivity: Coefficient = Coefficient(0.0)
    oscillators: Sequence[Oscillator] = ()


class Physical(NamedTuple):
    """The fields without the layers' stretching, and the weak one with its boundary data."""

    strong: Form
    response: Form  # stiffness · (strong − polarisation), at the nodes
    weak: Form


class WaveEquation(Equation):
    """One field that differences advance exactly, and one that their adjoint advances."""

    _pair: ClassVar[Pair]

    @abc.abstractmethod
    def _medium(self, grid: Grid) -> Medium: ...

    @abc.abstractmethod
    def _drives(self, grid: Grid) -> tuple[Form, Form]:
        """What the sources add to strong', and to inertia · weak'."""

    @abc.abstractmethod
    def _recipe(self, trace: str, x: Coordinates) -> Sequence[Mapping[str, Floats | float]]:
        """Each component of one of the `traces` at `x`, as factors of the fields users give."""

    @abc.abstractmethod
    def _data_names(self, dimension: int) -> Sequence[str]:
        """The fields that boundary data may name."""

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        return self._on(grid).fields

    def rhs(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return self._on(grid).rates(u)

    def energy(self, u: State, grid: Grid) -> Integral:
        return self._on(grid).energy(u)

    def _imposed(self, grid: Grid, t: float) -> Iterator[tuple[str, int, Ints, Floats]]:
        if lift := self._on(grid).lift:
            yield from (("boundary", *part) for part in lift.values(t))

    def _physical(self, u: State, grid: Grid) -> Physical:
        return self._on(grid).physical(u)

    def _on(self, grid: Grid) -> "_Scheme":
        if id(self) not in grid._schemes:
            grid._schemes[id(self)] = _Scheme(self, grid)
        scheme = grid._schemes[id(self)]
        assert isinstance(scheme, _Scheme)
        return scheme


class _Scheme:
    """A wave equation with the media, sources and boundaries of one grid.

    Prescribed values of the weak field enter the rates as they are, and its own values on those
    sides stay zero. The field "boundary" follows the data only so that a state can show them.
    """

    def __init__(self, equation: WaveEquation, grid: Grid) -> None:
        self._equation, self._grid = equation, grid
        pair = self._pair = equation._pair
        medium = self._medium = equation._medium(grid)
        self._terms = derivatives(pair.derivative, grid.dimension)[0].terms
        self._drives = equation._drives(grid)

        is_strong = pair.traces[0] == "E"
        space = pair.strong_space if is_strong else pair.weak_space
        self._poles = Dispersion(space, grid.dimension, medium.conductivity, medium.oscillators)
        self._is_polarized = self._poles.is_present and is_strong
        self._conducts = self._poles.is_present and not is_strong

        self._natural, essential = (self._data(trace) for trace in pair.traces)
        self.lift = Lift(grid.layout, pair.weak_space, essential) if essential else None
        self._absorbing = [side for side, name in grid.boundaries.items() if name == "absorbing"]
        self._stretch = Stretch(
            grid,
            (pair.strong_space, pair.weak_space),
            self._speed,
            self._drives,
            bool(self._conducts or self._natural or self._absorbing),
        )
        self.fields = {
            pair.strong: Field(pair.strong_space, weight=medium.stiffness),
            pair.weak: Field(pair.weak_space, weight=medium.inertia),
            **self._poles.fields,
            **self._stretch.fields,
            **({"boundary": Field(pair.weak_space, continuous=False)} if self.lift else {}),
        }

    def rates(self, u: State) -> dict[str, Form]:
        pair, medium, stretch = self._pair, self._medium, self._stretch
        rates: dict[str, Form] = {}
        weak, local = u[pair.weak], self._drives[1]
        traced = weak + self.lift.form() if self.lift else weak
        derivative = (curl if pair.derivative == "curl" else grad)(
            stretch.integrals(u, traced, rates)
        )
        rates[pair.strong] = derivative * pair.sign + self._drives[0]
        if self.lift:
            rates["boundary"] = self.lift.rate(_LOOK_AHEAD * self._crossing_time())

        flux, response = self._responses(u, stretch.physical(u, u[pair.strong], rates))
        if self._poles.is_present:
            rates |= self._poles.rates(u, weak if self._conducts else response)
        if self._conducts:
            local -= self._poles.current(u, weak)
        if self._absorbing:
            local -= weak * self._impedance()
        signed = [(j, i, axis, sign * pair.sign) for j, i, axis, sign in self._terms]
        for data in self._natural:
            local += boundary_integral(self._grid.layout, data, signed)

        flux = stretch.flux(u, flux, rates)
        adjoint = weak_curl(flux) if pair.derivative == "curl" else -weak_div(flux)
        local = stretch.local_rate(u, weak, local * medium.inverse_inertia, rates)
        rates[pair.weak] = adjoint * -pair.sign * medium.inverse_inertia + local
        return rates

    def energy(self, u: State) -> Integral:
        strong, _, weak = self.physical(u)
        flux, response = self._responses(u, strong)
        terms = [inner(weak, weak * self._medium.inertia), *self._poles.squares(u)]
        if self._is_polarized and self._poles.at_points:
            terms.append(-inner(self._poles.polarization(u), response))
        elif self._is_polarized:
            strong -= self._poles.polarization(u)
        return sum(terms, start=inner(strong, flux)) / 2

    def physical(self, u: State) -> Physical:
        strong, weak = self._stretch.physical(u, u[self._pair.strong], {}), u[self._pair.weak]
        net = strong.values
        if self._is_polarized:
            net -= self._poles.polarization(u).values
        weak = weak + u.boundary if self.lift else weak
        return Physical(strong, net * self._medium.stiffness, weak)

    def _responses(self, u: State, strong: Form) -> tuple[Form, Form]:
        """stiffness · (strong − polarisation) in the space of each of the two."""
        stiffness = self._medium.stiffness
        if self._is_polarized and self._poles.at_points:
            held = self._poles.polarization(u) * stiffness
            return strong * stiffness - held, strong.values * stiffness - held
        if self._is_polarized:
            strong -= self._poles.polarization(u)
        flux = strong * stiffness
        return flux, flux

    def _impedance(self) -> Weight:
        """On absorbing sides: the response of a wave that leaves along the normal."""
        medium = self._medium
        entries = [Coefficient(0.0)] * (1 + max(i for _, i, _, _ in self._terms))
        for j, i, axis, _ in self._terms:
            if surface := self._grid.surface(self._absorbing, axis):
                squared = entry(medium.stiffness, j, j) * entry(medium.inertia, i, i)
                entries[i] += surface * Coefficient(np.sqrt(squared))
        return diagonal(entries)

    def _speed(self) -> Coefficient:
        """The fastest speed of waves along an axis."""
        stiffness, inverse = self._medium.stiffness, self._medium.inverse_inertia
        squares = (entry(stiffness, j, j) * entry(inverse, i, i) for j, i, _, _ in self._terms)
        return Coefficient(np.sqrt(functools.reduce(np.maximum, squares)))

    def _crossing_time(self) -> float:
        layout = self._grid.layout
        spacing = layout.mesh.element_widths.min() / max(one.points for one in layout.operators)
        return float(spacing) / layout.world.max(float(self._speed().array.max()))

    def _data(self, trace: str) -> list[Data]:
        equation, conditions = self._equation, self._grid._conditions
        names = equation._data_names(self._grid.dimension)
        result: list[Data] = []
        for side, one in conditions.items():
            if not isinstance(one, Prescribed) or one.field != trace:
                continue
            sides = [other for other, condition in conditions.items() if condition == one]
            if side == sides[0]:
                function = equation.solutions[one.data] if isinstance(one.data, str) else one.data
                recipe = functools.partial(equation._recipe, trace)
                result.append(Data(repr(one), sides, function, recipe, names))
        return result
