"""The unknowns of an equation: their declarations, and their symbolic values."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.derham.coefficients import Tensor, Weight, is_scalar
from sbpfdec.operators.derham.forms import POINTS, SPACES, Form, component_kinds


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

    def component_names(self, name: str, dimension: int) -> tuple[str, ...]:
        """The names of the components, if the field is called `name`."""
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


@dataclass(frozen=True, kw_only=True)
class KnownField(Field):
    """A given function of time. Rates see its `exact` value. The state holds a copy for output,
    which starts from `entries(t)`, a list of (component, entries, values), and follows `rate`."""

    exact: Form
    rate: Form
    entries: Callable[[float], Iterable[tuple[int, Ints, Floats]]]


class State(Mapping[str, Form]):
    """The fields of an equation, as `u.E` or `u["E"]`."""

    def __init__(self, forms: Mapping[str, Form]) -> None:
        self._forms = dict(forms)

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
