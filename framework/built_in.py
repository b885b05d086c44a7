"""The parts that ship with sbpfdec, offered through the same hooks as any plugin's."""

from collections.abc import Mapping

from sbpfdec import callbacks, equations, meshes, timeintegrators
from sbpfdec.callbacks.adaptation.amr import AMRCallback
from sbpfdec.core.hooks import Factory, hookimpl
from sbpfdec.equations import conservation
from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.operators.sbp.strand import strand


@hookimpl
def sbpfdec_operators() -> Mapping[str, Factory]:
    return {"strand": strand, "lobatto": lobatto}


@hookimpl
def sbpfdec_equations() -> Mapping[str, Factory]:
    return {
        "maxwell_te": equations.MaxwellTE,
        "maxwell_1d": equations.Maxwell1D,
        "maxwell_tm": equations.MaxwellTM,
        "maxwell_3d": equations.Maxwell3D,
        "acoustics": equations.Acoustics,
        "advection": conservation.Advection,
        "advection_diffusion": conservation.AdvectionDiffusion,
        "burgers": conservation.Burgers,
        "euler": conservation.Euler,
        "linearized_euler": conservation.LinearizedEuler,
        "navier_stokes": conservation.NavierStokes,
        "shallow_water": conservation.ShallowWater,
    }


@hookimpl
def sbpfdec_terms() -> Mapping[str, Factory]:
    return {"dispersion": equations.Dispersion}


@hookimpl
def sbpfdec_meshes() -> Mapping[str, Factory]:
    return {
        "tree": meshes.TreeMesh,
        "structured": meshes.StructuredMesh,
        "fitted": meshes.fitted_mesh,
        "file": meshes.read_mesh,
    }


@hookimpl
def sbpfdec_boundaries() -> Mapping[str, Factory]:
    return {
        "pml": equations.PML,
        "absorber": equations.Absorber,
        "prescribed": equations.Prescribed,
        "dirichlet": conservation.Dirichlet,
        "no_slip": conservation.NoSlip,
    }


@hookimpl
def sbpfdec_sources() -> Mapping[str, Factory]:
    return {
        "point": equations.PointSource,
        "line": equations.LineSource,
        "sheet": equations.SheetSource,
        "incident_wave": equations.IncidentWave,
        "plane_wave": equations.PlaneWave,
        "mode": equations.ModeSource,
        "distributed": equations.DistributedSource,
    }


@hookimpl
def sbpfdec_integrators() -> Mapping[str, Factory]:
    return {
        "ssprk33": timeintegrators.SSPRK33,
        "carpenter_kennedy_2n54": timeintegrators.CarpenterKennedy2N54,
        "crank_nicolson": timeintegrators.CrankNicolson,
        "gauss_legendre": timeintegrators.GaussLegendre,
        "leapfrog": timeintegrators.Leapfrog,
        "symplectic": timeintegrators.Symplectic,
        "chebyshev": timeintegrators.Chebyshev,
    }


@hookimpl
def sbpfdec_callbacks() -> Mapping[str, Factory]:
    return {
        "analysis": callbacks.AnalysisCallback,
        "energy": callbacks.EnergyCallback,
        "divergence": callbacks.DivergenceCallback,
        "summary": callbacks.SummaryCallback,
        "save_solution": callbacks.SaveSolutionCallback,
        "save_restart": callbacks.SaveRestartCallback,
        "time_series": callbacks.TimeSeriesCallback,
        "fourier": callbacks.FourierCallback,
        "flux": callbacks.FluxCallback,
        "modes": callbacks.ModeCallback,
        "decay": callbacks.DecayCallback,
        "diffraction": callbacks.DiffractionCallback,
        "far_field": callbacks.FarFieldCallback,
        "ldos": callbacks.LDOSCallback,
        "scattering": callbacks.ScatteringCallback,
        "progress": callbacks.ProgressCallback,
        "amr": AMRCallback,
    }
