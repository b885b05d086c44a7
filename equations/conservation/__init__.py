"""Conservation laws, their numerical fluxes and their boundary conditions."""

from sbpfdec.equations.conservation.boundaries import Dirichlet, FluxBoundary
from sbpfdec.equations.conservation.euler import Euler
from sbpfdec.equations.conservation.law import ConservationLaw
from sbpfdec.equations.conservation.linearized_euler import LinearizedEuler
from sbpfdec.equations.conservation.navier_stokes import NavierStokes, NoSlip
from sbpfdec.equations.conservation.scalar import Advection, AdvectionDiffusion, Burgers
from sbpfdec.equations.conservation.shallow_water import ShallowWater

__all__ = [
    "Advection",
    "AdvectionDiffusion",
    "Burgers",
    "ConservationLaw",
    "Dirichlet",
    "Euler",
    "FluxBoundary",
    "LinearizedEuler",
    "NavierStokes",
    "NoSlip",
    "ShallowWater",
]
