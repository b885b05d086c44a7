"""Linear acoustics."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import Equation, FieldFunction, Wave
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.materials.material import Material, MaterialSpec
from sbpfdec.equations.waves.fluids import Compressibility, Reciprocal
from sbpfdec.operators.derham.calculus import curl, grad, weak_div
from sbpfdec.operators.derham.coefficients import Weight
from sbpfdec.operators.derham.forms import Form


def standing_wave(x: Coordinates, t: float) -> dict[str, Floats]:
    """A mode of period 2 in every direction, which also fits rigid walls at whole numbers."""
    c, root = [np.cos(np.pi * a) for a in x], np.sqrt(len(x))
    fields = {"p": math.prod(c, start=np.cos(root * np.pi * t))}
    for i, a in enumerate(x):
        along = np.sin(root * np.pi * t) / root * np.sin(np.pi * a)
        fields["v" + "xyz"[i]] = math.prod(c[:i] + c[i + 1 :], start=along)
    return fields


class Acoustics(Equation):
    """Sound in a fluid at rest, in 1D to 3D, for the pressure p and the velocity vx, vy, vz.

        ∂t m = f − grad p,   ∂t p = ρ c² (q − div v),   v = m / ρ

    The momentum m lies in H(curl) and keeps its curl exactly; p holds point values. The
    boundaries are "wall" (no normal velocity), "pressure_release" (p = 0) and "absorbing".
    """

    boundaries: ClassVar[Mapping[str, Sequence[str]]] = {
        "wall": (),
        "pressure_release": ("p",),
        "absorbing": (),
    }
    solutions: ClassVar[Mapping[str, FieldFunction]] = {"standing_wave": standing_wave}
    wave = Wave(strong="m", weak="p", traces=("v", "p"))

    def __init__(self, density: MaterialSpec = 1.0, sound_speed: MaterialSpec = 1.0) -> None:
        self._density = Material("density", density)
        self._speed = Material("sound_speed", sound_speed)
        self._volume = Reciprocal("density", density)
        self._compressibility = Compressibility(self._density, self._speed)

    def parameters(self) -> Mapping[str, object]:
        return {"density": self._density.description(), "sound_speed": self._speed.description()}

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        return {
            "m": Field("Hcurl", weight=self._specific_volume(grid)),
            "p": Field("H1", weight=grid.material(self._compressibility)),
        }

    def rhs(self, u: State, grid: Grid) -> Mapping[str, Form]:
        v = u.m * self._specific_volume(grid)
        f = grid.source("Hcurl", ["f" + axis for axis in "xyz"[: grid.dimension]])
        q = grid.source("H1", "q")
        return {"m": f - grad(u.p), "p": (q - weak_div(v)) / grid.material(self._compressibility)}

    def constraints(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return {"curl_v": curl(u.m)} if grid.dimension > 1 else {}

    def observables(self, u: State, grid: Grid) -> Mapping[str, Form]:
        velocity = u.m.values * self._specific_volume(grid)
        return {"p": u.p} | {"v" + axis: v for axis, v in zip("xyz", velocity, strict=False)}

    def state_from(self, values: Mapping[str, Floats], x: Coordinates) -> Mapping[str, ArrayLike]:
        density = self._density.at(x).values
        return {"p": values["p"]} | {"m" + a: density * values["v" + a] for a in "xyz"[: len(x)]}

    def flux(self, u: State, grid: Grid, axis: int) -> Sequence[tuple[Form, Form]]:
        """p v."""
        return [(u.p, (u.m.values * self._specific_volume(grid))[axis])]

    def materials(self) -> Mapping[str, Material]:
        return {"density": self._density, "sound_speed": self._speed}

    def refractive_index(self, x: Coordinates) -> Floats:
        return np.asarray(1 / self._speed.at(x).values)

    def trace_factors(self, trace: str, x: Coordinates) -> Sequence[Mapping[str, Floats | float]]:
        return [{"p": 1.0}] if trace == "p" else [{"v" + axis: 1.0} for axis in "xyz"[: len(x)]]

    def plane_wave(
        self, x: Coordinates, axis: int, sign: int, polarization: Sequence[float] | None
    ) -> Mapping[str, Floats]:
        if polarization:
            raise ValueError(f"a PlaneWave of sound has no polarization, got {polarization}")
        impedance = self._density.at(x).values * self._speed.at(x).values
        return {"q": 1 / impedance, "f" + "xyz"[axis]: np.asarray(float(sign))}

    def _specific_volume(self, grid: Grid) -> Weight:
        # Across an interface v is continuous, and along it ρ v: 1/ρ is averaged as ε is.
        return grid.material(self._volume, "tensor", space="Hcurl")
