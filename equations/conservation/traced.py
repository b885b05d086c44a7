"""A law in one dimension, as functions of symbols and as functions of arrays."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.conservation.law import ConservationLaw, TwoPointFlux
from sbpfdec.equations.conservation.state import Names, State
from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.symbols import Symbol
from sbpfdec.operators.kernels.codegen.tracing import (
    Record,
    described,
    flattened,
    trace,
    with_parameters,
)

_GIVE_STATES = ("flux", "jump", "nonconservative_flux", "viscous_flux")
_GIVE_NUMBERS = ("wave_speed", "energy", "entropy", "smoothness_variable", "largest_diffusivity")
_STATES = ("u", "left", "right")
_ARGUMENTS = {
    **dict.fromkeys((*_GIVE_NUMBERS, "derived", "gradient_variables"), ("u",)),
    **dict.fromkeys(("flux", "wave_speed", "signal_speeds"), ("u", "normal")),
    "jump": ("left", "right"),
    "nonconservative_flux": ("left", "right", "normal"),
    "viscous_flux": ("u", "gradient", "normal"),
    "state_from": ("given", "x"),
}


def numbers(count: int) -> Callable[[object], list[Symbol]]:
    """Takes a function's result to be so many numbers."""

    def convert(result: object) -> list[Symbol]:
        if len(values := flattened(result)) != count:
            raise ValueError(f"expected {count} value(s), got {len(values)}")
        return values

    return convert


class TracedLaw:
    """A law with its names worked out for one dimension.

    Attributes:
        law: the copy that fluxes and boundary conditions are given. Its parameters are symbols,
            and its methods take any form of a state and return a `State` or numbers.
        variables, fields: the names of the state, and those together with the derived ones.
        unknowns, formulas: a state, and each of `fields.components` as a function of it.
        gradients: the number of gradient variables, which is 0 without a viscous flux.
    """

    def __init__(self, original: ConservationLaw, dimension: int) -> None:
        self.original, self.dimension, self.title = original, dimension, type(original).__name__
        for method, arguments in _ARGUMENTS.items():
            checks.takes(f"{self.title}.{method}", getattr(original, method), *arguments)
        self.variables = Names(self._declared("variables"), self._declared("vectors"), dimension)
        self.size = len(self.variables.components)
        if not self.size:
            raise ValueError(f"{self.title}.variables must hold at least one name, got none")
        self.law: Any = with_parameters(original)
        self._methods = {name: getattr(self.law, name) for name in _ARGUMENTS}
        self._derived = Names((), (), dimension)
        self.unknowns = self.state(symbols.inputs(self.size))
        derived = trace(
            self._methods["derived"],
            State.of(self.unknowns, self.variables),
            convert=self._name_derived,
        )
        self._records = {"derived": Record([self.unknowns], derived)}
        quantities = (*self.variables.quantities, *self._derived.quantities)
        self.fields = Names(quantities, self._declared("vectors"), dimension)
        self.formulas = dict(zip(self.fields.components, [*self.unknowns, *derived], strict=True))
        for name in _ARGUMENTS.keys() - {"derived", "state_from"}:
            vars(self.law)[name] = functools.partial(self._call, name)

        self._declared("vectors", self.fields.quantities)
        self.positive = self._declared("positive", self.fields.components)
        self.divergence_free = self._declared("divergence_free", self._declared("vectors"))
        fixed = self._declared("fixed", self.variables.quantities)
        self.fixed = [index for name in fixed for index in self.variables.indices(name)]
        self.is_conservative = not self._defines("nonconservative_flux")
        self.has_entropy = self._defines("entropy")
        self.gradients = 0
        if self._defines("viscous_flux"):
            self.gradients = len(self.law.gradient_variables(self.unknowns))
        for name in _ARGUMENTS:
            if name != "state_from" and self._defines(name):
                self._record(name)
        if self.gradients > self.size:
            raise ValueError(
                f"{self.title}.gradient_variables must give at most as many values as the state "
                f"has ({self.size}), got {self.gradients}"
            )

    def state(self, values: object) -> State:
        return State.of(values, self.variables, self._derive)

    def traced(self, function: Callable[..., object], *arguments: object) -> State:
        """The state that a user's function returns."""
        return self.state(trace(function, *arguments, convert=self.variables.values))

    def recorded_flux(self, flux: TwoPointFlux) -> Record:
        """A numerical flux as a function of two states and a normal."""
        left, right = (self.state(symbols.inputs(self.size)) for _ in range(2))
        inputs = left, right, symbols.inputs(self.dimension)
        return Record(inputs, list(self.traced(flux, *inputs, self.law)))

    def positive_values(self, u: object) -> list[Any]:
        return [self.state(u)[name] for name in self.positive]

    def evaluated(self, formulas: Sequence[Symbol], state: Any) -> Any:
        """[formula, ...]: functions of `unknowns`, by NumPy, for arrays [component, ...]."""
        values = symbols.evaluated(formulas, dict(zip(self.unknowns, state, strict=True)))
        return np.array([np.broadcast_to(value, state.shape[1:]) for value in values])

    def state_at(self, name: str, given: object, x: Coordinates, check: bool = True) -> Floats:
        """[component, ...]: the state for the fields that the function `name` has given at `x`."""
        shape = np.broadcast_shapes(*(one.shape for one in x))
        values, present = _filled(name, given, self.fields, shape)
        named = {
            quantity: values[self.fields.places[quantity]]
            for quantity in self.fields.quantities
            if present[self.fields.places[quantity]].any()
        }
        what = f"{self.title}.state_from"
        state = _filled(what, self.original.state_from(named, x), self.fields, shape)[0][
            : self.size
        ]
        if check:
            self._check_agreement(name, values[present], np.flatnonzero(present), state)
        return state

    def require_positive(self, name: str, state: Floats) -> None:
        for field in self.positive:
            if not (lowest := self.evaluated([self.formulas[field]], state).min()) > 0:
                raise ValueError(f"{field} of {name} must be positive, got {lowest:.4g}")

    def _check_agreement(self, name: str, given: Floats, indices: Any, state: Floats) -> None:
        names = [self.fields.components[index] for index in indices]
        found = self.evaluated([self.formulas[one] for one in names], state)
        scale = np.abs(state).max(initial=0.0)
        for field, wanted, actual in zip(names, given, found, strict=True):
            wrong = np.abs(wanted - actual) > 1e-8 * np.abs(wanted).max() + 1e-12 * scale
            if wrong.any():
                raise ValueError(
                    f"{name} gives {field} = {wanted[wrong][0]:.8g}, but the state that "
                    f"{self.title} makes from {', '.join(names)} has {actual[wrong][0]:.8g} there; "
                    f"give each quantity in one way only, such as by "
                    f"{', '.join(self.variables.components)}"
                )

    def _call(self, name: str, *arguments: Any) -> Any:
        kinds = _ARGUMENTS[name]
        if len(arguments) != len(kinds):
            raise TypeError(f"{name} takes ({', '.join(kinds)}), got {len(arguments)} argument(s)")
        pairs = zip(kinds, arguments, strict=True)
        values = self._record(name)(*(self.state(v) if k in _STATES else v for k, v in pairs))
        if name in _GIVE_STATES:
            values[self.fixed] = symbols.symbol(0)
            return self.state(values)
        return values[0] if name in _GIVE_NUMBERS else values

    def _record(self, name: str) -> Record:
        if name not in self._records:
            shapes = {"normal": [self.dimension], "gradient": [self.gradients, self.dimension]}
            inputs = [
                self.state(symbols.inputs(self.size))
                if kind in _STATES
                else symbols.inputs(*shapes[kind])
                for kind in _ARGUMENTS[name]
            ]
            convert: Callable[[object], list[Symbol]] = flattened
            if name in _GIVE_STATES:
                convert = self.variables.values
            elif name != "gradient_variables":
                convert = numbers(1 if name in _GIVE_NUMBERS else 2)
            self._records[name] = Record(
                inputs, trace(self._methods[name], *inputs, convert=convert)
            )
        return self._records[name]

    def _derive(self, state: State) -> Mapping[str, Any]:
        values = self._records["derived"](state)
        return {name: values[place] for name, place in self._derived.places.items()}

    def _name_derived(self, result: object) -> list[Symbol]:
        if not isinstance(result, Mapping):
            raise TypeError(f"expected a mapping by name, got {result!r}")
        self._derived = Names(result, self._declared("vectors"), self.dimension)
        return self._derived.values(result)

    def _declared(self, attribute: str, known: Sequence[str] | None = None) -> tuple[str, ...]:
        given = getattr(self.original, attribute)
        names = (given,) if isinstance(given, str) else given
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
            raise TypeError(f"{self.title}.{attribute} must be a list of names, got {given!r}")
        for name in names:
            if known is not None and name not in known:
                raise ValueError(f"{self.title}.{attribute}: {checks.unknown('name', name, known)}")
        return tuple(names)

    def _defines(self, method: str) -> bool:
        return getattr(type(self.original), method) is not getattr(ConservationLaw, method)

    def source_of(self, method: str) -> str:
        return described(self._methods[method])


def _filled(name: str, given: object, names: Names, shape: tuple[int, ...]) -> tuple[Floats, Any]:
    """[component, ...] from a mapping by name, and which components it had."""
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{name} must return a mapping over {', '.join(names.components)}, "
            f"got {type(given).__name__}"
        )
    values = np.zeros((len(names.components), *shape))
    present = np.zeros(len(values), dtype=bool)
    for field, value in given.items():
        if field not in names.places:
            raise ValueError(f"{name}: {checks.unknown('field', field, names.components)}")
        place = names.places[field]
        try:
            pairs = (
                zip(names.indices(field), value, strict=True)
                if isinstance(place, slice)
                else [(place, value)]
            )
            for index, part in pairs:
                np.copyto(values[index], part, casting="same_kind")
        except (TypeError, ValueError):
            kind = (
                "one array or number per direction" if isinstance(place, slice) else "real values"
            )
            raise ValueError(
                f"{field} of {name} must be {kind} for points of shape {shape}, got {value!r}"
            ) from None
        present[place] = True
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"{names.components[index[0]]} of {name} must be finite, got {values[tuple(index)]}"
        )
    return values, present
