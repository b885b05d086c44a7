"""Transverse electric waves, and the two test cases of the SBP-FDEC paper."""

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

_OMEGA = np.sqrt(2) * np.pi


def standing_wave(x: Coordinates, t: float) -> dict[str, Floats]:
    """The paper's periodic case on [-1, 1]². It also fits PEC walls at whole numbers."""
    (cx, cy), (sx, sy) = [np.cos(np.pi * a) for a in x], [np.sin(np.pi * a) for a in x]
    e = np.sin(_OMEGA * t) / np.sqrt(2)
    return {"Ex": -e * cx * sy, "Ey": e * sx * cy, "Bz": np.cos(_OMEGA * t) * cx * cy}


def cavity_mode(x: Coordinates, t: float) -> dict[str, Floats]:
    """The paper's non-periodic case on [0, 1]², with PEC walls in x and PMC walls in y."""
    (cx, cy), (sx, sy) = [np.cos(np.pi * a) for a in x], [np.sin(np.pi * a) for a in x]
    e = np.sin(_OMEGA * t)
    return {"Ex": e * cx * cy, "Ey": e * sx * sy, "Bz": np.sqrt(2) * np.cos(_OMEGA * t) * cx * sy}


class MaxwellTE(Maxwell):
    """Maxwell's equations in 2D for Ex, Ey and Bz.

        ∂t D = curl Hz − J,   μ ∂t Hz = −curl E − M,   E = ε⁻¹ (D − P)

    D lies in H(div) and keeps its divergence exactly; Hz holds point values. After Bach,
    Rueda-Ramírez, Sonnendrücker, Del Rey Fernández and Gassner, "SBP-FDEC: Summation-by-Parts
    Finite Difference Exterior Calculus".
    """

    dimensions = (2,)
    boundaries: ClassVar[Mapping[str, Sequence[str]]] = {"pec": (), "pmc": ("Hz",), "absorbing": ()}
    solutions: ClassVar[Mapping[str, FieldFunction]] = {
        "standing_wave": standing_wave,
        "cavity_mode": cavity_mode,
    }
    wave = Wave(strong="D", weak="Hz", traces=("E", "H"))
    electric_axes, magnetic_axes = (0, 1), (2,)

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        return {
            "D": Field("Hdiv", weight=self.inverse_permittivity(grid)),
            "Hz": Field("H1", weight=self.permeability(grid)),
        }

    def rhs(self, u: State, grid: Grid) -> Mapping[str, Form]:
        E = u.D * self.inverse_permittivity(grid)
        J, M = grid.source("Hdiv", ("Jx", "Jy")), grid.source("H1", "Mz")
        return {"D": curl(u.Hz) - J, "Hz": -(weak_curl(E) + M) / self.permeability(grid)}

    def constraints(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return {"div_D": div(u.D)}

    def nodal_fields(self, u: State, grid: Grid) -> tuple[Form, Form, Form]:
        H = u.Hz.values
        return u.D.values * self.inverse_permittivity(grid), H, H * self.permeability(grid)
