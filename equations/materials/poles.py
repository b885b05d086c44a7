"""Dispersion: the Drude and Lorentz terms of a permittivity."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Complexes
from sbpfdec.equations.materials.material import Material, MaterialSpec


class Pole:
    """A polarisation with P'' + `gamma` P' + `resonance`² P = `scale` · `material`(x) · E."""

    gamma: float
    resonance: float
    scale: float
    material: Material

    def susceptibility(self, omega: ArrayLike) -> Complexes:
        """χ at the angular frequencies `omega`, for fields that go as exp(−iωt)."""
        strength = self.material.constant
        if strength is None:
            raise ValueError(f"susceptibility needs a constant strength, got {self!r}")
        w = np.asarray(omega, dtype=np.complex128)
        return strength * self.scale / (self.resonance**2 - w**2 - 1j * self.gamma * w)

    def _set_up(self, strength: MaterialSpec, omega0: float, scale: float) -> None:
        kind = type(self).__name__
        vars(self).update(
            gamma=checks.non_negative(f"{kind} gamma", self.gamma),
            material=Material(f"{kind} strength", strength, default=0.0, rule="non_negative"),
            resonance=omega0,
            scale=scale,
        )

    def description(self) -> dict[str, object]:
        constants = {"omega0": self.resonance, "gamma": self.gamma, "scale": self.scale}
        return {**constants, "strength": self.material.description()}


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
