"""Linear acoustics."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import FieldFunction, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.materials.material import Material, MaterialSpec
from sbpfdec.equations.waves.fluids import Compressibility, Reciprocal
from sbpfdec.equations.waves.wave import Medium, Pair, WaveEquation
from sbpfdec.operators.derham.calculus import curl
from sbpfdec.operators.derham.forms import Form


def standing_wave(x: Coordinates, t: float) -> dict[str, Floats]:
    """A mode of period 2 in every direction, which also fits rigid walls at whole numbers."""
    c, root = [np.cos(np.pi * a) for a in x], np.sqrt(len(x))
    fields = {"p": math.prod(c, start=np.cos(root * np.pi * t))}
    for i, a in enumerate(x):
        along = np.sin(root * np.pi * t) / root * np.sin(np.pi * a)
        fields["v" + "xyz"[i]] = math.prod(c[:i] + c[i + 1 :], start=along)
    return fields


class Acoustics(WaveEquation):
    """Sound in a fluid at rest, in 1D to 3D, for the pressure p and the velocity vx, vy, vz.

        (ρ v)' = f − grad p,   p' = ρ c² (q − div v)

    The momentum ρ v lies in H(curl) and keeps its curl exactly; p holds point values. The
    boundaries are "wall" (no normal velocity), "pressure_release" (p = 0) and "absorbing".
    """

    boundaries: ClassVar[Mapping[str, Sequence[str]]] = {
        "wall": (),
        "pressure_release": ("p",),
        "absorbing": (),
    }
    solutions: ClassVar[Mapping[str, FieldFunction]] = {"standing_wave": standing_wave}
    _pair = Pair("m", "Hcurl", "p", "H1", "grad", -1, ("v", "p"))

    def __init__(self, density: MaterialSpec = 1.0, sound_speed: MaterialSpec = 1.0) -> None:
        self._density = Material("density", density)
        self._speed = Material("sound_speed", sound_speed)
        self._volume = Reciprocal("density", density)
        self._compressibility = Compressibility(self._density, self._speed)

    def parameters(self) -> Mapping[str, object]:
        return {"density": self._density.description(), "sound_speed": self._speed.description()}

    def constraints(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return {"curl_v": curl(u.m)} if grid.dimension > 1 else {}

    def observables(self, u: State, grid: Grid) -> Mapping[str, Form]:
        _, velocity, pressure = self._physical(u, grid)
        return {"p": pressure} | {"v" + axis: v for axis, v in zip("xyz", velocity, strict=False)}

    def state_from(self, values: Mapping[str, Floats], x: Coordinates) -> Mapping[str, ArrayLike]:
        density = self._density.at(x).values
        return {"p": values["p"]} | {"m" + a: density * values["v" + a] for a in "xyz"[: len(x)]}

    def flux(self, u: State, grid: Grid, axis: int) -> Sequence[tuple[Form, Form]]:
        """p v."""
        _, velocity, pressure = self._physical(u, grid)
        return [(pressure, velocity[axis])]

    def _drives(self, grid: Grid) -> tuple[Form, Form]:
        force = grid.source("Hcurl", ["f" + axis for axis in "xyz"[: grid.dimension]])
        return force, grid.source("H1", "q")

    def _medium(self, grid: Grid) -> Medium:
        # Across an interface v is continuous, and along it ρ v: 1/ρ is averaged as ε is.
        return Medium(
            grid.material(self._volume, "tensor", _space="Hcurl"),
            grid.material(self._compressibility),
            grid.material(self._compressibility, inverse=True),
        )

    def _recipe(self, trace: str, x: Coordinates) -> Sequence[Mapping[str, Floats | float]]:
        return [{name: 1.0} for name in self._data_names(len(x)) if name[0] == trace]

    def _data_names(self, dimension: int) -> Sequence[str]:
        return ["p", *("v" + axis for axis in "xyz"[:dimension])]
