"""What drives a run: a profile in space times a waveform in time."""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from sbpfdec.core import checks
from sbpfdec.core.arguments import point
from sbpfdec.core.arrays import Coordinates
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.sources.placement import Amplitude, Distribution, Placement, component_name
from sbpfdec.equations.sources.waveforms import ContinuousWave, GaussianPulse, as_waveform
from sbpfdec.equations.term import Term
from sbpfdec.operators.sampling.samples import (
    clipped,
)

Position: TypeAlias = float | Sequence[float]


class Source(abc.ABC):
    """A distribution in space times a `waveform` in time.

    A subclass defines `distribution`. Its public attributes are its parameters, which summaries
    show and checkpoints compare.
    """

    def __init__(self, waveform: Callable[[float], object]) -> None:
        self._title = type(self).__name__
        as_waveform(f"{self._title} waveform", waveform)
        self.waveform = waveform

    def __repr__(self) -> str:
        arguments = (f"{name}={_shown(value)}" for name, value in self._arguments().items())
        return f"{self._title}({', '.join(arguments)})"

    @abc.abstractmethod
    def distribution(
        self, place: Placement, equations: Equation
    ) -> Distribution | Sequence[Distribution]:
        """One or several results of `place`'s methods."""

    def added_terms(self, equations: Equation, grid: Grid) -> Sequence[Term]:
        """The terms that take it in, if the equation's own `grid.source` does not."""
        return ()

    def description(self) -> dict[str, object]:
        """The source in JSON's types. A function appears by its name only."""
        return {"name": self._title} | {k: _plain(v) for k, v in self._arguments().items()}

    def _arguments(self) -> dict[str, object]:
        """Those that are set, with the waveform last."""
        given = {k: v for k, v in vars(self).items() if not k.startswith("_") and v is not None}
        return dict(sorted(given.items(), key=lambda item: item[0] == "waveform"))

    def _amplitude(self, amplitude: Amplitude, name: str = "amplitude") -> Amplitude:
        if callable(amplitude):
            return amplitude
        return checks.finite(f"{self._title} {name}", amplitude)


class PointSource(Source):
    """`amplitude · waveform(t) · δ(x − position)` in one `component`, such as "Jz".

    The amplitude is the source's integral over space, whatever the resolution: for Maxwell's
    equations a current moment, per unit length along z in 2D.
    """

    def __init__(
        self,
        position: Position,
        component: str,
        waveform: Callable[[float], object],
        amplitude: float = 1.0,
    ) -> None:
        super().__init__(waveform)
        self.position = point("PointSource position", position)
        self.component = component_name(self._title, component)
        self.amplitude = checks.finite("PointSource amplitude", amplitude)

    def distribution(self, place: Placement, equations: Equation) -> Distribution:
        position = clipped(place.mesh, "PointSource position", self.position)
        return place.at_points([position], {self.component: self.amplitude})


class LineSource(Source):
    """Point sources all along the straight line from `start` to `end`, in any direction.

    `amplitude`, a number or a function of `x`, is their strength per unit length: for a current
    along the line, the current in that wire.
    """

    def __init__(
        self,
        start: Position,
        end: Position,
        component: str,
        waveform: Callable[[float], object],
        amplitude: Amplitude = 1.0,
    ) -> None:
        super().__init__(waveform)
        self.start = point("LineSource start", start, allow_infinite=True)
        self.end = point("LineSource end", end, allow_infinite=True)
        self.component = component_name(self._title, component)
        self.amplitude = self._amplitude(amplitude)

    def distribution(self, place: Placement, equations: Equation) -> Distribution:
        return place.on_segment(self.start, self.end, {self.component: self.amplitude})


class SheetSource(Source):
    """Point sources all over the box from `lower` to `upper`, which is flat in one direction.

    `amplitude`, a number or a function of `x`, is their strength per unit area: a surface
    current. An infinite coordinate stands for the domain's side.
    """

    def __init__(
        self,
        lower: Position,
        upper: Position,
        component: str,
        waveform: Callable[[float], object],
        amplitude: Amplitude = 1.0,
    ) -> None:
        super().__init__(waveform)
        self.lower = point("SheetSource lower", lower, allow_infinite=True)
        self.upper = point("SheetSource upper", upper, allow_infinite=True)
        self.component = component_name(self._title, component)
        self.amplitude = self._amplitude(amplitude)

    def distribution(self, place: Placement, equations: Equation) -> Distribution:
        return place.on_sheet(self.lower, self.upper, {self.component: self.amplitude})


class DistributedSource(Source):
    """The density `profile(x) · waveform(t)`, by the projection that commutes with div and curl.

    `profile` maps components such as "Jx" to numbers or functions of `x`, or is one function of
    `x` that returns such a mapping. A current without divergence leaves no charge on the grid.
    """

    def __init__(
        self,
        profile: Mapping[str, Amplitude] | Callable[[Coordinates], Mapping[str, object]],
        waveform: Callable[[float], object],
    ) -> None:
        super().__init__(waveform)
        self.profile = profile
        if isinstance(profile, Mapping) and profile:
            self.profile = {
                component_name(self._title, name): self._amplitude(value, name)
                for name, value in profile.items()
            }
        elif not callable(profile):
            raise TypeError(
                "DistributedSource profile must be a mapping such as {'Jz': f}, or a function of "
                f"x that returns one, got {profile!r}"
            )

    def distribution(self, place: Placement, equations: Equation) -> Distribution:
        return place.everywhere(self.profile)


def _plain(value: object) -> object:
    if isinstance(value, GaussianPulse | ContinuousWave):
        return {"name": type(value).__name__, **dataclasses.asdict(value)}
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if callable(value):
        return {"function": _shown(value)}
    return list(value) if isinstance(value, tuple) else value


def _shown(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name!r}: {_shown(item)}" for name, item in value.items()) + "}"
    if callable(value) and not isinstance(value, GaussianPulse | ContinuousWave):
        return str(getattr(value, "__name__", type(value).__name__))
    return repr(value)
