"""Sides on which a field is given."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.boundaries.boundary_data import Data, Lift, boundary_integral
from sbpfdec.equations.boundaries.condition import BoundaryCondition, vanishing_fields
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.fields import Field, KnownField, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.materials.material import function_name
from sbpfdec.equations.term import Term
from sbpfdec.equations.wave_pair import WavePair, declared_wave
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.derham.forms import Form

_LOOK_AHEAD = 1e-4  # of the shortest time between nodes, for the time derivative of data


@dataclass(frozen=True, repr=False)
class Prescribed(BoundaryCondition):
    """A side on which one field is given.

    Args:
        field: "E" or "H" for the tangential part of that field; in acoustics "p" for the
            pressure, or "v" for the normal velocity; otherwise one of the `Wave`'s two fields.
        data: `f(x, t)` as for an initial condition, or the name of one of the equation's
            solutions. H may be given as Hx, Hy, Hz, or as Bx, By, Bz.
    """

    field: str
    data: Callable[[Coordinates, float], Mapping[str, ArrayLike]] | str

    def __post_init__(self) -> None:
        if not (callable(self.data) or isinstance(self.data, str)):
            raise TypeError(
                f"Prescribed data must be a function f(x, t) or a solution's name, "
                f"got {self.data!r}"
            )

    def __repr__(self) -> str:
        data = repr(self.data) if isinstance(self.data, str) else function_name(self.data)
        return f"Prescribed({self.field!r}, {data})"

    def checked(self, side: str, mesh: Mesh, equation: Equation) -> Self:
        field = checks.choice("Prescribed field", self.field, sorted(_traces(equation)))
        if isinstance(self.data, str):
            return type(self)(field, checks.choice("solution", self.data, equation.solutions))
        return type(self)(field, self.data)

    def plain_name(self, equation: Equation) -> str:
        held = set(self.vanishing(equation))
        walls = (n for n in equation.boundaries if held & set(vanishing_fields(equation, n)))
        return next(walls, super().plain_name(equation))

    def vanishing(self, equation: Equation) -> Sequence[str]:
        is_essential = self.field == _traces(equation)[1]
        return [declared_wave(equation, "Prescribed").weak] if is_essential else []

    @classmethod
    def terms(cls, sides: Mapping[str, Self], equation: Equation, grid: Grid) -> Sequence[Term]:
        pair = WavePair(equation, grid, "Prescribed")
        names = data_names(equation, grid)
        data: dict[str, list[Data]] = {trace: [] for trace in pair.traces}
        for side, one in sides.items():
            alike = [other for other, condition in sides.items() if condition == one]
            if side == alike[0]:
                function = equation.solutions[one.data] if isinstance(one.data, str) else one.data
                factors = functools.partial(_factors, equation, grid.fields, one.field)
                data[one.field].append(Data(repr(one), alike, function, factors, names))
        natural, essential = data.values()
        terms: list[Term] = [_NaturalData(pair, natural)] if natural else []
        return [*terms, _EssentialData(pair, essential, grid)] if essential else terms


def data_names(equation: Equation, grid: Grid) -> list[str]:
    """The values that boundary data may name."""
    x = grid.layout.coordinates(slice(0, 1))
    factors = (_factors(equation, grid.fields, trace, x) for trace in _traces(equation))
    names = [name for components in factors for component in components for name in component]
    others = (f.component_names(name, grid.dimension) for name, f in grid.fields.items())
    is_default = not equation.trace_factors(_traces(equation)[0], x)
    return list(dict.fromkeys([n for own in others for n in own] if is_default else names))


def _traces(equation: Equation) -> tuple[str, str]:
    wave = declared_wave(equation, "Prescribed")
    return wave.traces or (wave.strong, wave.weak)


def _factors(
    equation: Equation, fields: Mapping[str, Field], trace: str, x: Coordinates
) -> Sequence[Mapping[str, Floats | float]]:
    wave = declared_wave(equation, "Prescribed")
    name = wave.strong if trace == _traces(equation)[0] else wave.weak
    own = [{component: 1.0} for component in fields[name].component_names(name, len(x))]
    return equation.trace_factors(trace, x) or own


class _NaturalData(Term):
    """Supplies the boundary term of the weak derivative's integration by parts."""

    def __init__(self, pair: WavePair, data: Sequence[Data]) -> None:
        self._pair, self._data = pair, data

    def derivative(
        self, name: str, argument: Form, proceed: Callable[[Form], Form], u: State, grid: Grid
    ) -> Form:
        result = proceed(argument)
        for data in self._data if name == self._pair.adjoint else ():
            boundary = boundary_integral(grid.layout, data, self._pair.derivative)
            result += -boundary if name == "weak_curl" else boundary
        return result


class _EssentialData(Term):
    """The weak field's own values stay zero on the sides, and the data are added to it."""

    def __init__(self, pair: WavePair, data: Sequence[Data], grid: Grid) -> None:
        layout, self._weak = grid.layout, pair.weak
        lift = Lift(layout, pair.weak_space, data)
        spacing = layout.mesh.element_widths.min() / max(one.points for one in layout.operators)
        crossing = float(spacing) / layout.world.max(float(pair.fastest.array.max()))
        self._field = KnownField(
            pair.weak_space,
            continuous=False,
            exact=lift.form(),
            rate=lift.rate(_LOOK_AHEAD * crossing),
            entries=lift.values,
        )

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        return {"boundary": self._field}

    def view(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return {self._weak: u[self._weak] + u.boundary}

    def rates(self, u: State, grid: Grid) -> Mapping[str, Form]:
        # In curved elements the mass matrix ties a vector's values on a side to its normal ones.
        is_coupled = grid.layout.geometry and self._field.space != "H1"
        return {self._weak: -self._field.rate} if is_coupled else {}
