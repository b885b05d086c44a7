"""An equation with its terms, sources and boundaries, traced into expressions on one layout."""

import functools
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.equations.boundaries.assignment import boundary_terms
from sbpfdec.equations.boundaries.condition import Condition, vanishing_fields
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.fields import Field, KnownField, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.incidence.contrast import Contrast
from sbpfdec.equations.incidence.incident_wave import IncidentWave
from sbpfdec.equations.materials.images import on_mesh
from sbpfdec.equations.sources.excitation import Excitation
from sbpfdec.equations.sources.source import Source
from sbpfdec.equations.term import Term
from sbpfdec.operators.derham.calculus import Interceptor, inner, intercepted
from sbpfdec.operators.derham.coefficients import Weight, entry, is_scalar
from sbpfdec.operators.derham.collocation import Collocation
from sbpfdec.operators.derham.forms import POINTS, Form, Integral, component_kinds, with_mass
from sbpfdec.operators.derham.products import integrated_axes
from sbpfdec.operators.derham.projection import degrees_of_freedom, sampled
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.classes import supports
from sbpfdec.operators.kernels.machine.tables import WORD
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.schemes.fdec.time_terms import as_sources

_STATES_IN_A_RUN = 3
_Item = TypeVar("_Item")


class Problem(NamedTuple):
    """What is to be solved, whatever the mesh and the operator."""

    equation: Equation
    conditions: Mapping[str, Condition]
    sources: Sequence[Source] = ()
    terms: Sequence[Term] = ()


class Model:
    """The unknowns and their rates. A term's field that nothing drives is left out.

    Attributes:
        fields: the declarations, the equation's own first.
        names, indices: the name of each component, and the components of each field.
        auxiliary: the components of the terms' fields, which start at zero.
        state: the fields as they are stored.
        shown: the equation's own fields, as its terms let it see them.
        rates: the time derivative of each field, as it is stored.
        collocated: the fields that are stored at all nodes, as a curved mesh may require.
        unrated: the fields for which nothing gave a rate.
        medium_terms: the terms of the equation and of the user, without those of sides and sources.
        incidence: the term of the `IncidentWave`, if there is one.
    """

    def __init__(self, problem: Problem, layout: Layout) -> None:
        equation = on_mesh(problem.equation, layout.mesh)
        self.problem, self.equation, self.layout = problem, equation, layout
        self.title = type(equation).__name__
        self.excitation = Excitation(
            layout, problem.sources, equation, problem.conditions, problem.terms
        )
        walls = {
            side: one if isinstance(one, str) else one.plain_name(equation)
            for side, one in problem.conditions.items()
        }
        grid = self.grid = Grid(layout, walls, self.excitation)
        self.own = _named(equation, "fields", equation.fields(grid), Field)
        grid.fields.update(self.own)
        self._check_own_fields()
        self.incidence: Contrast | None = None
        self.terms = self._collect_terms()
        for term in self.terms:
            for name, field in _named(term, "fields", term.fields(grid), Field).items():
                if name in grid.fields:
                    raise ValueError(f"{type(term).__name__}.fields: {name!r} is already a field")
                grid.fields[name] = field

        self.collocated: dict[str, Collocation] = {}
        self._trace(list(grid.fields))
        idle, self.collocated = self._idle_fields(), self._collocated_fields()
        if idle or self.collocated:
            self._trace([name for name in grid.fields if name not in idle])
        self._viewed = self._view(self._stored)
        self.shown = self._own_part(self._viewed)

    @functools.cached_property
    def constraints(self) -> dict[str, Form]:
        given = self.equation.constraints(self._own_part(self._stored), self.grid)
        return _named(self.equation, "constraints", given, Form)

    @functools.cached_property
    def observables(self) -> dict[str, Form]:
        given = self.equation.observables(self.shown, self.grid)
        for name, form in _named(self.equation, "observables", given, Form).items():
            if len(form) != 1:
                raise ValueError(f"{self.title}.observables must be scalars, but {name} is {form}")
        return dict(given)

    def energy(self) -> Integral:
        total = self.equation.energy(self.shown, self.grid)
        if not isinstance(total, Integral):
            raise TypeError(
                f"{self.title}.energy must be built from inner and integral, got {total!r}"
            )
        for term in self.terms:
            added = term.energy(self._viewed, self.grid)
            if not isinstance(added, Integral) and added != 0:
                raise TypeError(
                    f"{type(term).__name__}.energy must be built from inner and integral, "
                    f"got {added!r}"
                )
            total += added
        for name, collocation in self.collocated.items():
            # What the scheme keeps is the energy of the stored values.
            stored, field = self._unknowns(name), self.state[name]
            pairs = zip(stored, collocation.with_mass(stored), strict=True)
            kept = Integral([ex.Pointwise(a.kinds, "multiply", (a, b)) for a, b in pairs])
            total += (kept - inner(field, field * self.fields[name].weight)) / 2
        return total

    def squared_norm(self) -> Integral:
        """That of all fields as they are stored, with their weights."""
        return 2 * Equation.energy(self.equation, self.state, self.grid)

    @property
    def real_model(self) -> "Model":
        """The model of the real parts alone, with plain periodic sides."""
        return self

    def imaginary(self, node: ex.Node) -> ex.Node:
        """The imaginary part of what `node` is the real part of."""
        return ex.zero(node.kinds)

    def with_mass(self, name: str, weight: Weight | None = None) -> list[ex.Node]:
        """A field's components times each element's mass matrix, by default with its weight."""
        if name in self.collocated:
            return self.collocated[name].with_mass(self._unknowns(name))
        weighted = self.state[name] * (self.fields[name].weight if weight is None else weight)
        return [with_mass(self.layout, node) for node in weighted.load]

    def projected(
        self, sample: Callable[[Coordinates], Mapping[str, ArrayLike]]
    ) -> Iterator[tuple[int, slice, Floats]]:
        """Components, slots and values for the equation's own fields, of which `sample` gives
        the physical components by name."""

        def components(names: Sequence[str], x: Coordinates, chosen: Sequence[int]) -> list[Floats]:
            given = sample(x)
            return [sampled(names[k], given.get(names[k], 0.0), x) for k in chosen]

        for name, field in self.own.items():
            indices = self.indices[name]
            sampler = functools.partial(components, [self.names[index] for index in indices])
            for (k, index), slots in itertools.product(enumerate(indices), self.layout.chunks()):
                values = degrees_of_freedom(self.layout, field.space, sampler, k, slots)
                if name in self.collocated:
                    values = self.collocated[name].stored(k, values)
                yield index, slots, values

    def known_values(self, t: float) -> Iterator[tuple[int, Ints, Floats]]:
        """What every state at time `t` holds: components, their entries and the values there."""
        for name, field in self.fields.items():
            if isinstance(field, KnownField):
                for part, entries, values in field.entries(t):
                    yield self.indices[name][part], entries, values

    def components(self) -> list[Component]:
        """How each component is stored and joined."""
        return [one for name in self.fields for one in self._components(name)]

    def traced_rates(self, innermost: Interceptor | None = None) -> dict[str, Form]:
        """The rates that the equation and its terms give, with `innermost` around each
        derivative."""
        grid = self.grid
        exact = {n: f.exact for n, f in self.fields.items() if isinstance(f, KnownField)}
        u = self._view(State({**self._stored, **exact}))

        def through(k: int, name: str, argument: Form, compute: Callable[[Form], Form]) -> Form:
            if k < len(self.terms):
                proceed = functools.partial(through, k + 1, name, compute=compute)
                return self.terms[k].derivative(name, argument, proceed, u, grid)
            return innermost(name, argument, compute) if innermost else compute(argument)

        rates = {n: f.rate for n, f in self.fields.items() if isinstance(f, KnownField)}
        with intercepted(functools.partial(through, 0)):
            self._add(rates, self.equation, "rhs", self.equation.rhs(self._own_part(u), grid))
            for term in self.terms:
                self._add(rates, term, "rates", term.rates(u, grid))
        for term in self.terms[::-1]:
            self._add(rates, term, "corrections", term.corrections(dict(rates), u, grid))
        return rates

    def _collect_terms(self) -> list[Term]:
        equation, (_, conditions, sources, given) = self.equation, self.problem
        terms = boundary_terms(conditions, equation, self.grid)
        for term in (term for one in sources for term in one.added_terms(equation, self.grid)):
            terms += [term] * (term not in terms)
        media = self.medium_terms = [*equation.added_terms(self.grid), *given]
        for term in terms + media:
            if not isinstance(term, Term):
                raise TypeError(f"terms must be instances of Term, got {term!r}")
        waves = [source for source in sources if isinstance(source, IncidentWave)]
        if len(waves) > 1:
            raise ValueError(f"sources may hold one IncidentWave at most, got {waves}")
        if waves:
            self.incidence = Contrast(waves[0], equation, self.grid, conditions, media)
            terms += [self.incidence.walls, self.incidence]
        return terms + media

    def _trace(self, present: Collection[str]) -> None:
        """Number the components of the `present` fields, and find the rates. Others are zero."""
        self.fields = {name: self.grid.fields[name] for name in present}
        self.names: list[str] = []
        self.indices: dict[str, range] = {}
        self._stored = State({name: self._unknown(name) for name in self.grid.fields})
        if len(set(self.names)) < len(self.names):
            raise ValueError(
                f"{self.title}.fields must give components with distinct names, got {self.names}"
            )
        self.state = State({name: self._stored[name] for name in present})
        self.auxiliary = {i for name in self._terms_fields() for i in self.indices[name]}
        rates = self.traced_rates()
        self.unrated = [name for name in present if name not in rates]
        for name, collocation in self.collocated.items():
            rates[name] = Form(self.layout, POINTS, collocation.rate(rates[name]))
        self.rates = as_sources({name: rates.get(name, self.state[name] * 0.0) for name in present})

    def _collocated_fields(self) -> dict[str, Collocation]:
        if self.layout.geometry is None or self.layout.dimension == 1:
            return {}
        return {
            name: Collocation(self.layout, field.space, field.weight)
            for name, field in self.fields.items()
            if field.space in ("Hcurl", "Hdiv")
            and field.continuous
            and ex.has_weak_derivative(self.rates[name].nodes)
        }

    def _unknowns(self, name: str) -> list[ex.Node]:
        return [ex.Unknown(self.layout.nodal, index) for index in self.indices[name]]

    def _terms_fields(self) -> list[str]:
        others = (name for name in self.fields if name not in self.own)
        return [name for name in others if not isinstance(self.fields[name], KnownField)]

    def _idle_fields(self) -> list[str]:
        nodes = [node for rate in self.rates.values() for node in rate.nodes]
        driven = supports(self.layout, nodes, self.auxiliary)
        return [
            name
            for name in self._terms_fields()
            if name not in self.unrated
            and not self.layout.world.any(any(driven[i].any() for i in self.indices[name]))
        ]

    def _unknown(self, name: str) -> Form:
        field, first = self.grid.fields[name], len(self.names)
        names = field.component_names(name, self.layout.dimension)
        kinds = component_kinds(field.space, self.layout.dimension)
        kinds *= len(names) // len(kinds)
        if name not in self.fields:
            return Form(self.layout, field.space, [ex.zero(k) for k in kinds], conforming=True)
        self.names += names
        self.indices[name] = range(first, len(self.names))
        if name in self.collocated:
            return self.collocated[name].field(self._unknowns(name))
        nodes = [ex.Unknown(kind, index) for index, kind in enumerate(kinds, start=first)]
        return Form(self.layout, field.space, nodes, conforming=is_shared(field))

    def _view(self, u: State) -> State:
        for term in self.terms:
            replaced = self._forms(term, "view", term.view(u, self.grid))
            u = State({**u, **replaced})
        return u

    def _own_part(self, u: State) -> State:
        return State({name: u[name] for name in self.own})

    def _add(self, rates: dict[str, Form], owner: object, method: str, given: object) -> None:
        for name, rate in self._forms(owner, method, given).items():
            rates[name] = rates[name] + rate if name in rates else rate

    def _forms(self, owner: object, method: str, given: object) -> dict[str, Form]:
        """What a method returned for some fields, each in its field's space."""
        label, result = f"{type(owner).__name__}.{method}", {}
        if not isinstance(given, Mapping):
            raise TypeError(f"{label} must return a mapping over fields, got {given!r}")
        for name, value in given.items():
            if name not in self._stored:
                known = self.own if owner is self.equation else self._stored
                raise ValueError(f"{label}: {checks.unknown('field', name, known)}")
            if not isinstance(value, Form) and not is_scalar(value):
                raise TypeError(f"{label} must give a field for {name}, got {value!r}")
            unknown = self._stored[name]
            try:
                form = value if isinstance(value, Form) else unknown * 0.0 + value
                result[name] = form.into(unknown.space, len(unknown))
            except ValueError as error:
                what = "view" if method == "view" else "rate"
                raise ValueError(f"{label}, the {what} of {name}: {error}") from None
        return result

    def _check_own_fields(self) -> None:
        layout = self.layout
        if not self.own:
            raise ValueError(
                f"{self.title}.fields must give components with distinct names, got []"
            )
        for boundary in self.equation.boundaries:
            for name in vanishing_fields(self.equation, boundary):
                if name not in self.own:
                    problem = checks.unknown("field", name, self.own)
                    raise ValueError(f"{self.title}.boundaries: {problem}")
        count = sum(len(f.component_names(n, layout.dimension)) for n, f in self.own.items())
        checks.fits_in_memory(
            f"a run of {self.title} on {layout.count:,} elements of "
            f"{layout.size(layout.nodal):,} nodes",
            _STATES_IN_A_RUN * layout.count * count * layout.size(layout.nodal) * WORD,
        )

    def _components(self, name: str) -> list[Component]:
        field, rate = self.fields[name], self.rates[name]
        essential = frozenset(
            side
            for side, one in self.problem.conditions.items()
            if name
            in (
                vanishing_fields(self.equation, one)
                if isinstance(one, str)
                else one.vanishing(self.equation)
            )
        )
        if rate.is_conforming or not is_shared(field):
            return [Component(node.kinds, is_shared(field), essential) for node in rate.nodes]
        if name in self.collocated:
            size = range(len(rate))
            boxes = self.layout.mesh.is_box[self.layout.elements].reshape(-1, *[1] * len(rate))
            pairs = itertools.permutations(size, 2)
            if self.layout.world.any(
                any((entry(field.weight, *one) * boxes).any() for one in pairs)
            ):
                raise ValueError(
                    f"{self.title}: the weight of {name}, a field in {field.space} that is "
                    "advanced weakly, must be diagonal"
                )
            return self.collocated[name].components(essential)
        components = []
        for i, node in enumerate(rate.nodes):
            weight = entry(field.weight, i, i)
            coupled = any(entry(field.weight, i, j).any() for j in range(len(rate)) if j != i)
            varies = any(ex.varies(weight, axis) for axis in integrated_axes(node.kinds))
            if self.layout.world.any(coupled or varies):
                raise ValueError(
                    f"{self.title}: the weight of {name}, a field in {field.space} that is "
                    "advanced weakly, must be diagonal and constant within each element"
                )
            components.append(Component(node.kinds, True, essential, np.asarray(weight)))
        return components


def is_shared(field: Field) -> bool:
    """Whether neighbouring elements have the field's values on their faces in common."""
    return field.continuous and field.space != POINTS


def _named(owner: object, method: str, result: object, kind: type[_Item]) -> dict[str, _Item]:
    if not isinstance(result, Mapping) or not all(isinstance(v, kind) for v in result.values()):
        raise TypeError(
            f"{type(owner).__name__}.{method} must return a mapping from name to {kind.__name__}, "
            f"got {result!r}"
        )
    return dict(result)
