"""`ConservationLaw`: the interface through which every law, built in or not, is written."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

from sbpfdec.core.arrays import Coordinates
from sbpfdec.equations.conservation.boundaries import FluxBoundary, Outflow
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.equations.term import public_attributes

# A number, a vector or a state at one point. While a law is compiled, these are symbols.
Value: TypeAlias = Any
# f(left, right, normal, law): the flux between two states
TwoPointFlux: TypeAlias = Callable[[Value, Value, Value, Any], Value]


class ConservationLaw(abc.ABC):
    """A system ∂t u + div f(u) = s, written for a single point.

    The methods are plain Python, with NumPy's functions and `if`. They run once, on symbols, and
    what they compute is compiled. A state `u` is an array of the components, and has each variable
    and derived quantity as an attribute. A method that returns a state may give a value for each
    variable in order, a vector as one value, or a mapping by name.

    Attributes:
        variables: the names of the conserved variables.
        vectors: those variables and derived quantities that have a component per direction.
            A component has the name followed by x, y or z.
        positive: the quantities that must stay above zero, or the run stops. The limiter takes
            them in order, and each must be concave in the state once the earlier ones are positive.
        fixed: the variables that only carry data, such as the height of a bottom.
        divergence_free: the vectors whose divergence the analysis reports.
        dimensions: those of the meshes that the law works on.
        boundaries: the conditions that users may ask for by name.
        fluxes: numerical fluxes `f(left, right, normal, law)` by name, beside the general ones.
    """

    variables: ClassVar[Sequence[str]] = ("u",)
    vectors: ClassVar[Sequence[str]] = ()
    positive: ClassVar[Sequence[str]] = ()
    fixed: ClassVar[Sequence[str]] = ()
    divergence_free: ClassVar[Sequence[str]] = ()
    boundaries: ClassVar[Mapping[str, FluxBoundary]] = {"outflow": Outflow()}
    fluxes: ClassVar[Mapping[str, TwoPointFlux]] = {}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters().items())
        return f"{type(self).__name__}({arguments})"

    def parameters(self) -> Mapping[str, object]:
        """What summaries show and checkpoints compare: by default the public attributes."""
        return public_attributes(self)

    @property
    def dimensions(self) -> Sequence[int]:
        return (1, 2, 3)

    @property
    def solutions(self) -> Mapping[str, FieldFunction]:
        """The functions `f(x, t)` that users may ask for by name."""
        return {}

    @abc.abstractmethod
    def flux(self, u: Value, normal: Value) -> Value:
        """f(u)·normal. The normal may have any length."""

    @abc.abstractmethod
    def wave_speed(self, u: Value, normal: Value) -> Value:
        """The largest magnitude of a wave's speed along a unit normal."""

    def signal_speeds(self, u: Value, normal: Value) -> tuple[Value, Value]:
        """The lowest and the highest wave speed along a unit normal, with their signs."""
        speed = self.wave_speed(u, normal)
        return -speed, speed

    def derived(self, u: Value) -> Mapping[str, Value]:
        """Quantities that files and pictures show beside the variables, such as a pressure."""
        return {}

    def state_from(self, given: Mapping[str, Value], x: Coordinates) -> Mapping[str, Value]:
        """The variables from the fields that a user has `given` at the points `x`. This method
        works on NumPy arrays, a vector's along the first axis. Variables left out are zero."""
        return given

    def energy(self, u: Value) -> Value:
        """The density of the energy; by default half the sum of the squared components."""
        return u @ u / 2

    def entropy(self, u: Value) -> Value:
        """The density of a convex entropy, whose total does not grow; or None."""
        return None

    def smoothness_variable(self, u: Value) -> Value:
        """The quantity in which shocks are looked for; by default the first component."""
        return u[0]

    def jump(self, left: Value, right: Value) -> Value:
        """The difference that the fluxes of Lax–Friedrichs and HLL damp."""
        return right - left

    def nonconservative_flux(self, left: Value, right: Value, normal: Value) -> Value:
        """For a further term B(u)·∇u on the left-hand side: (B·normal)(right − left), with B at
        a mean of the two states. None if there is no such term."""
        return None

    def gradient_variables(self, u: Value) -> Value:
        """The quantities whose gradients the viscous flux needs; by default the components."""
        return u

    def viscous_flux(self, u: Value, gradient: Value, normal: Value) -> Value:
        """g·normal for a term div g on the right-hand side, or None if there is none. Row i of
        `gradient` belongs to gradient variable i."""
        return None

    def largest_diffusivity(self, u: Value) -> Value:
        """The largest coefficient of diffusion in the viscous flux, which bounds the step."""
        raise TypeError(
            f"{type(self).__name__} has a viscous_flux, so it needs largest_diffusivity"
        )
