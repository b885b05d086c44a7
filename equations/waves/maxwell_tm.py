"""Transverse magnetic waves."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import FieldFunction, Wave
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.waves.maxwell import Maxwell
from sbpfdec.operators.derham.calculus import curl, div, weak_curl
from sbpfdec.operators.derham.forms import Form


def standing_wave(x: Coordinates, t: float) -> dict[str, Floats]:
    """A mode of period 2 in x and y, which also fits PEC walls at whole numbers."""
    (cx, cy), (sx, sy) = [np.cos(np.pi * a) for a in x], [np.sin(np.pi * a) for a in x]
    phase = np.sqrt(2) * np.pi * t
    b = np.sin(phase) / np.sqrt(2)
    return {"Ez": np.cos(phase) * sx * sy, "Bx": -b * sx * cy, "By": b * cx * sy}


class MaxwellTM(Maxwell):
    """Maxwell's equations in 2D for Ez, Bx and By.

        ∂t B = −curl Ez − M,   ε ∂t Ez = curl H − J − ∂t P,   H = μ⁻¹ B

    B lies in H(div) and keeps its divergence exactly; Ez holds point values.
    """

    dimensions = (2,)
    boundaries: ClassVar[Mapping[str, Sequence[str]]] = {"pec": ("Ez",), "pmc": (), "absorbing": ()}
    solutions: ClassVar[Mapping[str, FieldFunction]] = {"standing_wave": standing_wave}
    wave = Wave(strong="B", weak="Ez", traces=("H", "E"))
    electric_axes, magnetic_axes, electric_unknown = (2,), (0, 1), "Ez"

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        return {
            "B": Field("Hdiv", weight=self.inverse_permeability(grid)),
            "Ez": Field("H1", weight=self.permittivity(grid)),
        }

    def rhs(self, u: State, grid: Grid) -> Mapping[str, Form]:
        H = u.B * self.inverse_permeability(grid)
        M, J = grid.source("Hdiv", ("Mx", "My")), grid.source("H1", "Jz")
        return {"B": -curl(u.Ez) - M, "Ez": (weak_curl(H) - J) / self.permittivity(grid)}

    def constraints(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return {"div_B": div(u.B)}

    def nodal_fields(self, u: State, grid: Grid) -> tuple[Form, Form, Form]:
        B = u.B.values
        return u.Ez.values, B * self.inverse_permeability(grid), B
