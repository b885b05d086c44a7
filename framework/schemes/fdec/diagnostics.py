"""Energy and constraints of a system's states."""

import functools
from collections.abc import Callable

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.derham.forms import POINTS, Form
from sbpfdec.operators.kernels.evaluation import Reduction
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Program, averaging, compiled
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.schemes.fdec.forcing import Signals
from sbpfdec.schemes.fdec.model import Model


class Diagnostics:
    """Each is compiled when it is first needed. The states must be single-valued."""

    def __init__(self, model: Model, signals: Signals) -> None:
        self._model, self._forms, self._signals = model, model.constraints, signals
        self._storage, self._layout = signals.storage, model.layout

    @functools.cached_property
    def energy(self) -> Reduction:
        return Reduction(self._storage, self._model.energy().summands, at.SUM)

    @functools.cached_property
    def squared_norm(self) -> Reduction:
        """That of all fields as they are stored, with their weights."""
        return Reduction(self._storage, self._model.squared_norm().summands, at.SUM)

    def constraints(self, u: Floats) -> dict[str, float]:
        u = self._signals.without_deposits(u)
        return {name: largest(u) for name, largest in self._constraints.items()}

    @functools.cached_property
    def _constraints(self) -> dict[str, Callable[[Floats], float]]:
        return {name: self._maximum(form) for name, form in self._forms.items()}

    def _maximum(self, form: Form) -> Callable[[Floats], float]:
        if form.is_conforming or form.space in ("L2", POINTS):
            return Reduction(self._storage, form.values.nodes, at.MAXIMUM)
        # A weak constraint is assembled, and does not hold where its field is prescribed.
        essential = frozenset().union(*(c.essential for c in self._storage.components))
        target = Storage(self._layout, [Component(n.kinds, True, essential) for n in form.nodes])
        compiler = compiled(self._storage, target, dict(enumerate(form.nodes)))
        assemble = Operation(Program(self._layout, compiler, averaging(target, range(len(form)))))
        values = Form(self._layout, form.space, target.unknowns).values
        largest = Reduction(target, values.nodes, at.MAXIMUM)
        return functools.partial(_largest_assembled, target, assemble, largest)


def _largest_assembled(
    target: Storage, assemble: Operation, largest: Reduction, u: Floats
) -> float:
    vector = target.zeros()
    assemble(vector, u)
    return largest(vector)
