"""Explicit Runge–Kutta methods that need three states of memory, and their error estimates."""

import functools
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.schemes.fdec.repeater import Repeater
from sbpfdec.schemes.scheme import Update
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.integrator import Stepper, StepSizeCache, TimeIntegrator, Trial


class Row(NamedTuple):
    """target = (1 − blend) source + blend other + gain dt rhs(source), in registers 0 to 2."""

    source: int
    target: int
    gain: float
    other: int = 0
    blend: float = 0.0


class _RungeKutta(TimeIntegrator):
    has_error_estimate = True
    _rows: ClassVar[Sequence[Row]]  # The state starts and ends in register 0.

    def make_stepper(self, semi: Semidiscretization, u: Floats) -> Stepper:
        return _RowStepper(semi, u, self._rows)

    def make_trial_stepper(self, semi: Semidiscretization, u: Floats) -> Stepper:
        return _EmbeddedStepper(semi, u, self._rows, int(self.order or 0))


class SSPRK33(_RungeKutta):
    """The three-stage, third-order, strong-stability-preserving method of Shu and Osher (1988)."""

    order = 3
    stability_limit = 3**0.5
    _rows = (Row(0, 1, 1.0), Row(1, 2, 1 / 4, 0, 3 / 4), Row(2, 0, 2 / 3, 0, 1 / 3))


def _from_two_registers(a: Sequence[float], b: Sequence[float]) -> tuple[Row, ...]:
    """Williamson's form, k ← a k + dt rhs(u) and u ← u + b k, with k found from the last two u."""
    registers = (0, 1, 2, 1, 2, 0)
    return tuple(
        Row(registers[i], registers[i + 1], b[i], registers[i - 1], -a[i] * b[i] / b[i - 1])
        for i in range(len(a))
    )


class CarpenterKennedy2N54(_RungeKutta):
    """The five-stage, fourth-order, low-storage method of Carpenter and Kennedy (1994)."""

    order = 4
    stability_limit = 3.16  # for damped waves too; undamped ones allow 3.34
    _rows = _from_two_registers(
        (
            0.0,
            -567301805773 / 1357537059087,
            -2404267990393 / 2016746695238,
            -3550918686646 / 2091501179385,
            -1275806237668 / 842570457699,
        ),
        (
            1432997174477 / 9575080441755,
            5161836677717 / 13612068292357,
            1720146321549 / 2090206949498,
            3134564353537 / 4481467310338,
            2277821191437 / 14882151754819,
        ),
    )


class _RowStepper(Stepper):
    def __init__(self, semi: Semidiscretization, u: Floats, rows: Sequence[Row]) -> None:
        super().__init__(semi, u, cost=len(rows))
        registers = [u, *(semi.scheme.storage.zeros() for _ in range(max(r.target for r in rows)))]
        self._rows, self._registers = rows, registers
        self.takes_samplers = semi.scheme.system is not None and rows[-1].target == 0
        self._repeaters: StepSizeCache[Callable[[Floats], None]] = StepSizeCache()

    def advance(self, times: Floats, dt: float) -> None:
        self._repeaters.get(dt, self._repeater)(times)
        self.evaluations += len(times) * self.cost

    def _repeater(self, dt: float) -> Callable[[Floats], None]:
        stages, elapsed = [], [0.0] * len(self._registers)
        for row in self._rows:
            source, target = self._registers[row.source], self._registers[row.target]
            # The weights add up to 1 exactly, or a static field would drift.
            keep = 1 - row.blend
            other = self._registers[row.other] if row.blend else None
            time = elapsed[row.source]
            gain, blend = row.gain * dt, 1 - keep
            stages.append(Update(source, target, gain, keep, other, blend, time))
            elapsed[row.target] = keep * time + blend * elapsed[row.other] + gain
        repeater = self.semi.scheme.repeater(stages)
        if not self.samplers:
            return repeater
        assert isinstance(repeater, Repeater)
        return repeater.with_samplers(self.samplers)


class _EmbeddedStepper(_RowStepper):
    """Keeps the value of every stage. A combination of them is the difference between the step
    and the embedded one, which has one order less and leaves out the last stage."""

    def __init__(
        self, semi: Semidiscretization, u: Floats, rows: Sequence[Row], order: int
    ) -> None:
        rows, self._weights = _with_all_stages(tuple(rows))
        super().__init__(semi, u, rows)
        self._order, self._error, self._term = order, np.empty_like(u), np.empty_like(u)

    def try_step(self, t: float, dt: float) -> Trial:
        self.advance(np.array([t]), dt)
        self._error.fill(0.0)
        with np.errstate(all="ignore"):  # The step is rejected if it overflows.
            for weight, values in zip(self._weights, self._registers, strict=True):
                self._error += np.multiply(weight, values, out=self._term)
        return Trial(self.u, self._registers[-1], self._error, self._order)


@functools.cache
def _with_all_stages(rows: tuple[Row, ...]) -> tuple[list[Row], Floats]:
    """The rows with a register for each stage, and each register's weight in the error."""
    count, latest, unrolled = len(rows), {0: 0}, []
    tableau = np.zeros((count + 1, count))  # Butcher's matrix, and below it the weights
    for i, row in enumerate(rows):
        other = latest[row.other] if row.blend else 0
        unrolled.append(Row(i, i + 1, row.gain, other, row.blend))
        tableau[i + 1] = (1 - row.blend) * tableau[i] + row.blend * tableau[other]
        tableau[i + 1, i] += row.gain
        latest[row.target] = i + 1
    a, b = tableau[:-1], tableau[-1]
    c = a.sum(axis=1)
    # The order conditions up to order 2, and with the last two up to order 3.
    conditions = np.array([np.ones(count), c, c * c, a @ c])[: count - 1]
    embedded = np.append(np.linalg.solve(conditions[:, :-1], conditions @ b), 0.0)
    weights = np.linalg.solve(tableau[1:].T, b - embedded)
    return unrolled, np.append(-weights.sum(), weights)
