"""Energy, constraints and errors of a system's states."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from sbpfdec import _checks
from sbpfdec._arrays import Coordinates, Floats
from sbpfdec._system import System
from sbpfdec.equations._equation import Equation, FieldFunction
from sbpfdec.operators import _tables as at
from sbpfdec.operators._evaluation import PointValues, Reduction
from sbpfdec.operators._forms import POINTS, Form, Integral
from sbpfdec.operators._joins import Component
from sbpfdec.operators._program import Operation, Program, averaging, compiled
from sbpfdec.operators._projection import sampled
from sbpfdec.operators._storage import Storage


def field_function(name: str, given: object, equations: Equation) -> FieldFunction:
    """`given` if it is a function of x and t, or the equation's solution of that name."""
    if isinstance(given, str):
        return equations.solutions[_checks.choice("solution", given, equations.solutions)]
    if not callable(given):
        raise TypeError(f"{name} must be a function f(x, t) or a solution's name, got {given!r}")
    _checks.takes(name, given, "x", "t")
    return given


def sample_fields(
    system: System, name: str, function: FieldFunction, x: Coordinates, t: float
) -> dict[str, Floats]:
    """Every observable as the user's function gives it, checked; those left out are zero."""
    try:
        result = function(x, t)
    except (TypeError, ValueError) as error:
        error.add_note(
            f"{name} is given x as one NumPy array per direction, so it must work on arrays: "
            "np.cos rather than math.cos, np.where rather than if"
        )
        raise
    if not isinstance(result, Mapping):
        raise TypeError(
            f"{name} must return a mapping over {', '.join(system.observables)}, "
            f"got {type(result).__name__}"
        )
    values = dict.fromkeys(system.observables, np.zeros((1,) * (len(x) + 1)))
    for field, value in result.items():
        if field not in values:
            raise ValueError(f"{name}: {_checks.unknown('field', field, values)}")
        values[field] = sampled(f"{field} of {name}", value, x)
    return values


class Diagnostics:
    """Each is compiled when it is first needed. The states must be single-valued."""

    def __init__(self, system: System) -> None:
        self._system, self._storage, self._layout = system, system.storage, system.layout

    @functools.cached_property
    def energy(self) -> Reduction:
        system = self._system
        return self._integral(system.equation.energy(system.state, system.grid))

    @functools.cached_property
    def squared_norm(self) -> Reduction:
        system = self._system
        return self._integral(2 * Equation.energy(system.equation, system.state, system.grid))

    @functools.cached_property
    def largest(self) -> Reduction:
        return Reduction(self._storage, self._storage.unknowns, at.MAXIMUM)

    @functools.cached_property
    def point_values(self) -> PointValues:
        """The observables at the nodes."""
        return PointValues(self._storage, list(self._system.observables.values()))

    def constraints(self, u: Floats) -> dict[str, float]:
        u = self._system.signals.without_deposits(u)
        return {name: largest(u) for name, largest in self._constraints.items()}

    def divergence(self, u: Floats) -> float:
        return float(np.max([0.0, *self.constraints(u).values()]))

    def errors(self, u: Floats, exact: FieldFunction, t: float) -> dict[str, float]:
        layout, names = self._layout, list(self._system.observables)
        squares, maxima = np.zeros(len(names)), np.zeros(len(names))
        for slots in layout.chunks(cost=2):
            expected = sample_fields(self._system, "exact", exact, layout.coordinates(slots), t)
            errors, weights = self.point_values(u, slots, t), layout.quadrature(slots)
            for i, name in enumerate(names):
                error = np.abs(errors[i] - expected[name])
                squares[i] += (error * error * weights).sum()
                maxima[i] = np.maximum(maxima[i], error.max())
        squares, maxima = layout.world.sum(squares), layout.world.max(maxima)
        l2 = {f"l2_{name}": math.sqrt(value) for name, value in zip(names, squares, strict=True)}
        return l2 | {f"linf_{name}": float(v) for name, v in zip(names, maxima, strict=True)}

    @functools.cached_property
    def _constraints(self) -> dict[str, Callable[[Floats], float]]:
        return {name: self._maximum(form) for name, form in self._system.constraints.items()}

    def _maximum(self, form: Form) -> Callable[[Floats], float]:
        if form._conforming or form.space in ("L2", POINTS):
            return Reduction(self._storage, form.values._nodes, at.MAXIMUM)
        # A weak constraint is assembled, and does not hold where its field is prescribed.
        essential = frozenset().union(*(c.essential for c in self._storage.components))
        target = Storage(self._layout, [Component(n.kinds, True, essential) for n in form._nodes])
        compiler = compiled(self._storage, target, dict(enumerate(form._nodes)))
        assemble = Operation(Program(self._layout, compiler, averaging(target, range(len(form)))))
        values = Form(self._layout, form.space, target.unknowns).values
        largest = Reduction(target, values._nodes, at.MAXIMUM)

        def evaluate(u: Floats) -> float:
            vector = target.zeros()
            assemble(vector, u)
            return largest(vector)

        return evaluate

    def _integral(self, integral: object) -> Reduction:
        if not isinstance(integral, Integral):
            raise TypeError(
                f"{self._system.title}.energy must be built from inner and integral, "
                f"got {integral!r}"
            )
        return Reduction(self._storage, integral._summands, at.SUM)
