"""An equation on a layout: its state, and the programs that give the state's rate."""

import functools
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.operators.derham.products import integrated_axes
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.classes import supports
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Joining, Program, averaging, compiled
from sbpfdec.operators.kernels.routines import Code
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.schemes.fdec import spectrum
from sbpfdec.schemes.fdec.diagnostics import Diagnostics
from sbpfdec.schemes.fdec.forcing import Signals
from sbpfdec.schemes.fdec.model import Model, is_shared

if TYPE_CHECKING:
    from sbpfdec.operators.kernels.assembly import Sparse


class System:
    """Attributes:
    indices: the components of each field.
    names: the name of each component.
    real_count: how many are real parts. With Bloch-periodic sides, the imaginary ones follow.
    rates: the time derivative of each component, less the signals.
    averaged: the components whose rates the elements disagree on, and so must be averaged.
    supports: for each component that is held only where it can be other than zero, those slots.
    joined: those that are averaged, or whose boundary values or padding must be cleared.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.layout, self.title = model, model.layout, model.title
        self.equation, self.grid, self.fields = model.equation, model.grid, model.fields
        self.names, self.indices, self.state = model.names, model.indices, model.state
        self.real_count = len(model.real_model.names)
        self.constraints, rates = model.constraints, model.rates

        nodes = [node for rate in rates.values() for node in rate.nodes]
        self.rates = [ex.substituted(self.layout, node, _without_signal) for node in nodes]
        self.is_linear = ex.is_linear(self.rates)
        components = model.components()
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
        self.supports = local_supports(model)
        constrained = ex.unknowns(n for form in self.constraints.values() for n in form.nodes)
        watched = [indices for indices in self.indices.values() if constrained & set(indices)]
        self.signals = Signals(
            self.layout, components, nodes, self.averaged, watched, self.supports
        )
        self.storage: Storage = self.signals.storage

    @functools.cached_property
    def linear_rates(self) -> list[Node]:
        return [ex.substituted(self.layout, node, linear_only) for node in self.rates]

    @functools.cached_property
    def observables(self) -> dict[str, Node]:
        return {
            name: ex.substituted(self.layout, form.values.nodes[0], _without_signal)
            for name, form in self.model.observables.items()
        }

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
        return Diagnostics(self.model, self.signals)

    def sparse_matrix(self) -> "Sparse":
        """The matrix of a linear right-hand side, in a serial run."""
        from scipy.sparse import diags_array

        from sbpfdec.operators.kernels.assembly import Assembly, Sparse, from_entries, local_matrix

        assembly = Assembly(self.storage)
        local = local_matrix(self.storage, self.storage, dict(enumerate(self.rates)))
        count = len(assembly.free)
        select = from_entries(
            np.arange(count), assembly.free, np.ones(count), (count, self.storage.size)
        )
        # As in `rhs`, the elements' own results stand for components that need no join.
        is_joined = np.zeros(self.storage.size)
        for index in self.joined:
            self.storage.part(is_joined, index)[:] = 1
        join = diags_array(is_joined) @ assembly.expand @ assembly.restrict(self.averaged)
        matrix = Sparse((join + diags_array(1 - is_joined)) @ local @ assembly.expand @ select)
        matrix.eliminate_zeros()
        return matrix

    def program(
        self,
        outputs: Mapping[int, Node] | None = None,
        forced: bool = True,
        before: Collection[Joining] = (),
        in_place: bool = False,
    ) -> Program:
        """Computes and joins `outputs`, by default all rates, with their signals if `forced`.
        With `in_place`, a stage may have its source as its target."""
        is_whole = outputs is None and not in_place
        outputs = dict(enumerate(self.rates)) if outputs is None else outputs
        joinings = averaging(self.storage, [index for index in self.joined if index in outputs])
        forcing = self.signals.forcing(outputs) if forced else None
        code = self._code if is_whole else compiled(self.storage, self.storage, outputs, in_place)
        return Program(self.layout, code, [*before, *joinings], forcing)

    @functools.cached_property
    def _code(self) -> Code:
        return compiled(self.storage, self.storage, dict(enumerate(self.rates)))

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


def local_supports(model: Model) -> dict[int, Bools]:
    """The slots where each auxiliary component that needs no join can be other than zero. A field
    without a rate is left whole, since it can only be meant to be set from outside."""
    local = [
        index
        for name, field in model.fields.items()
        for index in model.indices[name]
        if index in model.auxiliary and not is_shared(field) and name not in model.unrated
    ]
    return supports(model.layout, [n for rate in model.rates.values() for n in rate.nodes], local)


def _without_signal(node: Node) -> Node | None:
    return ex.zero(node.kinds) if isinstance(node, ex.Signal) else None


def linear_only(node: Node) -> Node | None:
    """The substitution that leaves just the linear terms of a rate."""
    return ex.zero(node.kinds) if isinstance(node, ex.Pointwise | ex.Known) else None
