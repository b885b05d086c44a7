"""Explicit Runge–Kutta methods that need three states of memory."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

from sbpfdec.core.arrays import Floats
from sbpfdec.schemes.scheme import Update
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.integrator import Stepper, StepSizeCache, TimeIntegrator


class Row(NamedTuple):
    """target = (1 − blend) source + blend other + gain dt rhs(source), in registers 0 to 2."""

    source: int
    target: int
    gain: float
    other: int = 0
    blend: float = 0.0


class _RungeKutta(TimeIntegrator):
    _rows: ClassVar[Sequence[Row]]  # The state starts and ends in register 0.

    def make_stepper(self, semi: Semidiscretization, u: Floats) -> Stepper:
        return _RowStepper(semi, u, self._rows)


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
        registers = [u, semi.scheme.storage.zeros(), semi.scheme.storage.zeros()]
        self._rows, self._registers = rows, registers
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
        return self.semi.scheme.repeater(stages)
