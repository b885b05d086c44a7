"""Dispersion: the Drude and Lorentz terms of a permittivity."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Complexes
from sbpfdec.equations.materials.material import Material, MaterialSpec


class Pole:
    """A polarisation with P'' + `gamma` P' + `_omega0`² P = `_scale` · `_strength`(x) · E."""

    gamma: float
    _omega0: float
    _scale: float
    _strength: Material

    def susceptibility(self, omega: ArrayLike) -> Complexes:
        """χ at the angular frequencies `omega`, for fields that go as exp(−iωt)."""
        strength = self._strength.constant
        if strength is None:
            raise ValueError(f"susceptibility needs a constant strength, got {self!r}")
        w = np.asarray(omega, dtype=np.complex128)
        return strength * self._scale / (self._omega0**2 - w**2 - 1j * self.gamma * w)

    def _set_up(self, strength: MaterialSpec, omega0: float, scale: float) -> None:
        kind = type(self).__name__
        vars(self).update(
            gamma=checks.non_negative(f"{kind} gamma", self.gamma),
            _strength=Material(f"{kind} strength", strength, default=0.0, rule="non_negative"),
            _omega0=omega0,
            _scale=scale,
        )

    def description(self) -> dict[str, object]:
        constants = {"omega0": self._omega0, "gamma": self.gamma, "scale": self._scale}
        return {**constants, "strength": self._strength.description()}


@dataclass(frozen=True)
class Lorentz(Pole):
    """A resonance: χ(ω) = strength · ω₀² / (ω₀² − ω² − iγω), with ω₀ = `omega`.

    `omega` and `gamma` are angular frequencies. `strength` is a non-negative number, a function
    of `x`, or shapes over a background of 0.
    """

    strength: MaterialSpec
    omega: float
    gamma: float = 0.0

    def __post_init__(self) -> None:
        vars(self)["omega"] = checks.positive("Lorentz omega", self.omega)
        self._set_up(self.strength, self.omega, self.omega**2)


@dataclass(frozen=True)
class Drude(Pole):
    """Free charges: χ(ω) = −strength · ω_p² / (ω² + iγω).

    `omega_p` and `gamma` are angular frequencies. `strength` is a non-negative number, a function
    of `x`, or shapes over a background of 0.
    """

    omega_p: float
    gamma: float = 0.0
    strength: MaterialSpec = 1.0

    def __post_init__(self) -> None:
        vars(self)["omega_p"] = checks.positive("Drude omega_p", self.omega_p)
        self._set_up(self.strength, 0.0, self.omega_p**2)
