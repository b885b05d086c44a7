"""The spectral radius of a system, by power iteration: of its linear terms, and near a state."""

import functools
import math
import weakref
from collections.abc import Callable, Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.program import Program, averaging
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.schemes.fdec.spectrum import element_bounds, linear_bound, rounded_up
from sbpfdec.schemes.fdec.system import System

_POWER_ITERATIONS = 40  # of a nonlinear right-hand side
_ROUND, _FEWEST_ROUNDS, _MOST_ROUNDS = 4, 8, 50  # right-hand sides, and rounds of them
_TIGHT = 1.08  # A bound this close to the estimate is kept.
_MARGIN = 1.04  # Power iteration approaches the radius from below.

_radii: weakref.WeakKeyDictionary[System, dict[str, float]] = weakref.WeakKeyDictionary()


class LinearTerms:
    """Some of a system's linear terms, given as a rate for each component.

    `name` tells them from the system's other selections, as the radius is found only once.
    """

    def __init__(self, system: System, rates: Sequence[Node] | None = None, name: str = "") -> None:
        self._system, self._name = system, name
        self._rates = system.linear_rates if rates is None else rates

    @functools.cached_property
    def program(self) -> Program:
        """It may work in place."""
        return self._system.program(dict(enumerate(self._rates)), forced=False, in_place=True)

    @property
    def bound(self) -> float:
        """A true upper bound on the spectral radius, which may be far above it."""
        if not self._name:
            return self._system.spectral_bound
        return self._cached("bound", lambda: linear_bound(self._system.layout, self._rates))

    @property
    def radius(self) -> float:
        """The spectral radius, rounded up by 10% at most."""
        return self._cached("radius", self._radius) if self.bound else 0.0

    def fastest_element(self) -> str:
        """Where the fastest mode lives, in words."""
        system, layout = self._system, self._system.layout
        mode, squares = self._iterate(enough=math.inf)[1], np.zeros(layout.count)
        for slots in layout.chunks():
            for index in range(len(system.rates)):
                values = system.storage.read(mode, index, slots)
                squares[slots] += (values**2).reshape(len(values), -1).sum(axis=1)
        own = (float(squares.max()), int(layout.elements[squares.argmax()]))
        element, mesh = max(layout.world.allgather(own))[1], layout.mesh
        lower, upper = (
            ", ".join(f"{x:.4g}" for x in corner[element])
            for corner in (mesh.element_lower, mesh.element_upper)
        )
        return f"element {element}, from ({lower}) to ({upper})"

    def _cached(self, what: str, compute: Callable[[], float]) -> float:
        known, key = _radii.setdefault(self._system, {}), f"{self._name} {what}"
        if key not in known:
            known[key] = compute()
        return known[key]

    def _radius(self) -> float:
        estimate = self._iterate(enough=self.bound / _TIGHT)[0]
        if not 0 < estimate < self.bound / _TIGHT:
            return self.bound
        return rounded_up(_MARGIN * estimate, digits=3)

    def _iterate(self, enough: float) -> tuple[float, Floats]:
        """The estimate, once it has settled or reached `enough`, and the mode."""
        system, rate, mode = self._system, Operation(self.program), self._start()
        squared_norm, logarithms = system.diagnostics.squared_norm, [0.0]
        size, estimates = math.sqrt(squared_norm(mode)), [0.0]
        for count in range(1, _MOST_ROUNDS + 1):
            if not 0 < size < math.inf:
                return 0.0, mode
            mode /= size * self.bound**2
            for _ in range(_ROUND):
                rate(mode, mode)
            mode /= self.bound**2
            size = math.sqrt(squared_norm(mode))
            logarithms.append(math.log(size) if size else -math.inf)
            # A damped mode's norm pulses, so the growth is averaged over the last third.
            recent = logarithms[-max(1, count // 3) :]
            estimates.append(self.bound * math.exp(sum(recent) / len(recent) / _ROUND))
            # The error falls as 1 / count, so the change since half the count is what is left.
            has_settled = abs(estimates[-1] - estimates[count // 2]) < 0.025 * estimates[-1]
            # A loose bound does not tell where the fastest mode is, so that takes longer to emerge.
            fewest = _FEWEST_ROUNDS * (1 if 1.25 * estimates[-1] > self.bound else 3)
            if (count > 1 and estimates[-1] >= enough) or (count >= fewest and has_settled):
                break
        return estimates[-1], mode

    def _start(self) -> Floats:
        """Noise that is strongest in the elements which may be the fastest, so that one such
        element among many is not missed. It does not depend on the partition."""
        storage, layout = self._system.storage, self._system.layout
        noise, shares = storage.zeros(), element_bounds(layout, self._rates) / self.bound
        weights = np.maximum(shares**8, 0.03).reshape(-1, *[1] * layout.dimension)
        used = sorted(ex.unknowns(self._rates))
        for index in used:
            shape = layout.shape(storage.components[index].kinds)
            # A random pattern times a random factor for each element holds every mode.
            random = np.random.default_rng(index)
            pattern, factors = random.normal(size=shape), random.normal(size=layout.mesh.n_elements)
            factors += np.sign(factors)
            for slots in layout.chunks():
                own = factors[layout.elements[slots]].reshape(weights[slots].shape)
                storage.write(noise, index, slots, own * weights[slots] * pattern)
        Operation(Program(layout, joinings=averaging(storage, used)))(noise, noise)
        return noise


def spectral_radius(system: System, u: Floats, t: float) -> float:
    """That of the whole right-hand side near `u`."""
    radius = LinearTerms(system).radius
    if system.is_linear:
        return radius
    rate = Operation(system.program(forced=False) if system.signals.count else system.whole)
    return max(radius, jacobian_estimate(system, rate, u, t))


def jacobian_estimate(system: System, rate: Operation, u: Floats, t: float) -> float:
    """The spectral radius of a nonlinear `rate` near `u`."""
    storage, layout = system.storage, system.layout
    base, shifted, direction = storage.zeros(), storage.zeros(), system.noise()

    def norm(vector: Floats) -> float:
        values = vector[: storage.offsets[-1]]
        return math.sqrt(layout.world.sum(float(values @ values)))

    rate(base, u, t)
    step, gains = 1e-7 * (norm(u) or 1.0), [1.0]
    for _ in range(_POWER_ITERATIONS):
        size = norm(direction)
        if not 0 < size < math.inf:
            return 0.0
        np.multiply(direction, step / size, out=shifted)
        shifted += u
        rate(direction, shifted, t)
        direction -= base
        gains.append(norm(direction) / step)
    # Waves pass between fields of different scales, so only pairs of gains mean anything.
    return rounded_up(1.05 * math.sqrt(gains[-1] * gains[-2]), digits=3)
