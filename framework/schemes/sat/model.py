"""All that SBP-SAT computes at a point, whatever the mesh."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbpfdec.core import checks
from sbpfdec.equations.conservation import boundaries, fluxes
from sbpfdec.equations.conservation.boundaries import BoundaryPoint, FluxBoundary
from sbpfdec.equations.conservation.law import ConservationLaw, TwoPointFlux
from sbpfdec.equations.conservation.traced import TracedLaw
from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.symbols import Symbols
from sbpfdec.operators.kernels.codegen.tracing import described, trace, with_parameters
from sbpfdec.schemes.sat import consistency
from sbpfdec.schemes.sat.options import PositivityLimiter, ShockCapturing, checked_option

SideCondition = str | FluxBoundary | Callable[..., object]
SourceTerm = Callable[[Any, Any, Any], object]  # s(u, x, t)
# (one, other, the normal from one to the other) -> what each of the two receives
Pair = Callable[[Symbols, Symbols, Symbols], tuple[Symbols, Symbols]]


class Setup(NamedTuple):
    """The user's choices, as `Semidiscretization` takes them."""

    law: ConservationLaw
    conditions: Mapping[str, Any]
    sources: Sequence[SourceTerm] = ()
    surface_flux: str | TwoPointFlux = "lax_friedrichs"
    volume_flux: str | TwoPointFlux | None = None
    shock_capturing: object = None
    limiter: object = None


class Coupling(NamedTuple):
    """How one sweep over the mesh ties an element to what lies beyond its faces.

    Attributes:
        inputs, outputs: the number of components that it reads, and that a face receives.
        between: at an inner face.
        boundary: at a side, from the condition, the inner values and the point.
        is_flux: whether a face receives an outward flux, rather than a value.
        positive: what must stay positive in inputs that are interpolated.
    """

    name: str
    inputs: int
    outputs: int
    between: Pair
    boundary: Callable[[FluxBoundary, Symbols, BoundaryPoint], Symbols]
    is_flux: bool = True
    positive: Callable[[Symbols], list[Any]] = lambda _: []


class Model:
    """A checked `Setup`. A face receives the flux that leaves its element.

    Attributes:
        conditions: each side's condition as the user gave it, checked.
        boundaries: the distinct conditions, each with its sides.
        inviscid, gradient, viscous: the sweeps of a right-hand side.
    """

    def __init__(self, setup: Setup, dimension: int) -> None:
        self.setup, self.dimension = setup, dimension
        law = self.law = TracedLaw(setup.law, dimension)
        consistency.check_law(law)
        self.shocks = checked_option("shock_capturing", setup.shock_capturing, ShockCapturing)
        self.limiter = checked_option("limiter", setup.limiter, PositivityLimiter)
        if self.shocks and self.shocks.variable is not None:
            checks.choice("field", self.shocks.variable, law.formulas)
        if self.limiter and not law.positive:
            raise ValueError(f"limiter needs a law with positive quantities, got {law.title}")
        self.surface_flux = self._flux("surface_flux", setup.surface_flux)
        self.volume_flux = None
        if setup.volume_flux is not None:
            self.volume_flux = self._flux("volume_flux", setup.volume_flux)
        elif self.shocks or not law.is_conservative:
            self.volume_flux = fluxes.central  # Differencing it is the weak form.
        self._records = {}
        for name, flux in (("surface_flux", self.surface_flux), ("volume_flux", self.volume_flux)):
            if flux is not None:
                self._records[name] = law.recorded_flux(flux)
                consistency.check_flux(law, name, flux, self._records[name])
        self.sources = setup.sources
        self.conditions = {side: self._condition(one) for side, one in setup.conditions.items()}
        groups: dict[int | str, tuple[FluxBoundary, list[str]]] = {}
        for side, one in self.conditions.items():
            key = one if isinstance(one, str) else id(one)
            groups.setdefault(key, (self._boundary(one), []))[1].append(side)
        self.boundaries = list(groups.values())

        size, positive = law.size, law.positive_values
        surface = functools.partial(self.pair, "surface_flux")
        self.inviscid = Coupling("inviscid", size, size, surface, self._side_flux, True, positive)
        self.gradient = Coupling(
            "gradient", size, law.gradients, self._mean_values, self._side_values, False, positive
        )
        self.viscous = Coupling(
            "viscous", dimension * size, size, self._mean_viscous_flux, self._side_viscous_flux
        )
        self.kernels: dict[object, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[Setup, int]]:
        return type(self), (self.setup, self.dimension)

    def pair(self, flux: str, one: Symbols, other: Symbols, normal: Symbols) -> tuple[Any, Any]:
        """What leaves each of two states, by the "surface_flux" or the "volume_flux"."""
        law, states = self.law.law, (self.law.state(one), self.law.state(other))
        value = self.law.state(self._records[flux](*states, normal))
        if self.law.is_conservative:
            return value, -value
        return (
            value + law.nonconservative_flux(one, other, normal) / 2,
            law.nonconservative_flux(other, one, normal) / -2 - value,
        )

    def viscous_along(self, values: Symbols, normal: Symbols) -> Symbols:
        """The flux −g·normal, from the viscous fluxes g along all the axes."""
        return symbols.array(-(normal @ values.reshape(self.dimension, -1)))

    def source(self, u: Symbols, x: Symbols, t: object) -> Symbols:
        state = self.law.state(u)
        return symbols.array(sum(self.law.traced(one, state, x, t) for one in self.sources))

    def smoothness_variable(self, u: Symbols, variable: str | None) -> Any:
        if variable is None:
            return self.law.law.smoothness_variable(u)
        return self.law.state(u)[checks.choice("field", variable, self.law.formulas)]

    def boundary_point(
        self, normal: Symbols, x: Symbols, t: object, data: Symbols
    ) -> BoundaryPoint:
        def surface_flux(inner: Symbols, outer: Symbols) -> Symbols:
            return self.inviscid.between(inner, outer, normal)[0]

        return BoundaryPoint(normal, x, t, self.law.law, surface_flux, self.law.state(data))

    def summary(self) -> str:
        def name(flux: object) -> str:
            return str(getattr(flux, "__name__", type(flux).__name__)).lstrip("_")

        volume = f"volume flux {name(self.volume_flux)}" if self.volume_flux else "weak form"
        options = [repr(one) for one in (self.shocks, self.limiter) if one]
        return ", ".join([f"SBP-SAT, surface flux {name(self.surface_flux)}", volume, *options])

    def _flux(self, name: str, given: object) -> TwoPointFlux:
        if isinstance(given, str):
            known = {**fluxes.GENERAL, **self.setup.law.fluxes}
            return known[checks.choice(name, given.removeprefix("flux_"), known)]
        if not callable(given):
            raise TypeError(
                f"{name} must be a name or a function f(left, right, normal, law), got {given!r}"
            )
        checks.takes(name, given, "left", "right", "normal", "law")
        return given

    def _condition(self, given: object) -> SideCondition:
        law = self.setup.law
        if isinstance(given, str):
            return checks.choice("boundary condition", given, law.boundaries)
        if isinstance(given, FluxBoundary):
            given.check(law, self.dimension)
            return given
        if not callable(given) or isinstance(given, type):
            raise TypeError(
                f"a boundary condition of {self.law.title} must be one of "
                f"{', '.join(map(repr, law.boundaries))}, an object such as Dirichlet(data), or a "
                f"function f(u, normal, x, t), got {given!r}"
            )
        checks.takes("a function as a boundary condition", given, "u", "normal", "x", "t")
        return given

    def _boundary(self, condition: SideCondition) -> FluxBoundary:
        """The condition with parameters, and with an `outer_state` that returns a `State`."""
        if isinstance(condition, str):
            condition = self.setup.law.boundaries[condition]
        if not isinstance(condition, FluxBoundary):
            return boundaries.OuterState(functools.partial(self.law.traced, condition))
        bound = with_parameters(condition)
        vars(bound)["outer_state"] = functools.partial(self.law.traced, bound.outer_state)
        return bound

    def _side_flux(self, condition: FluxBoundary, u: Symbols, at: BoundaryPoint) -> Symbols:
        return self.law.traced(condition.flux, self.law.state(u), at)

    def _mean_values(self, one: Symbols, other: Symbols, _: Symbols) -> tuple[Symbols, Symbols]:
        mean = (self.law.law.gradient_variables(one) + self.law.law.gradient_variables(other)) / 2
        return mean, mean

    def _side_values(self, condition: FluxBoundary, u: Symbols, at: BoundaryPoint) -> Symbols:
        values = trace(condition.gradient_values, self.law.state(u), at)
        if len(values) != self.law.gradients:
            raise ValueError(
                f"{described(condition.gradient_values)} must return {self.law.gradients} "
                f"value(s), one for each gradient variable, got {len(values)}"
            )
        return symbols.array(values)

    def _mean_viscous_flux(self, one: Any, other: Any, normal: Symbols) -> tuple[Symbols, Any]:
        mean = self.viscous_along((one + other) / 2, normal)
        return mean, -mean

    def _side_viscous_flux(self, condition: FluxBoundary, inner: Symbols, at: BoundaryPoint) -> Any:
        along = self.law.state(np.negative(self.viscous_along(inner, at.normal)))
        return -self.law.traced(condition.viscous_flux, along, at)


def source_terms(given: Any) -> tuple[SourceTerm, ...]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    sources = () if given is None else tuple(given) if is_many else (given,)
    for source in sources:
        if not callable(source):
            raise TypeError(
                f"sources of a conservation law must be functions s(u, x, t), got {source!r}"
            )
        checks.takes("sources", source, "u", "x", "t")
    return sources
