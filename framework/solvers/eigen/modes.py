"""`eigenmodes`: the resonances of a linear semidiscretization."""

import cmath
import functools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core import checks
from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.eigen.volume import mode_volume
from sbpfdec.solvers.harmonic.linear import linear_system, real_state


class Eigenmodes:
    """What `eigenmodes` returns. `modes[k]` is the state of mode k at t = 0.

    Attributes:
        omega, frequencies: the angular frequencies ω in increasing order. With losses they are
            complex: a mode varies as exp(−iωt), so it decays if Im ω < 0.
        in_layers: whether each mode belongs to the absorbing layers, not to the structure.
        semi: the semidiscretization that the states belong to.
    """

    def __init__(
        self,
        semi: Semidiscretization,
        omega: NDArray[Any],
        amplitudes: Sequence[Complexes],
        in_layers: NDArray[np.bool_],
    ) -> None:
        self.semi, self.in_layers = semi, in_layers
        self.omega = self.frequencies = omega
        self._unscaled = amplitudes

    @functools.cached_property
    def _amplitudes(self) -> list[Complexes]:
        scheme = self.semi.scheme
        energies = (scheme.energy(real_state(scheme, one)) for one in self._unscaled)
        pairs = zip(self._unscaled, energies, strict=True)
        return [one / math.sqrt(energy if energy > 0 else 1) for one, energy in pairs]

    @property
    def f(self) -> Floats:
        """The frequencies Re ω / 2π."""
        return np.asarray(self.omega.real / (2 * math.pi))

    @property
    def q(self) -> Floats:
        """The quality factors Re ω / (−2 Im ω), which are infinite without losses."""
        damping = -2 * self.omega.imag
        is_damped = np.abs(damping) > 1e-14 * self.omega.real
        return np.where(is_damped, self.omega.real / np.where(is_damped, damping, 1), np.inf)

    @functools.cached_property
    def volumes(self) -> Floats:
        """The mode volumes ∫ ε |E|² / max ε |E|², outside the absorbing layers. Other equations
        have their weak field and its weight in place of E and ε."""
        return np.array([mode_volume(self.semi, one) for one in self._amplitudes])

    def __repr__(self) -> str:
        return f"Eigenmodes(frequencies={np.array2string(self.frequencies, separator=', ')})"

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, index: int) -> Floats:
        return self.state(index)

    def __iter__(self) -> Iterator[Floats]:
        return map(self.state, range(len(self)))

    def state(self, index: int, t: float = 0.0) -> Floats:
        """A mode at time `t`, with energy 1 at t = 0.

        A standing wave starts with all its energy in one field, and has moved it to the other
        after a quarter period, π / (2ω).
        """
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"index must be below the {len(self)} modes computed, got {index}")
        phase = cmath.exp(-1j * self.frequencies[index] * checks.finite("t", t))
        return real_state(self.semi.scheme, self._amplitudes[index] * phase)


def eigenmodes(
    semi: Semidiscretization, count: int, near: float | None = None, *, layer_modes: bool = False
) -> Eigenmodes:
    """The `count` lowest modes that are not static, or those with ω nearest to `near`.

    A frequency is repeated as often as it has independent modes; −ω is not listed. Sources are
    ignored. An equation with losses needs `near`, and has complex frequencies.

    Args:
        near: an angular frequency.
        layer_modes: whether to list the modes that belong to the absorbing layers too.
    """
    from sbpfdec.solvers.eigen.search import ModeSearch

    linear_system(semi, "eigenmodes")
    keep_all = checks.flag("layer_modes", layer_modes)
    search = ModeSearch(semi, "eigenmodes", count, near, keep_all, needs_states=True)
    found = search.at(semi.bloch)
    search.require_count(len(found.omega))
    amplitudes = [found.amplitude(k) for k in range(len(found.omega))]
    return Eigenmodes(semi, found.omega, amplitudes, found.in_layers)
