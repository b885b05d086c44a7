"""Maxwell's equations along one direction."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import FieldFunction, Wave
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.waves.maxwell import Maxwell
from sbpfdec.operators.derham.calculus import grad, weak_div
from sbpfdec.operators.derham.forms import Form


def standing_wave(x: Coordinates, t: float) -> dict[str, Floats]:
    """A mode of period 2, which also fits PEC walls at whole numbers."""
    return {
        "Ez": np.cos(np.pi * t) * np.sin(np.pi * x[0]),
        "By": np.sin(np.pi * t) * np.cos(np.pi * x[0]),
    }


class Maxwell1D(Maxwell):
    """Maxwell's equations for Ez and By, which vary along x alone, as in a stack of layers.

        ∂t By = ∂x Ez − My,   ε ∂t Ez = ∂x Hy − Jz − ∂t P,   Hy = By / μ

    Ez holds point values, and By the integrals between them.
    """

    dimensions = (1,)
    boundaries: ClassVar[Mapping[str, Sequence[str]]] = {"pec": ("Ez",), "pmc": (), "absorbing": ()}
    solutions: ClassVar[Mapping[str, FieldFunction]] = {"standing_wave": standing_wave}
    wave = Wave(strong="By", weak="Ez", traces=("H", "E"))
    electric_axes, magnetic_axes, electric_unknown = (2,), (1,), "Ez"

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        return {
            "By": Field("Hcurl", "By", weight=self.inverse_permeability(grid)),
            "Ez": Field("H1", weight=self.permittivity(grid)),
        }

    def rhs(self, u: State, grid: Grid) -> Mapping[str, Form]:
        H = u.By * self.inverse_permeability(grid)
        M, J = grid.source("Hcurl", "My"), grid.source("H1", "Jz")
        return {"By": grad(u.Ez) - M, "Ez": (weak_div(H) - J) / self.permittivity(grid)}

    def nodal_fields(self, u: State, grid: Grid) -> tuple[Form, Form, Form]:
        B = u.By.values
        return u.Ez.values, B * self.inverse_permeability(grid), B
