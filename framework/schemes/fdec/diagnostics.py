"""Energy and constraints of a system's states."""

import functools
from collections.abc import Callable, Mapping

from sbpfdec.core.arrays import Floats
from sbpfdec.equations.equation import Equation, State
from sbpfdec.equations.grid import Grid
from sbpfdec.operators.derham.forms import POINTS, Form, Integral
from sbpfdec.operators.kernels.evaluation import Reduction
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Operation, Program, averaging, compiled
from sbpfdec.schemes.fdec.forcing import Signals


class Diagnostics:
    """Each is compiled when it is first needed. The states must be single-valued."""

    def __init__(
        self,
        equation: Equation,
        state: State,
        grid: Grid,
        constraints: Mapping[str, Form],
        signals: Signals,
    ) -> None:
        self._equation, self._state, self._grid = equation, state, grid
        self._forms, self._signals = constraints, signals
        self._storage, self._layout = signals.storage, grid.layout

    @functools.cached_property
    def energy(self) -> Reduction:
        return self._integral(self._equation.energy(self._state, self._grid))

    @functools.cached_property
    def squared_norm(self) -> Reduction:
        return self._integral(2 * Equation.energy(self._equation, self._state, self._grid))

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

        def evaluate(u: Floats) -> float:
            vector = target.zeros()
            assemble(vector, u)
            return largest(vector)

        return evaluate

    def _integral(self, integral: object) -> Reduction:
        if not isinstance(integral, Integral):
            raise TypeError(
                f"{type(self._equation).__name__}.energy must be built from inner and integral, "
                f"got {integral!r}"
            )
        return Reduction(self._storage, integral.summands, at.SUM)
