"""Structure-preserving wave solvers from summation-by-parts finite differences."""

from sbpfdec._convergence import convergence_test
from sbpfdec._eigenmodes import eigenmodes
from sbpfdec._elixir import run_elixir
from sbpfdec._hooks import hookimpl
from sbpfdec._plot import plot
from sbpfdec._registry import PluginWarning, callback, equation, integrator, register, sbp_operator
from sbpfdec._semidiscretization import Semidiscretization
from sbpfdec._solution import Solution
from sbpfdec._solve import solve
from sbpfdec._stability import InstabilityError
from sbpfdec._version import __version__ as __version__
from sbpfdec.callbacks import AnalysisCallback, Callback, DivergenceCallback, EnergyCallback, ProgressCallback, Run, SummaryCallback
from sbpfdec.callbacks import TimeSeriesCallback
from sbpfdec.equations import Acoustics, Box, Cylinder, Equation, Field, Grid, Material, Maxwell3D, MaxwellTE, MaxwellTM, Polygon, Shapes, Sphere, State
from sbpfdec.equations import PML, Drude, Lorentz, Prescribed
from sbpfdec.meshes import Grading, TreeMesh
from sbpfdec.operators import SBPOperator, curl, div, grad, inner, integral, vector, weak_curl, weak_div, weak_grad, DeRhamComplex
from sbpfdec.timeintegrators import CarpenterKennedy2N54, Chebyshev, CrankNicolson, GaussLegendre, Leapfrog, SSPRK33, Symplectic, TimeIntegrator

__all__ = [
    "PML",
    "Acoustics",
    "AnalysisCallback",
    "Box",
    "Callback",
    "CarpenterKennedy2N54",
    "Chebyshev",
    "CrankNicolson",
    "Cylinder",
    "DeRhamComplex",
    "DivergenceCallback",
    "Drude",
    "EnergyCallback",
    "Equation",
    "Field",
    "GaussLegendre",
    "Grading",
    "Grid",
    "InstabilityError",
    "Leapfrog",
    "Lorentz",
    "Material",
    "Maxwell3D",
    "MaxwellTE",
    "MaxwellTM",
    "PluginWarning",
    "Polygon",
    "Prescribed",
    "ProgressCallback",
    "Run",
    "SBPOperator",
    "SSPRK33",
    "Semidiscretization",
    "Shapes",
    "Solution",
    "Sphere",
    "State",
    "SummaryCallback",
    "Symplectic",
    "TimeIntegrator",
    "TimeSeriesCallback",
    "TreeMesh",
    "callback",
    "convergence_test",
    "curl",
    "div",
    "eigenmodes",
    "equation",
    "grad",
    "hookimpl",
    "inner",
    "integral",
    "integrator",
    "plot",
    "register",
    "run_elixir",
    "sbp_operator",
    "solve",
    "vector",
    "weak_curl",
    "weak_div",
    "weak_grad",
]
