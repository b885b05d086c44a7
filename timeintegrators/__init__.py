"""Time integrators."""

from sbpfdec.timeintegrators.explicit.chebyshev import Chebyshev
from sbpfdec.timeintegrators.explicit.runge_kutta import SSPRK33, CarpenterKennedy2N54
from sbpfdec.timeintegrators.explicit.splitting import Leapfrog, Symplectic
from sbpfdec.timeintegrators.implicit.gauss import CrankNicolson, GaussLegendre
from sbpfdec.timeintegrators.integrator import TimeIntegrator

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
