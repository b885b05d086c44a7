"""Equations, materials, sources and boundary conditions."""

from sbpfdec.equations.boundaries.absorber import Absorber
from sbpfdec.equations.boundaries.condition import BoundaryCondition
from sbpfdec.equations.boundaries.pml import PML
from sbpfdec.equations.boundaries.prescribed import Prescribed
from sbpfdec.equations.equation import Equation, Wave
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.incidence.incident_wave import IncidentWave
from sbpfdec.equations.materials.material import Material, Shapes
from sbpfdec.equations.materials.measured.medium import Media
from sbpfdec.equations.materials.poles import Drude, Lorentz
from sbpfdec.equations.ports.mode_source import ModeSource
from sbpfdec.equations.ports.port import Port
from sbpfdec.equations.sources.excitation import SpuriousModeWarning
from sbpfdec.equations.sources.plane_wave import PlaneWave
from sbpfdec.equations.sources.source import (
    DistributedSource,
    LineSource,
    PointSource,
    SheetSource,
    Source,
)
from sbpfdec.equations.sources.waveforms import ContinuousWave, GaussianPulse
from sbpfdec.equations.term import Term
from sbpfdec.equations.waves.acoustics import Acoustics
from sbpfdec.equations.waves.dispersion import Dispersion
from sbpfdec.equations.waves.maxwell_1d import Maxwell1D
from sbpfdec.equations.waves.maxwell_3d import Maxwell3D
from sbpfdec.equations.waves.maxwell_te import MaxwellTE
from sbpfdec.equations.waves.maxwell_tm import MaxwellTM
from sbpfdec.meshes.shapes.primitives import Box, Cylinder, Polygon, Sphere

__all__ = [
    "PML",
    "Absorber",
    "Acoustics",
    "BoundaryCondition",
    "Box",
    "ContinuousWave",
    "Cylinder",
    "Dispersion",
    "DistributedSource",
    "Drude",
    "Equation",
    "Field",
    "GaussianPulse",
    "Grid",
    "IncidentWave",
    "LineSource",
    "Lorentz",
    "Material",
    "Maxwell1D",
    "Maxwell3D",
    "MaxwellTE",
    "MaxwellTM",
    "Media",
    "ModeSource",
    "PlaneWave",
    "PointSource",
    "Polygon",
    "Port",
    "Prescribed",
    "Shapes",
    "SheetSource",
    "Source",
    "Sphere",
    "SpuriousModeWarning",
    "State",
    "Term",
    "Wave",
]
