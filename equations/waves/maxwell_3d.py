"""Maxwell's equations in three dimensions."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import FieldFunction, Wave
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.waves.maxwell import Maxwell
from sbpfdec.operators.derham.calculus import curl, div, weak_curl
from sbpfdec.operators.derham.coefficients import Tensor, Weight, entry
from sbpfdec.operators.derham.forms import Form


def standing_wave(x: Coordinates, t: float) -> dict[str, Floats]:
    """A mode of period 2 in x, y and z, which also fits PEC walls at whole numbers."""
    c, s = [np.cos(np.pi * a) for a in x], [np.sin(np.pi * a) for a in x]
    phase, amplitudes = np.sqrt(3) * np.pi * t, (0.25, 0.5, -0.75)  # They add up to div E = 0.
    fields = {}
    for i, axis in enumerate("xyz"):
        j, k = (i + 1) % 3, (i + 2) % 3
        b = (amplitudes[j] - amplitudes[k]) * np.sin(phase) / np.sqrt(3)
        fields["E" + axis] = amplitudes[i] * np.cos(phase) * c[i] * s[j] * s[k]
        fields["B" + axis] = b * s[i] * c[j] * c[k]
    return fields


class Maxwell3D(Maxwell):
    """Maxwell's equations in 3D.

        ∂t D = curl H − J,   μ ∂t H = −curl E − M,   E = ε⁻¹ (D − P)

    D lies in H(div) and keeps its divergence exactly; H lies in H(curl), and B keeps its
    divergence in the weak sense. μ must be diagonal, and constant within each element.
    """

    dimensions = (3,)
    boundaries: ClassVar[Mapping[str, Sequence[str]]] = {"pec": (), "pmc": ("H",), "absorbing": ()}
    solutions: ClassVar[Mapping[str, FieldFunction]] = {"standing_wave": standing_wave}
    wave = Wave(strong="D", weak="H", traces=("E", "H"))
    electric_axes = magnetic_axes = (0, 1, 2)

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        _check_edge_mass(self.permeability(grid))
        return {
            "D": Field("Hdiv", weight=self.inverse_permittivity(grid)),
            "H": Field("Hcurl", weight=self.permeability(grid)),
        }

    def rhs(self, u: State, grid: Grid) -> Mapping[str, Form]:
        E = u.D * self.inverse_permittivity(grid)
        J, M = grid.source("Hdiv", ("Jx", "Jy", "Jz")), grid.source("Hcurl", ("Mx", "My", "Mz"))
        return {"D": curl(u.H) - J, "H": -(weak_curl(E) + M) / self.permeability(grid)}

    def constraints(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return {"div_D": div(u.D)}

    def nodal_fields(self, u: State, grid: Grid) -> tuple[Form, Form, Form]:
        H = u.H.values
        return u.D.values * self.inverse_permittivity(grid), H, H * self.permeability(grid)


def _check_edge_mass(mu: Weight) -> None:
    """Otherwise the mass of H could not be inverted element by element."""
    if any(size > 1 for i in range(3) for size in entry(mu, i, i).shape[1:]):
        raise ValueError(
            "mu must be constant within each element in 3D, but varies inside one; put its jumps "
            "on element faces, as TreeMesh.from_edges allows"
        )
    if isinstance(mu, Tensor) and any(mu[i, i - 1] for i in range(3)):
        raise ValueError("mu must be diagonal in 3D, but has entries off the diagonal")
