"""Maxwell's equations in three dimensions."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.equations.waves.maxwell import Maxwell
from sbpfdec.equations.waves.wave import Pair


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

        D' = curl H,   B' = −curl E,   D = ε E,   B = μ H

    D lies in H(div) and keeps its divergence exactly; H lies in H(curl), and B keeps its
    divergence in the weak sense. μ must be diagonal, and constant within each element.
    """

    dimensions = (3,)
    boundaries: ClassVar[Mapping[str, Sequence[str]]] = {"pec": (), "pmc": ("H",), "absorbing": ()}
    solutions: ClassVar[Mapping[str, FieldFunction]] = {"standing_wave": standing_wave}
    _pair = Pair("D", "Hdiv", "H", "Hcurl", "curl", 1, ("E", "H"))
    _electric_axes = _magnetic_axes = (0, 1, 2)
