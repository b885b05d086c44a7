"""Time integrators."""

from sbpfdec.timeintegrators._chebyshev import Chebyshev
from sbpfdec.timeintegrators._gauss import CrankNicolson, GaussLegendre
from sbpfdec.timeintegrators._integrator import TimeIntegrator
from sbpfdec.timeintegrators._runge_kutta import SSPRK33, CarpenterKennedy2N54
from sbpfdec.timeintegrators._splitting import Leapfrog, Symplectic

__all__ = [
    "SSPRK33",
    "CarpenterKennedy2N54",
    "Chebyshev",
    "CrankNicolson",
    "GaussLegendre",
    "Leapfrog",
    "Symplectic",
    "TimeIntegrator",
]
