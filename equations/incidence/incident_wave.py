"""`IncidentWave`: a plane wave that is known everywhere, and so need not be computed."""

import math
import numbers
from collections.abc import Callable, Sequence

from sbpfdec.core import checks
from sbpfdec.core.arguments import point
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.sources.placement import Distribution, Placement
from sbpfdec.equations.sources.source import Source


class IncidentWave(Source):
    """A plane wave along any `direction`. The run's fields are then the scattered ones alone.

    At the origin, E (in acoustics p, and in general the weak field) of the wave is
    `amplitude · waveform(t)`. The background is the medium at the open sides: uniform, or flat
    layers, which may end on a wall. Its reflections belong to the known wave. All that differs
    from the background scatters: materials, excluded shapes and added terms.

    Args:
        direction: a vector, or "+x", "-x", "+y" and so on.
        polarization: the direction of E, as "x", "y", "z" or a vector. Only 3D needs it.
    """

    def __init__(
        self,
        direction: str | Sequence[float],
        waveform: Callable[[float], object],
        polarization: str | Sequence[float] | None = None,
        amplitude: float = 1.0,
    ) -> None:
        super().__init__(waveform)
        self.direction = _unit_vector("IncidentWave direction", direction)
        self.polarization = None
        if polarization is not None:
            self.polarization = _unit_vector("IncidentWave polarization", polarization)
            pairs = zip(self.direction, self.polarization, strict=True)
            if abs(sum(a * b for a, b in pairs)) > 1e-6:
                raise ValueError(
                    f"IncidentWave polarization must be transverse: perpendicular to the direction "
                    f"{direction!r}, got {polarization!r}"
                )
        self.amplitude = checks.finite("IncidentWave amplitude", amplitude)
        if not self.amplitude:
            raise ValueError(f"IncidentWave amplitude must not be zero, got {amplitude!r}")

    def distribution(self, place: Placement, equations: Equation) -> Sequence[Distribution]:
        """None: the wave enters through a term of its own, where there are scatterers."""
        return ()


def _unit_vector(name: str, given: str | Sequence[float]) -> tuple[float, ...]:
    if isinstance(given, str):
        text = checks.choice(name, given, [sign + a for sign in ("+", "-", "") for a in "xyz"])
        return tuple(float(text[:-1] + "1") if axis == text[-1] else 0.0 for axis in "xyz")
    if isinstance(given, numbers.Real):
        raise TypeError(
            f"{name} must be a vector such as (cos θ, sin θ), or an axis like '+x', got {given!r}"
        )
    vector = (*point(name, given), 0.0, 0.0)[:3]
    if not (size := math.hypot(*vector)):
        raise ValueError(f"{name} must not be zero, got {given!r}")
    # The cosine of a right angle is not quite zero.
    return tuple(entry / size if abs(entry) > 1e-14 * size else 0.0 for entry in vector)
