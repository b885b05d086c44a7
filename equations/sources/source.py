"""What drives a run: a profile in space times a waveform in time."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arguments import point
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.sources.waveforms import ContinuousWave, GaussianPulse, as_waveform
from sbpfdec.operators.derham.projection import Sampler, sampled
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sampling.samples import (
    Samples,
    at_points,
    box_corners,
    clipped,
    in_box,
    on_segment,
)

if TYPE_CHECKING:
    from sbpfdec.equations.equation import Equation

Amplitude: TypeAlias = float | Callable[[Coordinates], object]
Position: TypeAlias = float | Sequence[float]


class Concentrated(NamedTuple):
    """Delta functions: for each component, its density at the samples."""

    samples: Samples
    components: Mapping[str, Floats]
    sharp_axes: Sequence[int]  # along which no grid resolves the source


class Spread(NamedTuple):
    components: Mapping[str, Sampler]


class Source(abc.ABC):
    """The public attributes of a source are the arguments of its constructor."""

    def __init__(self, waveform: Callable[[float], object]) -> None:
        self._title = type(self).__name__
        self._waveform = as_waveform(f"{self._title} waveform", waveform)
        self.waveform = waveform

    def __repr__(self) -> str:
        arguments = (f"{name}={_shown(value)}" for name, value in self._arguments().items())
        return f"{self._title}({', '.join(arguments)})"

    @abc.abstractmethod
    def _profile(self, layout: Layout, equations: "Equation") -> Concentrated | Spread: ...

    def description(self) -> dict[str, object]:
        """The source in JSON's types. A function appears by its name only."""
        return {"name": self._title} | {k: _plain(v) for k, v in self._arguments().items()}

    def _arguments(self) -> dict[str, object]:
        """Those that are set, with the waveform last."""
        given = {k: v for k, v in vars(self).items() if not k.startswith("_") and v is not None}
        return dict(sorted(given.items(), key=lambda item: item[0] == "waveform"))

    def _component(self, component: object) -> str:
        if not isinstance(component, str):
            raise TypeError(f"{self._title} component must be a name like 'Jz', got {component!r}")
        return component

    def _amplitude(self, amplitude: Amplitude, name: str = "amplitude") -> Amplitude:
        if callable(amplitude):
            return amplitude
        return checks.finite(f"{self._title} {name}", amplitude)

    def _sampled(self, amplitude: Amplitude, x: Coordinates, name: str = "amplitude") -> Floats:
        values = amplitude(x) if callable(amplitude) else amplitude
        return sampled(f"{self._title} {name}", values, x)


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
        self.component = self._component(component)
        self.amplitude = checks.finite("PointSource amplitude", amplitude)

    def _profile(self, layout: Layout, equations: "Equation") -> Concentrated:
        name = "PointSource position"
        samples, _ = at_points(layout, name, [clipped(layout.mesh, name, self.position)])
        density = np.asarray(self.amplitude)
        return Concentrated(samples, {self.component: density}, range(layout.dimension))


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
        self.component = self._component(component)
        self.amplitude = self._amplitude(amplitude)

    def _profile(self, layout: Layout, equations: "Equation") -> Concentrated:
        start = clipped(layout.mesh, "LineSource start", self.start)
        end = clipped(layout.mesh, "LineSource end", self.end)
        if (np.abs(end - start) <= layout.mesh.tolerances).all():
            raise ValueError(
                f"LineSource start and end must differ, got {self.start} and {self.end}; "
                "PointSource is for a single point"
            )
        samples = on_segment(layout, "LineSource", start, end)
        density = self._sampled(self.amplitude, samples.inside)
        return Concentrated(samples, {self.component: density}, range(layout.dimension))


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
        self.component = self._component(component)
        self.amplitude = self._amplitude(amplitude)

    def _profile(self, layout: Layout, equations: "Equation") -> Concentrated:
        lower, upper = box_corners(layout.mesh, "SheetSource", self.lower, self.upper)
        if (upper - lower <= layout.mesh.tolerances).sum() != 1:
            raise ValueError(
                "SheetSource lower must equal upper in exactly one direction, "
                f"got lower={self.lower} and upper={self.upper}"
            )
        samples = in_box(layout, "SheetSource", lower, upper)
        density = self._sampled(self.amplitude, samples.inside)
        return Concentrated(samples, {self.component: density}, range(layout.dimension))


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
                self._component(name): self._amplitude(value, name)
                for name, value in profile.items()
            }
        elif not callable(profile):
            raise TypeError(
                "DistributedSource profile must be a mapping such as {'Jz': f}, or a function of "
                f"x that returns one, got {profile!r}"
            )

    def _profile(self, layout: Layout, equations: "Equation") -> Spread:
        mesh = layout.mesh
        centre = (mesh.element_lower[0] + mesh.element_upper[0]) / 2
        names = self._at(tuple(centre.reshape(-1, *[1] * (mesh.dimension + 1))))
        return Spread({self._component(n): functools.partial(self._sample, n) for n in names})

    def _at(self, x: Coordinates) -> Mapping[str, Any]:
        values = self.profile(x) if callable(self.profile) else self.profile
        if not isinstance(values, Mapping):
            raise TypeError(
                "DistributedSource profile must return a mapping such as {'Jz': values}, "
                f"got {type(values).__name__}"
            )
        return values

    def _sample(self, name: str, x: Coordinates) -> Floats:
        return self._sampled(self._at(x).get(name, 0.0), x, name)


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
