"""The compressible Navier–Stokes equations, and their wall."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sbpfdec.core import checks
from sbpfdec.equations.conservation.boundaries import BoundaryPoint, FluxBoundary, velocity_or_zero
from sbpfdec.equations.conservation.euler import Euler, GasSlip
from sbpfdec.equations.conservation.law import Value


@dataclass(frozen=True)
class NoSlip(GasSlip):
    """A wall to which a viscous gas sticks.

    Args:
        velocity: the wall's own, along itself; a part along the normal is dropped.
        temperature: the wall's, as p/ρ. By default no heat passes through it.
    """

    velocity: Sequence[float] | None = None
    temperature: float | None = None

    def __post_init__(self) -> None:
        vars(self)["velocity"] = velocity_or_zero("NoSlip velocity", self.velocity)
        if self.temperature is not None:
            vars(self)["temperature"] = checks.positive("NoSlip temperature", self.temperature)

    def check(self, law: Any, dimension: int) -> None:
        if not isinstance(law, NavierStokes):
            raise ValueError(f"NoSlip needs NavierStokes, got {type(law).__name__}")
        if self.velocity is not None and len(self.velocity) != dimension:
            raise ValueError(f"NoSlip velocity must have {dimension} entries, got {self.velocity}")

    def gradient_values(self, u: Value, at: BoundaryPoint) -> Value:
        return self._velocity(at), u.p / u.rho if self.temperature is None else self.temperature

    def viscous_flux(self, inner: Value, at: BoundaryPoint) -> Value:
        if self.temperature is not None:
            return inner
        return {"rho_v": inner.rho_v, "rho_e": inner.rho_v @ self._velocity(at)}

    def _velocity(self, at: BoundaryPoint) -> Value:
        if self.velocity is None:
            return 0 * at.normal
        return self.velocity - (self.velocity @ at.normal) * at.normal


class NavierStokes(Euler):
    """The compressible Navier–Stokes equations: `Euler` with stress and the conduction of heat.

    The stress is τ = μ (∇v + ∇vᵀ − ⅔ div v), and the heat flux is −κ ∇(p/ρ), with
    κ = μ γ / ((γ − 1) Pr).

    Args:
        viscosity: the dynamic viscosity μ.
        prandtl: the Prandtl number Pr.
        gamma: the ratio of specific heats.
    """

    boundaries: ClassVar[Mapping[str, FluxBoundary]] = {**Euler.boundaries, "no_slip": NoSlip()}

    def __init__(self, viscosity: float, prandtl: float = 0.72, gamma: float = 1.4) -> None:
        super().__init__(gamma)
        self.viscosity = checks.non_negative("viscosity", viscosity)
        self.prandtl = checks.positive("prandtl", prandtl)

    def gradient_variables(self, u: Value) -> Value:
        return u.v, u.p * (1 / u.rho)

    def viscous_flux(self, u: Value, gradient: Value, normal: Value) -> Value:
        shear, warming = gradient[:-1], gradient[-1]
        stress = self.viscosity * ((shear + shear.T) @ normal - 2 / 3 * np.trace(shear) * normal)
        conductivity = self.viscosity * self.gamma / ((self.gamma - 1) * self.prandtl)
        return 0, stress, stress @ u.v + conductivity * (warming @ normal)

    def largest_diffusivity(self, u: Value) -> Value:
        return self.viscosity * np.maximum(4 / 3, self.gamma / self.prandtl) * (1 / u.rho)
