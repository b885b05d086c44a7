"""SBP-FDEC as a `Scheme`."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.meshes.tree.neighbours import require_conforming_3d
from sbpfdec.operators.derham.forms import Form
from sbpfdec.operators.derham.projection import Conformer
from sbpfdec.operators.kernels.classes import sorted_layout
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.linking import require_matching_operators
from sbpfdec.operators.kernels.ownership import per_thread
from sbpfdec.operators.kernels.program import Joining, Program
from sbpfdec.operators.kernels.schedule import Operation, Stage
from sbpfdec.schemes.doubts import warn_of_doubts
from sbpfdec.schemes.fdec import declarations
from sbpfdec.schemes.fdec.bloch import BlochModel
from sbpfdec.schemes.fdec.linearization import spectral_radius
from sbpfdec.schemes.fdec.model import Model, Problem
from sbpfdec.schemes.fdec.repeater import Repeater
from sbpfdec.schemes.fdec.system import System, local_supports
from sbpfdec.schemes.scheme import Scheme, Update

_FEW_NODES = 2500
_SMALL_STATE = 2**20  # entries; for fewer, NumPy is done before a kernel is compiled


def discretize(problem: Problem, layout: Layout) -> "FDECScheme":
    """The scheme for a problem. Tracing it shows which elements are alike; if `layout` does not
    have those side by side, it is traced again on one that does."""
    require_conforming_3d(layout.mesh)
    require_matching_operators(layout)
    model = Model(problem, layout)
    declarations.check_model(model)
    warn_of_doubts(model)
    rates = [node for rate in model.rates.values() for node in rate.nodes]
    # A small mesh without sources is mostly there for its modes, which gain nothing by the order.
    is_small = layout.world.size == 1 and layout.count * layout.size(layout.nodal) < _FEW_NODES
    is_brief = is_small and not problem.sources
    better = layout if is_brief else sorted_layout(layout, rates, local_supports(model))
    if better is not layout:
        del model, rates
        with warnings.catch_warnings(action="ignore"):  # They have all been given.
            model = Model(problem, better)
    return FDECScheme(System(model if layout.bloch is None else BlochModel(model)))


class FDECScheme(Scheme):
    """The state holds a copy of every shared node for each element. In a caller's vector whose
    copies disagree, the first copy counts."""

    system: System

    def __init__(self, system: System) -> None:
        super().__init__(system.title, system.storage, system.names)
        self.system = system

    @property
    def observables(self) -> Mapping[str, Node]:
        return self.system.observables

    @property
    def constraint_names(self) -> tuple[str, ...]:
        return tuple(self.system.model.real_model.constraints)

    def with_imaginary(self, nodes: Sequence[Node]) -> list[Node]:
        return [*nodes, *map(self.system.model.imaginary, nodes if self.is_complex else ())]

    def project(self, name: str, f: FieldFunction | None, t: float) -> Floats:
        system, storage = self.system, self.storage
        u = storage.zeros()
        if f is not None:
            self._fill(u, name, f, t)
        for index, entries, values in system.model.known_values(t):
            u[storage.positions(index, entries)] = values
        return u

    def rhs(self, du: Floats, u: Floats, t: float) -> None:
        self.evaluations += 1
        signals = self.system.signals
        amplitudes = signals.at(np.array([float(t)]))[0] if signals.count else None
        if self._rate(du, u, t, amplitudes) or not self._meets_hanging_faces(u):
            self._rate(du, self._single_valued(u), t, amplitudes)

    def repeater(self, updates: Sequence[Update]) -> Callable[[Floats], None]:
        stages = [
            Stage(
                self.system.whole,
                source=one.source,
                target=one.target,
                gain=one.gain,
                base=one.source,
                base_weight=one.source_weight,
                other=one.other,
                other_weight=one.other_weight,
                time=one.time,
            )
            for one in updates
        ]
        return Repeater(self.system, stages)

    def spectral_radius(self, u: Floats, t: float) -> float:
        return spectral_radius(self.system, u, t)

    def cfl_step(self, cfl: float, u: Floats, t: float) -> float:
        """The paper's step: `cfl` times the smallest 1D quadrature weight of any element."""
        pairs = zip(self.layout.mesh.element_widths.min(axis=0), self.layout.operators, strict=True)
        return cfl * float(min(width * operator.weights.min() for width, operator in pairs))

    def energy(self, u: Floats, t: float = 0.0) -> float:
        return self.system.diagnostics.energy(u, t)

    def largest(self, u: Floats) -> float:
        if self.world.size > 1 or len(u) > _SMALL_STATE:
            return super().largest(u)
        fields = u[: self.storage.offsets[-1]]  # Their padding is zero.
        return float(np.maximum(fields.max(), -fields.min()))

    def constraints(self, u: Floats) -> dict[str, float]:
        values = self.system.diagnostics.constraints(u)
        return {n: max(values[n], values.get(f"{n}_imag", 0.0)) for n in self.constraint_names}

    def flux_factors(self, axis: int) -> list[Node]:
        system = self.system
        pairs = system.equation.flux(system.model.shown, system.grid, axis)
        forms = [
            form for pair in pairs for form in (pair if isinstance(pair, tuple | list) else ())
        ]
        if len(forms) != 2 * len(pairs) or not all(
            isinstance(f, Form) and len(f) == 1 for f in forms
        ):
            raise TypeError(f"{self.title}.flux must return pairs of scalar fields, got {pairs!r}")
        return [form.values.nodes[0] for form in forms]

    def summary(self) -> str:
        return f"{self.layout.form} form, {self.layout.mass} mass"

    def checked_state(self, u: Floats, name: str = "u") -> Floats:
        u = super().checked_state(u, name)
        if self._differs(u, u) or not self._meets_hanging_faces(u):
            return self._single_valued(u)
        return u

    def _fill(self, u: Floats, name: str, function: FieldFunction, t: float) -> None:
        def sample(part: Callable[[Any], Floats], x: Coordinates) -> Mapping[str, ArrayLike]:
            values = self.sampled_fields(name, function, x, t)
            return self.system.equation.state_from({k: part(v) for k, v in values.items()}, x)

        model, count = self.system.model.real_model, self.system.real_count
        for first, part in ((0, np.real), (count, np.imag))[: 1 + self.is_complex]:
            for index, slots, values in model.projected(functools.partial(sample, part)):
                self.storage.write(u, first + index, slots, values)
        self._conformer(u)

    def _single_valued(self, u: Floats) -> Floats:
        self._buffer[:] = u
        self._copy_first(self._buffer, self._buffer)
        return self._buffer

    def _meets_hanging_faces(self, u: Floats) -> bool:
        if not (hanging := self.storage.hanging) or self.world.size > 1:
            return True
        return all(faces.is_met(self.storage.part(u, i)) for i, faces in hanging.items())

    def _joinings(self, mode: int) -> list[Joining]:
        if mode == at.COMPARE and self.layout.world.size > 1:
            return []  # It would cost a message; MPI ranks pass only states that the library made.
        if self.layout.has_phases and not self.is_complex:
            return []  # The states come from `solve_harmonic`, each with a phase of its own.
        buffer = at.SOURCE if mode == at.COMPARE else at.TARGET
        return [Joining(self.storage, i, mode, buffer) for i in range(len(self.system.rates))]

    @functools.cached_property
    def _conformer(self) -> Conformer:
        system = self.system
        vector_fields = [
            (field.space, system.indices[name][0])
            for name, field in system.fields.items()
            if field.space in ("Hcurl", "Hdiv") and field.continuous
        ]
        return Conformer(self.storage, vector_fields)

    @functools.cached_property
    def _rate(self) -> Operation:
        program = self.system.program(before=self._joinings(at.COMPARE))
        return Operation(program, self.system.signals.count)

    @functools.cached_property
    def _differs(self) -> Operation:
        return Operation(Program(self.layout, joinings=self._joinings(at.COMPARE)))

    @functools.cached_property
    def _copy_first(self) -> Operation:
        return Operation(Program(self.layout, joinings=self._joinings(at.COPY)))

    @per_thread
    def _buffer(self) -> Floats:
        return self.storage.zeros()
