"""Equations, materials, sources and boundary conditions."""

from sbpfdec.equations._acoustics import Acoustics
from sbpfdec.equations._conditions import PML, Prescribed
from sbpfdec.equations._equation import Equation, Field, State
from sbpfdec.equations._excitation import SpuriousModeWarning
from sbpfdec.equations._grid import Grid
from sbpfdec.equations._materials import Material, Shapes
from sbpfdec.equations._maxwell_3d import Maxwell3D
from sbpfdec.equations._maxwell_te import MaxwellTE
from sbpfdec.equations._maxwell_tm import MaxwellTM
from sbpfdec.equations._plane_wave import PlaneWave
from sbpfdec.equations._poles import Drude, Lorentz
from sbpfdec.equations._shapes import Box, Cylinder, Polygon, Sphere
from sbpfdec.equations._sources import DistributedSource, LineSource, PointSource, SheetSource
from sbpfdec.equations._waveforms import ContinuousWave, GaussianPulse

__all__ = [
    "PML",
    "Acoustics",
    "Box",
    "ContinuousWave",
    "Cylinder",
    "DistributedSource",
    "Drude",
    "Equation",
    "Field",
    "GaussianPulse",
    "Grid",
    "LineSource",
    "Lorentz",
    "Material",
    "Maxwell3D",
    "MaxwellTE",
    "MaxwellTM",
    "PlaneWave",
    "PointSource",
    "Polygon",
    "Prescribed",
    "Shapes",
    "SheetSource",
    "Sphere",
    "SpuriousModeWarning",
    "State",
]
