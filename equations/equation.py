"""The interface through which every equation, built in or not, is written."""

import abc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.materials.material import Material
from sbpfdec.equations.term import Term, public_attributes
from sbpfdec.operators.derham.calculus import inner
from sbpfdec.operators.derham.forms import Form, Integral
from sbpfdec.operators.derham.projection import sampled

FieldFunction: TypeAlias = Callable[[Coordinates, float], Mapping[str, ArrayLike]]


@dataclass(frozen=True)
class Wave:
    """Names the two fields that carry an equation's waves, so that it can take layers, absorbing
    and prescribed sides and plane waves.

    Args:
        strong: the field in Hcurl or Hdiv whose rate is the grad or curl of the other.
        weak: that other field, whose rate holds the adjoint derivative.
        speed: a number or a function of `x`. By default it is √(strong weight / weak weight).
        traces: what `Prescribed` calls the weak derivative's argument, and the weak field. By
            default they are called as the two fields are.
    """

    strong: str
    weak: str
    speed: float | Callable[[Coordinates], object] | None = None
    traces: tuple[str, str] | None = None


class Equation(abc.ABC):
    """A system u' = f(u, t), written with the operators of the de Rham complex.

    The methods run once, on symbolic fields, and what they return is compiled for the kernels.

    Attributes:
        dimensions: those of the meshes that the equation works on.
        boundaries: for each boundary name, the fields whose trace vanishes there. Whatever a
            weak derivative acts on has a vanishing trace on all other sides.
        solutions: exact solutions `f(x, t)` that users may ask for by name.
        wave: the `Wave` that layers and the other parts for waves act on, if there is one.
    """

    dimensions: ClassVar[Sequence[int]] = (1, 2, 3)
    boundaries: ClassVar[Mapping[str, Sequence[str]]] = {}
    solutions: ClassVar[Mapping[str, FieldFunction]] = {}
    wave: Wave | None = None

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters().items())
        return f"{type(self).__name__}({arguments})"

    @abc.abstractmethod
    def fields(self, grid: Grid) -> Mapping[str, Field]:
        """The unknowns, by name."""

    @abc.abstractmethod
    def rhs(self, u: State, grid: Grid) -> Mapping[str, Form]:
        """The time derivative of each field; that of a constant one is 0."""

    def energy(self, u: State, grid: Grid) -> Integral:
        """By default, half the sum of the fields' weighted squared norms."""
        terms = [inner(u[name], u[name] * grid.fields[name].weight) for name in u]
        return sum(terms[1:], start=terms[0]) / 2

    def constraints(self, u: State, grid: Grid) -> Mapping[str, Form]:
        """Quantities that the scheme keeps as they are, such as a divergence."""
        return {}

    def observables(self, u: State, grid: Grid) -> Mapping[str, Form]:
        """The scalars that users give, and see in errors and files: by default the components."""
        return {
            component: values
            for name, form in u.items()
            for component, values in zip(
                grid.fields[name].component_names(name, grid.dimension), form, strict=True
            )
        }

    def flux(self, u: State, grid: Grid, axis: int) -> Sequence[tuple[Form, Form]]:
        """Pairs of scalars, each linear in the state, whose products add up to the energy flux
        density along `axis`. Flux monitors need them."""
        return ()

    def state_from(self, values: Mapping[str, Floats], x: Coordinates) -> Mapping[str, ArrayLike]:
        """The components at the points `x`, from the observables there. Those left out are 0."""
        return values

    def parameters(self) -> Mapping[str, object]:
        """What sets this instance apart, for summaries and to match a checkpoint with its run.

        By default: the public attributes, with a function known by its name.
        """
        return public_attributes(self)

    def added_terms(self, grid: Grid) -> Sequence[Term]:
        """The terms that always come with the equation, such as a medium's `Dispersion`."""
        return ()

    def materials(self) -> Mapping[str, Material]:
        """The materials by name, for plots, meshing and checks: by default those attributes."""
        return {one.name: one for one in vars(self).values() if isinstance(one, Material)}

    def refractive_index(self, x: Coordinates) -> Floats:
        """One over the speed of the slowest waves at the points `x`, leaving out dispersion."""
        speed = self.wave.speed if isinstance(self.wave, Wave) else None
        return 1 / sampled("speed", speed(x) if callable(speed) else speed or 1.0, x)

    def trace_factors(self, trace: str, x: Coordinates) -> Sequence[Mapping[str, Floats | float]]:
        """For each component of one of the wave's traces, the factor of each value that
        `Prescribed` data may give at `x`. By default, data name the components themselves."""
        return ()

    def plane_wave(
        self, x: Coordinates, axis: int, sign: int, polarization: Sequence[float] | None
    ) -> Mapping[str, Floats]:
        """The source components, at points `x` of a plane, that send a unit wave along `sign`
        times `axis`. By default `PlaneWave` drives the `wave`'s two fields directly."""
        return {}
