"""An equation on a layout: its state, and the programs that give the state's rate."""

import functools
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.equations.equation import Equation, Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.operators.derham.coefficients import entry, is_scalar
from sbpfdec.operators.derham.forms import POINTS, Form, component_kinds, integrated_axes
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine.tables import WORD
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Joining, Operation, Program, averaging, compiled
from sbpfdec.schemes.fdec import spectrum
from sbpfdec.schemes.fdec.diagnostics import Diagnostics
from sbpfdec.schemes.fdec.forcing import Signals

if TYPE_CHECKING:
    from sbpfdec.operators.kernels.assembly import Sparse

_STATES_IN_A_RUN = 3
_Item = TypeVar("_Item")


class System:
    """Attributes:
    indices: the components of each field.
    names: the name of each component.
    rates: the time derivative of each component, less the signals.
    averaged: the components whose rates the elements disagree on, and so must be averaged.
    joined: those, and the ones whose boundary values or padding must be cleared.
    """

    def __init__(self, equation: Equation, grid: Grid) -> None:
        self.equation, self.grid, self.layout = equation, grid, grid.layout
        self.title = type(equation).__name__
        self.fields = self._named("fields", equation.fields(grid), Field)
        self.names: list[str] = []
        self.indices: dict[str, range] = {}
        self.state = State({n: self._unknown(n, f) for n, f in self.fields.items()}, self.fields)
        self._check_declarations()

        rates = self._rates()
        self.constraints = self._named("constraints", equation.constraints(self.state, grid), Form)
        nodes = [node for rate in rates.values() for node in rate.nodes]
        self.rates = [ex.substituted(self.layout, node, _without_signal) for node in nodes]
        self.is_linear = ex.is_linear(self.rates)
        components = [c for name in self.fields for c in self._components(name, rates[name])]
        self.averaged = [
            index
            for name, rate in rates.items()
            for index in self.indices[name]
            if components[index].shared and not rate.is_conforming
        ]
        self.joined = [
            index
            for index, component in enumerate(components)
            if index in self.averaged
            or component.essential
            or not ex.is_linear([self.rates[index]])
        ]
        constrained = ex.unknowns(n for form in self.constraints.values() for n in form.nodes)
        watched = [indices for indices in self.indices.values() if constrained & set(indices)]
        self.signals = Signals(self.layout, components, nodes, self.averaged, watched)
        self.storage: Storage = self.signals.storage

    @functools.cached_property
    def linear_rates(self) -> list[Node]:
        return [ex.substituted(self.layout, node, _linear_only) for node in self.rates]

    @functools.cached_property
    def observables(self) -> dict[str, Node]:
        given = self.equation.observables(self.state, self.grid)
        result = {}
        for name, form in self._named("observables", given, Form).items():
            if len(form) != 1:
                raise ValueError(f"{self.title}.observables must be scalars, but {name} is {form}")
            result[name] = ex.substituted(self.layout, form.values.nodes[0], _without_signal)
        return result

    @functools.cached_property
    def whole(self) -> Program:
        """The program for the whole right-hand side."""
        return self.program()

    @functools.cached_property
    def linear(self) -> Program:
        """The program for its linear part, without signals."""
        if self.is_linear and not self.signals.count:
            return self.whole
        return self.program(dict(enumerate(self.linear_rates)), forced=False)

    @functools.cached_property
    def spectral_bound(self) -> float:
        """An upper bound on the spectral radius of the linear terms."""
        return spectrum.linear_bound(self.layout, self.linear_rates)

    @functools.cached_property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self.equation, self.state, self.grid, self.constraints, self.signals)

    def sparse_matrix(self) -> "Sparse":
        """The matrix of a linear right-hand side, in a serial run."""
        from sbpfdec.operators.kernels.assembly import Assembly, Sparse, from_entries, local_matrix

        assembly = Assembly(self.storage)
        local = local_matrix(self.storage, self.storage, dict(enumerate(self.rates)))
        count = len(assembly.free)
        select = from_entries(
            np.arange(count), assembly.free, np.ones(count), (count, self.storage.size)
        )
        distinct = assembly.restrict(self.averaged) @ local @ assembly.expand
        matrix = Sparse(assembly.expand @ distinct @ select)
        matrix.eliminate_zeros()
        return matrix

    def program(
        self,
        outputs: Mapping[int, Node] | None = None,
        forced: bool = True,
        before: Collection[Joining] = (),
    ) -> Program:
        """Computes and joins `outputs`, by default all rates, with their signals if `forced`."""
        outputs = dict(enumerate(self.rates)) if outputs is None else outputs
        joinings = averaging(self.storage, [index for index in self.joined if index in outputs])
        forcing = self.signals.forcing(outputs) if forced else None
        compiler = compiled(self.storage, self.storage, outputs)
        return Program(self.layout, compiler, [*before, *joinings], forcing)

    def noise(self) -> Floats:
        """A state with every mode in it, which is the same however the mesh is partitioned."""
        storage, layout = self.storage, self.layout
        u = storage.zeros()
        for index, component in enumerate(storage.components):
            shape = layout.shape(component.kinds)
            nodes = np.arange(layout.size(component.kinds)).reshape(shape) * 0.5698402910
            axes = integrated_axes(component.kinds)
            for slots in layout.chunks():
                elements = layout.elements[slots]
                phases = np.add.outer(elements * 0.7548776662 + index * 0.31830989, nodes) % 1
                # Integrals are scaled so that every field has its share of the energy.
                cells = layout.mesh.element_widths[elements] / shape
                scale = cells[:, axes].prod(axis=1).reshape(-1, *[1] * layout.dimension)
                storage.write(u, index, slots, np.sin(1e4 * phases) * scale)
        joinings = averaging(storage, range(len(storage.components)))
        Operation(Program(layout, joinings=joinings))(u, u)
        return u

    def _named(self, method: str, result: object, kind: type[_Item]) -> dict[str, _Item]:
        if not isinstance(result, Mapping) or not all(isinstance(v, kind) for v in result.values()):
            raise TypeError(
                f"{self.title}.{method} must return a mapping from name to {kind.__name__}, "
                f"got {result!r}"
            )
        return dict(result)

    def _unknown(self, name: str, field: Field) -> Form:
        names, first = field._names(name, self.layout.dimension), len(self.names)
        kinds = component_kinds(field.space, self.layout.dimension)
        kinds *= len(names) // len(kinds)
        self.names += names
        self.indices[name] = range(first, len(self.names))
        nodes = [ex.Unknown(kind, index) for index, kind in enumerate(kinds, start=first)]
        return Form(self.layout, field.space, nodes, conforming=_is_shared(field))

    def _check_declarations(self) -> None:
        layout = self.layout
        if not self.names or len(set(self.names)) < len(self.names):
            raise ValueError(
                f"{self.title}.fields must give components with distinct names, got {self.names}"
            )
        for vanishing in self.equation.boundaries.values():
            for name in [vanishing] if isinstance(vanishing, str) else vanishing:
                if name not in self.fields:
                    problem = checks.unknown("field", name, self.fields)
                    raise ValueError(f"{self.title}.boundaries: {problem}")
        per_element = sum(layout.size(n.kinds) for f in self.state.values() for n in f.nodes)
        checks.fits_in_memory(
            f"a run of {self.title} on {layout.count:,} elements of "
            f"{layout.size(layout.nodal):,} nodes",
            _STATES_IN_A_RUN * layout.count * per_element * WORD,
        )

    def _rates(self) -> dict[str, Form]:
        given = self.equation.rhs(self.state, self.grid)
        if not isinstance(given, Mapping):
            raise TypeError(f"{self.title}.rhs must return a mapping over fields, got {given!r}")
        for name in given.keys() - self.fields.keys():
            raise ValueError(f"{self.title}.rhs: {checks.unknown('field', name, self.fields)}")
        rates = {}
        for name, unknown in self.state.items():
            rate = given.get(name, 0.0)
            if not isinstance(rate, Form) and not is_scalar(rate):
                raise TypeError(f"{self.title}.rhs must give a field for {name}, got {rate!r}")
            try:
                form = rate if isinstance(rate, Form) else unknown * 0.0 + rate
                rates[name] = form.into(unknown.space, len(unknown))
            except ValueError as error:
                raise ValueError(f"{self.title}.rhs, the rate of {name}: {error}") from None
        return rates

    def _components(self, name: str, rate: Form) -> list[Component]:
        field, vanishing = self.fields[name], self.equation.boundaries
        essential = frozenset(
            side
            for side, condition in self.grid.boundaries.items()
            if name == vanishing[condition] or name in tuple(vanishing[condition])
        )
        if rate.is_conforming or not _is_shared(field):
            return [Component(node.kinds, _is_shared(field), essential) for node in rate.nodes]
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


def _is_shared(field: Field) -> bool:
    return field.continuous and field.space != POINTS


def _without_signal(node: Node) -> Node | None:
    return ex.zero(node.kinds) if isinstance(node, ex.Signal) else None


def _linear_only(node: Node) -> Node | None:
    return ex.zero(node.kinds) if isinstance(node, ex.Pointwise | ex.Known) else None
