"""Crank–Nicolson for a lossless wave equation, with the strong fields eliminated.

With P' = f Q and Q' = g P, the step is a leapfrog step whose kick is multiplied by the inverse of
1 − (dt/2)² g f. That is a change of Q's mass matrix. An error in the inverse only changes the mass
a little more, so the energy does not drift, and P moves by f alone and keeps its divergence.
"""

import functools
import math

import numpy as np

from sbpfdec._arrays import Floats
from sbpfdec.operators import _expression as ex
from sbpfdec.operators._expression import Node
from sbpfdec.operators._program import Forcing, Program, Stage, compiled
from sbpfdec.timeintegrators._chebyshev import clenshaw
from sbpfdec.timeintegrators._diagonalisation import Box, Diagonalisation, separated
from sbpfdec.timeintegrators._integrator import ByStep, Repeater, Stepper
from sbpfdec.timeintegrators._scheme import CALL_COST, SWEEP_COST, Scheme, Tableau
from sbpfdec.timeintegrators._series import LONGEST_SERIES, terms_needed
from sbpfdec.timeintegrators._structure import Halves

_TOLERANCE = 2e-15  # bounds the relative change of the mass, and so of the energy


class _Reduced(Scheme):
    """The strong half must need no join, so that g f can be evaluated element by element."""

    def __init__(self, stepper: Stepper, tableau: Tableau, split: Halves) -> None:
        super().__init__(stepper, tableau)
        self.split = split

    @functools.cached_property
    def second_order(self) -> dict[int, Node]:
        """g f, for each weak component."""
        layout, rates = self.system.layout, self.system.rates

        def rate(node: Node) -> Node | None:
            return rates[node.index] if isinstance(node, ex.Unknown) else None

        return {index: ex.substituted(layout, rates[index], rate) for index in self.split.weak}

    @functools.cached_property
    def kick(self) -> Floats:
        return self.system.storage.zeros()

    @functools.cached_property
    def _programs(self) -> tuple[Program, Program, Program]:
        """f, g, and one that copies Q and advances its clocks."""
        system, storage, weak = self.system, self.system.storage, self.split.weak
        f, g = (system.program({i: system.rates[i] for i in half}) for half in self.split)
        none, forcing = np.empty(0, np.int64), system.signals.forcing(weak)
        clocks = Forcing(none, none, np.empty(0), none, forcing.clocks) if forcing else None
        # The clocks get the stage's factor dt, which the kick is therefore stored without.
        copy = compiled(storage, storage, {i: storage.unknowns[i] for i in weak})
        return f, g, Program(system.layout, copy, forcing=clocks)

    def around_inverse(self, dt: float) -> tuple[list[Stage], list[Stage]]:
        """The stages before and after the inverse is applied to `kick`, in place."""
        u, (f, g, copy), middle = self.u, self._programs, dt / 2
        drift = Stage(f, u, u, dt / 2, u, time=middle)
        before = [drift, Stage(g, u, self.kick, time=middle)]
        return before, [Stage(copy, self.kick, u, dt, u, time=middle), drift]


class ReducedSeries(_Reduced):
    """The inverse as a Chebyshev series in X = 1 + 2 g f / radius², which lies in [−1, 1]."""

    def __init__(self, stepper: Stepper, tableau: Tableau, split: Halves) -> None:
        super().__init__(stepper, tableau, split)
        self._plans: ByStep[Repeater] = ByStep()

    def cost(self, dt: float) -> float:
        terms = self._terms(dt)
        if terms > LONGEST_SERIES:
            return math.inf
        return (0.7 * terms + 1) * self.entries * SWEEP_COST

    def advance(self, times: Floats, dt: float) -> None:
        self._plans.get(dt, self._plan).interruptibly(times)
        self.stepper.evaluations += len(times) * int(self._terms(dt))

    def _decay(self, dt: float) -> tuple[float, float]:
        """The q and s of the series (1 + 2 Σ qᵏ T_k(X)) / s."""
        shift = dt * self.radius / 2
        root = math.hypot(1, shift)
        return (shift / (1 + root)) ** 2, root

    def _terms(self, dt: float) -> float:
        decay, root = self._decay(dt)
        return max(3, terms_needed(decay, _TOLERANCE / (2 * root)))

    @functools.cached_property
    def _work(self) -> list[Floats]:
        return [self.system.storage.zeros() for _ in range(2)]

    @functools.cached_property
    def _x(self) -> Program:
        unknowns, scale = self.system.storage.unknowns, 2 / self.radius**2
        outputs = {
            index: ex.total(node.kinds, (unknowns[index], ex.scaled(node, scale)))
            for index, node in self.second_order.items()
        }
        return self.system.program(outputs, forced=False)

    def _plan(self, dt: float) -> Repeater:
        decay, _ = self._decay(dt)
        series = decay ** np.arange(int(self._terms(dt)))
        series[0] /= 2
        series /= math.fsum(series)  # The slow modes, at X = 1, get no error.
        before, after = self.around_inverse(dt)
        inverse = clenshaw(
            self._x, 1.0, series.tolist(), self.kick, self.kick, self._work, sign=-1.0
        )
        return Repeater(self.stepper, [*before, *inverse, *after])


class ReducedOnBox(_Reduced):
    """The inverse by fast diagonalisation, at a cost that does not depend on the step."""

    def __init__(self, stepper: Stepper, tableau: Tableau, split: Halves) -> None:
        super().__init__(stepper, tableau, split)
        self._plans: ByStep[tuple[Repeater, Repeater, Floats]] = ByStep()

    def cost(self, dt: float) -> float:
        if self._box is None:
            return math.inf
        return 30 * CALL_COST + self.nodes * (8 + sum(self._box.shape) / 20)

    def advance(self, times: Floats, dt: float) -> None:
        before, after, gains = self._plans.get(dt, self._plan)
        values = self.system.storage.part(self.kick, self.split.weak[0])
        for step in times[:, None]:
            before(step)
            self._modes.multiply(values, gains)
            after(step)
        self.stepper.evaluations += 2 * len(times)

    @functools.cached_property
    def _box(self) -> Box | None:
        if len(self.second_order) > 1:
            return None
        ((index, node),) = self.second_order.items()
        return separated(self.system.layout, self.system.storage.components[index], node)

    @functools.cached_property
    def _modes(self) -> Diagonalisation:
        assert self._box is not None
        return Diagonalisation(self._box)

    def _plan(self, dt: float) -> tuple[Repeater, Repeater, Floats]:
        before, after = (Repeater(self.stepper, stages) for stages in self.around_inverse(dt))
        return before, after, 1 / (1 + (dt / 2) ** 2 * self._modes.squared_frequencies)
