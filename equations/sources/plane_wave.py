"""A wave that leaves a plane in one direction only."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arguments import point
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.fields import State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.sources.placement import Amplitude, Distribution, Placement
from sbpfdec.equations.sources.source import Source
from sbpfdec.equations.term import Term
from sbpfdec.equations.wave_pair import WavePair, declared_wave
from sbpfdec.operators.derham.forms import Form
from sbpfdec.operators.derham.projection import sampled

_DIRECTIONS = [sign + axis for axis in "xyz" for sign in "+-"]


class PlaneWave(Source):
    """Sends a wave in `direction` ("+x", "-x", "+y", ...) from the plane at that `position`.

    Just ahead of the plane, E (in acoustics p, and in general the weak field) is
    `amplitude · waveform(t)`. The source is an electric and a magnetic sheet across the whole
    domain, in the ratio of the local impedance, so that their waves cancel behind the plane.
    Other waves pass through it undisturbed.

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

    def distribution(self, place: Placement, equations: Equation) -> Distribution:
        mesh, axis = place.mesh, self._axis
        if axis >= mesh.dimension:
            raise ValueError(
                f"PlaneWave direction must be along {' or '.join('xyz'[: mesh.dimension])} in "
                f"{mesh.dimension}D, got {self.direction!r}"
            )
        if np.delete(place.layout.bloch or np.zeros(mesh.dimension), axis).any():
            raise ValueError(
                f"a PlaneWave leaves its plane at a right angle, but bloch={place.layout.bloch} "
                "has a part along it; use an IncidentWave, or a SheetSource whose amplitude is "
                "exp(i k·x)"
            )
        lower, upper, tolerance = list(mesh.lower), list(mesh.upper), mesh.tolerances[axis]
        # A wall at the plane itself would double one sheet and cancel the other.
        margin = -tolerance if mesh.periodic[axis] else tolerance
        if not lower[axis] + margin < self.position < upper[axis] - margin:
            raise ValueError(
                f"PlaneWave position must lie inside the domain, between {lower[axis]:g} and "
                f"{upper[axis]:g} in {'xyz'[axis]}, got {self.position:g}"
            )
        lower[axis] = upper[axis] = self.position

        def sheets(on_plane: Coordinates) -> Mapping[str, Floats]:
            # On an interface, the medium that counts is the one which the wave enters.
            ahead = np.full(len(on_plane[axis]), self.position + self._sign * tolerance)
            x = (*on_plane[:axis], ahead, *on_plane[axis + 1 :])
            unit = equations.plane_wave(x, axis, self._sign, self.polarization)
            unit = unit or self._incident_field(equations)
            given = self.amplitude(x) if callable(self.amplitude) else self.amplitude
            amplitude = sampled("PlaneWave amplitude", given, x)
            return {name: amplitude * sheet for name, sheet in unit.items() if np.any(sheet)}

        return place.on_sheet(lower, upper, sheets)._replace(sharp_axes=[axis])

    def added_terms(self, equations: Equation, grid: Grid) -> Sequence[Term]:
        if type(equations).plane_wave is not Equation.plane_wave:
            return ()
        return [
            _Injection(
                WavePair(equations, grid, "PlaneWave"), self._axis, self._sign, self.polarization
            )
        ]

    def _incident_field(self, equations: Equation) -> Mapping[str, Floats]:
        """For an equation without sheets of its own, a profile that `_Injection` takes in."""
        declared_wave(equations, "PlaneWave")
        return {_incident(self._axis, self._sign, self.polarization): np.ones(())}


class _Injection(Term):
    """Sends a wave in the weak field from a plane, by cancelling the delta functions that its
    jump there would give both derivatives."""

    def __init__(
        self, pair: WavePair, axis: int, sign: int, polarization: Sequence[float] | None
    ) -> None:
        if (pair.weak_space == "H1") != (polarization is None):
            raise ValueError(
                "PlaneWave polarization must be given for a vector field, and only for that, "
                f"got {polarization} for {pair.weak} in {pair.weak_space}"
            )
        self._pair, self._direction = pair, (axis, sign, polarization)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Injection) and self._direction == other._direction

    def derivative(
        self, name: str, argument: Form, proceed: Callable[[Form], Form], u: State, grid: Grid
    ) -> Form:
        result, (axis, sign, polarization) = proceed(argument), self._direction
        if name != self._pair.name:
            return result
        jump = [0.0] * len(result)
        for strong, weak, along, factor in self._pair.terms:
            jump[strong] += (along == axis) * sign * factor * (polarization or [1.0])[weak]
        return result - self._sheet(grid, result.space, jump)

    def rates(self, u: State, grid: Grid) -> Mapping[str, Form]:
        pair, (axis, _, polarization) = self._pair, self._direction
        sheet = self._sheet(grid, pair.weak_space, polarization or [1.0])
        return {pair.weak: sheet * pair.speeds(axis)}

    def _sheet(self, grid: Grid, space: str, vector: Sequence[float]) -> Form:
        name = _incident(*self._direction)
        parts = (
            grid.source(space, [name if i == k else "" for i in range(len(vector))]) * factor
            for k, factor in enumerate(vector)
        )
        return sum(parts, start=next(parts))


def _incident(axis: int, sign: int, polarization: Sequence[float] | None) -> str:
    return f"incident {sign:+d}{'xyz'[axis]} {polarization or ''}".strip()
