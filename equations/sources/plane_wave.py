"""A wave that leaves a plane in one direction only."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arguments import point
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.materials.material import Material
from sbpfdec.equations.sources.source import Amplitude, Concentrated, Source
from sbpfdec.equations.waves.acoustics import Acoustics
from sbpfdec.equations.waves.maxwell import Maxwell
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sampling.samples import in_box

_DIRECTIONS = [sign + axis for axis in "xyz" for sign in "+-"]


class PlaneWave(Source):
    """Sends a wave in `direction` ("+x", "-x", "+y", ...) from the plane at that `position`.

    Just ahead of the plane, E (in acoustics, p) is `amplitude · waveform(t)`. The source is an
    electric and a magnetic sheet across the whole domain, in the ratio of the local impedance, so
    that their waves cancel behind the plane. Other waves pass through it undisturbed.

    Args:
        amplitude: a number, or a function of `x` for a beam.
        polarization: the direction of E, as "x", "y", "z" or a vector. Only 3D needs it.
    """

    def __init__(
        self,
        position: float,
        direction: str,
        waveform: Callable[[float], object],
        amplitude: Amplitude = 1.0,
        polarization: str | Sequence[float] | None = None,
    ) -> None:
        super().__init__(waveform)
        self.position = checks.finite("PlaneWave position", position)
        self.direction = checks.choice("PlaneWave direction", direction, _DIRECTIONS)
        self.amplitude = self._amplitude(amplitude)
        self._axis, self._sign = "xyz".index(self.direction[1]), int(self.direction[0] + "1")
        self.polarization = None if polarization is None else self._unit_vector(polarization)

    def _unit_vector(self, given: str | Sequence[float]) -> tuple[float, ...]:
        name = "PlaneWave polarization"
        if isinstance(given, str):
            vector = tuple(float(axis == checks.choice(name, given, "xyz")) for axis in "xyz")
        else:
            vector = (*point(name, given), 0.0, 0.0)[:3]
        if vector[self._axis] or not any(vector):
            raise ValueError(
                f"{name} must be perpendicular to the direction {self.direction}, and not zero, "
                f"got {given!r}"
            )
        return tuple(entry / math.hypot(*vector) for entry in vector)

    def _profile(self, layout: Layout, equations: Equation) -> Concentrated:
        mesh, axis = layout.mesh, self._axis
        if axis >= mesh.dimension:
            raise ValueError(
                f"PlaneWave direction must be along {' or '.join('xyz'[: mesh.dimension])} in "
                f"{mesh.dimension}D, got {self.direction!r}"
            )
        lower, upper, tolerance = np.array(mesh.lower), np.array(mesh.upper), mesh.tolerances[axis]
        # A wall at the plane itself would double one sheet and cancel the other.
        margin = -tolerance if mesh.periodic[axis] else tolerance
        if not lower[axis] + margin < self.position < upper[axis] - margin:
            raise ValueError(
                f"PlaneWave position must lie inside the domain, between {lower[axis]:g} and "
                f"{upper[axis]:g} in {'xyz'[axis]}, got {self.position:g}"
            )
        lower[axis] = upper[axis] = self.position
        samples = in_box(layout, "PlaneWave", lower, upper)
        # On an interface, the medium that counts is the one which the wave enters.
        x = list(samples.inside)
        x[axis] = np.full(len(samples), self.position + self._sign * tolerance)
        if isinstance(equations, Maxwell):
            sheets = self._currents(equations, tuple(x))
        elif isinstance(equations, Acoustics):
            sheets = self._sound(equations, tuple(x))
        else:
            raise ValueError(
                "PlaneWave needs the impedance of Maxwell's equations or acoustics, got "
                f"{type(equations).__name__}; combine SheetSources instead"
            )
        amplitude = self._sampled(self.amplitude, tuple(x))
        components = {name: amplitude * sheet for name, sheet in sheets.items() if np.any(sheet)}
        return Concentrated(samples, components, [axis])

    def _sound(self, equations: Acoustics, x: Coordinates) -> dict[str, Floats]:
        if self.polarization:
            raise ValueError(f"a PlaneWave of sound has no polarization, got {self.polarization}")
        impedance = equations._density.at(x).values * equations._speed.at(x).values
        return {"q": 1 / impedance, "f" + "xyz"[self._axis]: np.asarray(float(self._sign))}

    def _currents(self, equations: Maxwell, x: Coordinates) -> dict[str, Floats]:
        """J = n × H and M = E × n, from the fields of the wave that travels along n."""
        across = [(self._axis + 1) % 3, (self._axis + 2) % 3]
        possible = [axis for axis in sorted(across) if axis in equations._electric_axes]
        vector = np.array(self.polarization or np.eye(3)[possible[0]])
        if np.delete(vector, possible).any() or (len(possible) > 1 and not self.polarization):
            raise ValueError(
                f"PlaneWave polarization must be along {' or '.join('xyz'[a] for a in possible)} "
                f"for {type(equations).__name__} and the direction {self.direction}, "
                f"got {self.polarization}"
            )
        turn = self._sign * np.array([[0.0, -1.0], [1.0, 0.0]])  # n ×
        # Across n, E' = −a ∂(H × n) and (H × n)' = −b ∂E, so H × n = a⁻¹ √(ab) E.
        a = _inverse_block(equations._epsilon, x, across)
        b = turn @ _inverse_block(equations._mu, x, across) @ turn.T
        electric = -np.linalg.solve(a, _square_root(a @ b)) @ vector[across]
        magnetic = -turn @ vector[across]
        return {
            name + "xyz"[axis]: sheet[..., i]
            for name, sheet in (("J", electric), ("M", magnetic))
            for i, axis in enumerate(across)
        }


def _inverse_block(material: Material, x: Coordinates, axes: list[int]) -> Floats:
    return material.at(x).inverse().as_tensor()[..., axes, :][..., axes]


def _square_root(matrices: Floats) -> Floats:
    """Of 2 × 2 matrices with positive eigenvalues, by the Cayley–Hamilton theorem."""
    root = np.sqrt(np.linalg.det(matrices))[..., None, None]
    trace = np.linalg.trace(matrices)[..., None, None]
    return np.asarray((matrices + root * np.eye(2)) / np.sqrt(trace + 2 * root))
