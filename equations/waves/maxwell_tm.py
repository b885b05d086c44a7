"""Transverse magnetic waves."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.equations.waves.maxwell import Maxwell
from sbpfdec.equations.waves.wave import Pair


def standing_wave(x: Coordinates, t: float) -> dict[str, Floats]:
    """A mode of period 2 in x and y, which also fits PEC walls at whole numbers."""
    (cx, cy), (sx, sy) = [np.cos(np.pi * a) for a in x], [np.sin(np.pi * a) for a in x]
    phase = np.sqrt(2) * np.pi * t
    b = np.sin(phase) / np.sqrt(2)
    return {"Ez": np.cos(phase) * sx * sy, "Bx": -b * sx * cy, "By": b * cx * sy}


class MaxwellTM(Maxwell):
    """Maxwell's equations in 2D for Ez, Bx and By.

        Bx' = −∂y Ez,   By' = ∂x Ez,   Dz' = ∂x Hy − ∂y Hx,   D = ε E,   B = μ H

    B lies in H(div) and keeps its divergence exactly; Ez holds point values.
    """

    dimensions = (2,)
    boundaries: ClassVar[Mapping[str, Sequence[str]]] = {"pec": ("Ez",), "pmc": (), "absorbing": ()}
    solutions: ClassVar[Mapping[str, FieldFunction]] = {"standing_wave": standing_wave}
    _pair = Pair("B", "Hdiv", "Ez", "H1", "curl", -1, ("H", "E"))
    _electric_axes, _magnetic_axes = (2,), (0, 1)
