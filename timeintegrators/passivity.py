"""Detection of perfectly matched layers that amplify waves instead of absorbing them."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels.program import Program, averaging
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.stability import InstabilityError

_TOLERATED = math.log(4)  # The energy in a stable layer may rise for a while, but not fourfold.
_CHECKS_UNDER_SOURCES = 3  # A single rate of growth may be the crest of an oscillation.
_SHORTEST, _LONGEST = 64, 256  # right-hand sides between checks
_EARLY = 512  # right-hand sides, within which growth under a source is put down to the source


def has_layers(semi: Semidiscretization) -> bool:
    lower, upper = semi.interior
    return tuple(lower) != tuple(semi.mesh.lower) or tuple(upper) != tuple(semi.mesh.upper)


class EnergyCheck:
    """Tracks the highest energy of a run, and raises InstabilityError if the layers push it up.

    That takes three findings: the sources do not account for the growth, most of the field is in
    the layers, and the equation does not amplify the rest of it. Only the first costs anything
    in a sound run, and only while the energy sets new records.

    Attributes:
        peak: the highest energy at any check.
    """

    def __init__(self, semi: Semidiscretization, saved: Mapping[str, Any]) -> None:
        self.semi, self._has_layers = semi, has_layers(semi)
        numbers: list[float] = saved["numbers"].tolist() if saved else [0.0] * 4
        self.peak, self._excess, self._records, self._t = numbers

    def checkpoint_state(self) -> dict[str, Any]:
        return {"numbers": np.array([self.peak, self._excess, self._records, self._t])}

    def steps_until_due(self, steps: int, cost: int) -> int:
        """Checks are frequent at first, so that the peak of a short pulse is not missed."""
        work = min(max(_SHORTEST, 1 << (steps * cost // 8).bit_length()), _LONGEST)
        interval = max(4, work >> (cost.bit_length() - 1))
        return interval - steps % interval

    def restart_from(self, u: Floats, t: float) -> None:
        """Accept the energy of a state that the user has given."""
        self.peak = max(self.peak, self.semi.scheme.energy(u, t))
        self._excess, self._records, self._t = 0.0, 0.0, t

    def check(self, u: Floats, t: float, work: int) -> None:
        """`work` is the number of right-hand sides that have led to `u`."""
        energy, peak, since = self.semi.scheme.energy(u, t), self.peak, self._t
        self.peak, self._t = max(peak, energy), t
        if not (self._has_layers and self.semi.scheme.system and 0 < peak < energy < math.inf):
            return
        growth, is_driven = math.log(energy / peak), self._has_active_sources(since, t)
        if is_driven and (work < _EARLY or self._own_growth_rate(u, t) * (t - since) < growth / 2):
            self._excess, self._records = 0.0, 0.0
            return
        self._excess, self._records = self._excess + growth, self._records + 1
        if self._excess < _TOLERATED or (is_driven and self._records < _CHECKS_UNDER_SOURCES):
            return
        share, place = self._distribution(u, t)
        if share > 0.5 and self._own_growth_rate(self._inner_part(u), t) * (t - since) < growth / 4:
            raise InstabilityError(
                f"the energy has grown to {energy:.3g} at t = {t:.6g}, "
                f"{math.exp(min(self._excess, 700)):.3g} times what the sources and the initial "
                f"state account for. It grows in the PML, most at x = ({place}). A PML amplifies "
                "backward waves, such as those in a metal or a periodic medium that runs into it; "
                "use Absorber(thickness) on that side instead, or end the medium before the layer"
            )
        self._excess, self._records = 0.0, 0.0

    def _has_active_sources(self, start: float, end: float) -> bool:
        scheme = self.semi.scheme
        signals = scheme.require_system("a PML").signals
        is_on = signals.count and signals.at(np.linspace(start, end, 5)).any()
        return scheme.world.any(bool(is_on)) or not scheme.is_linear

    @functools.cached_property
    def _unforced_rhs(self) -> Operation:
        return Operation(self.semi.scheme.require_system("a PML").program(forced=False))

    def _own_growth_rate(self, u: Floats, t: float) -> float:
        """d log(energy) / dt, if the sources were switched off."""
        scheme, change = self.semi.scheme, self.semi.scheme.storage.zeros()
        self._unforced_rhs(change, u, t)
        largest = scheme.largest(change)
        interval = 1e-4 * scheme.largest(u) / largest if largest else 0.0
        change *= interval
        after = scheme.energy(np.add(u, change, out=change), t)
        change -= u
        before = scheme.energy(np.subtract(u, change, out=change), t)
        return (after - before) / (interval * (after + before)) if after != before else 0.0

    @functools.cached_property
    def _in_layers(self) -> NDArray[np.bool_]:
        """For each slot, whether its element touches a layer."""
        mesh, (lower, upper) = self.semi.mesh, np.array(self.semi.interior)
        margin, elements = 1e-9 * (upper - lower), self.semi.scheme.layout.elements
        below = (mesh.element_lower[elements] < lower + margin) & (lower > mesh.lower)
        above = (mesh.element_upper[elements] > upper - margin) & (upper < mesh.upper)
        return np.asarray((below | above).any(axis=1))

    def _distribution(self, u: Floats, t: float) -> tuple[float, str]:
        """The share of the squared fields in and beside the layers, and where they are largest."""
        scheme, layout = self.semi.scheme, self.semi.scheme.layout
        sums, best = np.zeros(2), (0.0, "")
        for slots in layout.chunks(cost=2 * len(scheme.observables)):
            density = (scheme.point_values(u, slots, t) ** 2).sum(axis=0)
            by_element = (density * layout.quadrature(slots)).reshape(len(density), -1).sum(axis=1)
            sums += by_element[self._in_layers[slots]].sum(), by_element.sum()
            node = density.argmax()
            point = (
                np.broadcast_to(x, density.shape).flat[node] for x in layout.coordinates(slots)
            )
            best = max(
                best, (density.flat[node], ", ".join(f"{round(x, 12) + 0:.3g}" for x in point))
            )
        in_layers, whole = scheme.world.sum(sums)
        return in_layers / whole if whole else 0.0, max(scheme.world.allgather(best))[1]

    def _inner_part(self, u: Floats) -> Floats:
        """The state with zeros in the elements that touch a layer."""
        storage, part = self.semi.scheme.storage, self.semi.scheme.storage.zeros()
        inner = np.flatnonzero(~self._in_layers)
        for index in range(len(storage.components)):
            storage.write(part, index, inner, storage.read(u, index, inner))
        joinings = averaging(storage, range(len(storage.components)))
        Operation(Program(storage.layout, joinings=joinings))(part, part)
        return part
