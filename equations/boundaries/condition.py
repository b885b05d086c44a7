"""`BoundaryCondition`: a condition that needs more than a name."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self, TypeAlias

from sbpfdec.equations.equation import Equation
from sbpfdec.equations.fields import State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.term import Term, public_attributes
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.derham.forms import Form

NATURAL = "natural"  # the name of a side on which no field vanishes, if the equation has none


class BoundaryCondition:
    """One of the equation's named conditions, plus terms on or near the side.

    Most subclasses define just `rates`. Their public attributes are their parameters.
    """

    # Whether its terms change the coordinates, and so must enclose all other terms.
    stretches: ClassVar[bool] = False

    def __repr__(self) -> str:
        public = (f"{name}={value!r}" for name, value in public_attributes(self).items())
        return f"{type(self).__name__}({', '.join(public)})"

    def checked(self, side: str, mesh: Mesh, equation: Equation) -> Self:
        """This condition with any defaults filled in, if it suits the side and the equation."""
        return self

    def plain_name(self, equation: Equation) -> str:
        """The named condition underneath: by default the one that constrains no field."""
        names = (name for name, fields in equation.boundaries.items() if not fields)
        return next((name for name in names if name != "absorbing"), NATURAL)

    def vanishing(self, equation: Equation) -> Sequence[str]:
        """The fields whose trace is held at zero."""
        return vanishing_fields(equation, self.plain_name(equation))

    def rates(self, u: State, grid: Grid, side: str) -> Mapping[str, Form]:
        """What it adds to the rates, usually as multiples of `grid.surface(side)`."""
        return {}

    @classmethod
    def terms(cls, sides: Mapping[str, Self], equation: Equation, grid: Grid) -> Sequence[Term]:
        """The terms for all the `sides` that have a condition of this class."""
        return [_SideTerm(condition, side) for side, condition in sides.items()]


Condition: TypeAlias = str | BoundaryCondition


def vanishing_fields(equation: Equation, name: str) -> Sequence[str]:
    """The fields whose trace is zero under a named condition."""
    fields = equation.boundaries.get(name, ())
    return [fields] if isinstance(fields, str) else fields


class _SideTerm(Term):
    def __init__(self, condition: BoundaryCondition, side: str) -> None:
        self.condition, self.side = condition, side

    def rates(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return self.condition.rates(u, grid, self.side)
