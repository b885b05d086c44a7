"""The interface through which every equation, built in or not, is written."""

import abc
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.equations.grid import Grid
from sbpfdec.operators.derham.calculus import inner
from sbpfdec.operators.derham.coefficients import Tensor, Weight, is_scalar
from sbpfdec.operators.derham.forms import POINTS, SPACES, Form, Integral, component_kinds

FieldFunction: TypeAlias = Callable[[Coordinates, float], Mapping[str, ArrayLike]]


@dataclass(frozen=True)
class Field:
    """One unknown of an equation.

    Args:
        space: "H1", "Hcurl", "Hdiv", "L2", or "points" for each element's own nodal values.
        components: their names. By default a scalar has the field's name, and a vector that
            name followed by x, y and z. "points" has as many components as are named.
        weight: the coefficient of the field's mass matrix: w in the energy ½ ∫ w |u|². If the
            rate is a weak derivative divided by a coefficient, that coefficient goes here.
        continuous: False lets neighbouring elements disagree, as auxiliary fields may.
    """

    space: str
    components: Sequence[str] | None = None
    weight: Weight = 1.0
    continuous: bool = True

    def __post_init__(self) -> None:
        vars(self)["space"] = checks.choice("space", self.space, (*SPACES, POINTS))
        if isinstance(self.components, str):
            vars(self)["components"] = (self.components,)
        if not (isinstance(self.weight, Tensor) or is_scalar(self.weight)):
            raise TypeError(
                f"weight must be a number, or come from grid.coefficient, got {self.weight!r}"
            )

    def _names(self, name: str, dimension: int) -> tuple[str, ...]:
        if self.components is None:
            is_vector = self.space in ("Hcurl", "Hdiv")
            return tuple(name + axis for axis in "xyz"[:dimension]) if is_vector else (name,)
        count = len(component_kinds(self.space, dimension))
        if self.space != POINTS and len(self.components) != count:
            raise ValueError(
                f"the field {name!r} in {self.space} has {count} component(s) in {dimension}D, "
                f"got the names {self.components!r}"
            )
        return tuple(self.components)


class State(Mapping[str, Form]):
    """The fields of an equation, as `u.E` or `u["E"]`."""

    def __init__(self, forms: Mapping[str, Form], fields: Mapping[str, Field]) -> None:
        self._forms, self._fields = dict(forms), fields

    def __getattr__(self, name: str) -> Form:
        if name not in vars(self).get("_forms", ()):
            raise AttributeError(checks.unknown("field", name, vars(self).get("_forms", ())))
        return self._forms[name]

    def __getitem__(self, name: str) -> Form:
        if name not in self._forms:
            raise KeyError(checks.unknown("field", name, self._forms))
        return self._forms[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._forms)

    def __len__(self) -> int:
        return len(self._forms)


class Equation(abc.ABC):
    """A system u' = f(u, t), written with the operators of the de Rham complex.

    The methods run once, on symbolic fields, and what they return is compiled for the kernels.

    Attributes:
        dimensions: those of the meshes that the equation works on.
        boundaries: for each boundary name, the fields whose trace vanishes there. Whatever a
            weak derivative acts on has a vanishing trace on all other sides.
        solutions: exact solutions `f(x, t)` that users may ask for by name.
    """

    dimensions: ClassVar[Sequence[int]] = (1, 2, 3)
    boundaries: ClassVar[Mapping[str, Sequence[str]]] = {}
    solutions: ClassVar[Mapping[str, FieldFunction]] = {}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters().items())
        return f"{type(self).__name__}({arguments})"

    @abc.abstractmethod
    def fields(self, grid: Grid) -> Mapping[str, Field]:
        """The unknowns, by name."""

    @abc.abstractmethod
    def rhs(self, u: State, grid: Grid) -> Mapping[str, Form]:
        """The time derivative of each field; one that is left out stays constant."""

    def energy(self, u: State, grid: Grid) -> Integral:
        """By default, half the sum of the fields' weighted squared norms."""
        terms = [inner(u[name], u[name] * field.weight) for name, field in u._fields.items()]
        return sum(terms[1:], start=terms[0]) / 2

    def constraints(self, u: State, grid: Grid) -> Mapping[str, Form]:
        """Quantities that the scheme keeps as they are, such as a divergence."""
        return {}

    def observables(self, u: State, grid: Grid) -> Mapping[str, Form]:
        """The scalars that users give, and see in errors and files: by default the components."""
        return {
            component: values
            for name, field in u._fields.items()
            for component, values in zip(field._names(name, grid.dimension), u[name], strict=True)
        }

    def flux(self, u: State, grid: Grid, axis: int) -> Sequence[tuple[Form, Form]]:
        """Pairs of scalars, each linear in the state, whose products add up to the energy flux
        density along `axis`. Flux monitors need them."""
        return ()

    def state_from(self, values: Mapping[str, Floats], x: Coordinates) -> Mapping[str, ArrayLike]:
        """The components at the points `x`, from the observables there. Those left out are 0."""
        return values

    def parameters(self) -> Mapping[str, object]:
        """What sets this instance apart, for summaries and to match a checkpoint with its run.

        By default: the public attributes, with a function known by its name.
        """
        return {
            name: getattr(value, "__name__", type(value).__name__) if callable(value) else value
            for name, value in vars(self).items()
            if not name.startswith("_")
        }

    def _imposed(self, grid: Grid, t: float) -> Iterator[tuple[str, int, Ints, Floats]]:
        """What every state at time `t` holds: fields, their components, entries and values."""
        return iter(())
