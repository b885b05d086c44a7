"""Equations, materials, sources and boundary conditions."""

from sbpfdec.equations._acoustics import Acoustics
from sbpfdec.equations._conditions import PML, Prescribed
from sbpfdec.equations._equation import Equation, Field, State
from sbpfdec.equations._grid import Grid
from sbpfdec.equations._materials import Material, Shapes
from sbpfdec.equations._maxwell_3d import Maxwell3D
from sbpfdec.equations._maxwell_te import MaxwellTE
from sbpfdec.equations._maxwell_tm import MaxwellTM
from sbpfdec.equations._poles import Drude, Lorentz
from sbpfdec.equations._shapes import Box, Cylinder, Polygon, Sphere

__all__ = [
    "PML",
    "Acoustics",
    "Box",
    "Cylinder",
    "Drude",
    "Equation",
    "Field",
    "Grid",
    "Lorentz",
    "Material",
    "Maxwell3D",
    "MaxwellTE",
    "MaxwellTM",
    "Polygon",
    "Prescribed",
    "Shapes",
    "Sphere",
    "State",
]
