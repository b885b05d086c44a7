"""`Scheme`: all that integrators and callbacks see of a discretization in space."""

import abc
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.kernels.evaluation import PointValues, Reduction
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.schemes.fdec.system import System
from sbpfdec.schemes.field_functions import sample_fields
from sbpfdec.schemes.norms import Norm

_FLOAT = np.dtype(np.float64)


class Update(NamedTuple):
    """One stage of an explicit method, at `time` after the start of the step:

        target = gain · rhs(source) + source_weight · source + other_weight · other

    The target may be `other`, but not the source.
    """

    source: Floats
    target: Floats
    gain: float
    source_weight: float = 1.0
    other: Floats | None = None
    other_weight: float = 0.0
    time: float = 0.0


class Scheme(abc.ABC):
    """A system of ordinary differential equations u' = rhs(u, t), for a flat vector u.

    Except in `rhs` and `checked_state`, states are taken to be valid. Under MPI the methods
    that measure a state are collective.

    Attributes:
        title: the equation's name, for messages.
        storage, layout, world: where the state's values lie, and the ranks that share them.
        components: the name of each component of the storage.
        evaluations: how often `rhs` has been called.
        system: the right-hand side as expressions, which splitting, implicit steps and
            eigenmodes work on. None if the scheme has no such form.
        step_follows_state: whether the step is found anew from the state before each one.
    """

    system: System | None = None
    step_follows_state = False

    def __init__(self, title: str, storage: Storage, components: Sequence[str]) -> None:
        self.title, self.storage, self.components = title, storage, tuple(components)
        self.layout, self.world = storage.layout, storage.layout.world
        self.evaluations = 0

    @property
    @abc.abstractmethod
    def observables(self) -> Mapping[str, Node]:
        """The nodal values that users see, by name, as expressions in the state."""

    @abc.abstractmethod
    def project(self, name: str, f: FieldFunction | None, t: float) -> Floats:
        """The state for the fields `f(x, t)`, or for zero. Messages call the function `name`."""

    @abc.abstractmethod
    def rhs(self, du: Floats, u: Floats, t: float) -> None:
        """Write the time derivative of `u`, which is contiguous, to `du`."""

    @abc.abstractmethod
    def repeater(self, updates: Sequence[Update]) -> Callable[[Floats], None]:
        """A function of an array of times, which applies the `updates` once from each."""

    @abc.abstractmethod
    def spectral_radius(self, u: Floats, t: float) -> float:
        """How fast the fastest mode near `u` oscillates or decays. It sets the stable step."""

    @abc.abstractmethod
    def cfl_step(self, cfl: float, u: Floats, t: float) -> float:
        """The step that `cfl` stands for at this state."""

    @abc.abstractmethod
    def energy(self, u: Floats, t: float = 0.0) -> float:
        """The equation's energy."""

    @abc.abstractmethod
    def summary(self) -> str:
        """The scheme's options, in words."""

    @property
    def is_linear(self) -> bool:
        """Whether the right-hand side is a constant matrix times the state, plus sources."""
        return self.system is not None and self.system.is_linear

    @property
    def is_complex(self) -> bool:
        """Whether the fields are complex. The `observables` are then their real parts."""
        return self.layout.bloch is not None

    def with_imaginary(self, nodes: Sequence[Node]) -> list[Node]:
        """Linear expressions, and then their imaginary parts if the fields are complex."""
        return list(nodes)

    def combined(self, values: NDArray[Any]) -> NDArray[Any]:
        """[expression, ...], from the values of what `with_imaginary` gave."""
        half = len(values) // 2
        return values[:half] + 1j * values[half:] if self.is_complex else values

    @property
    def constraint_names(self) -> tuple[str, ...]:
        """The keys of `constraints`."""
        return ()

    def constraints(self, u: Floats) -> dict[str, float]:
        """The largest nodal value of each quantity that the scheme keeps at zero."""
        return {}

    def divergence(self, u: Floats) -> float:
        """The largest of the `constraints`."""
        return float(np.max([0.0, *self.constraints(u).values()]))

    def flux_factors(self, axis: int) -> list[Node]:
        """Nodal values a₁, b₁, a₂, b₂, ... with Σ aₖ bₖ the energy flux along `axis`, or none."""
        return []

    def find_invalid(self, u: Floats) -> str | None:
        """What is wrong with the state and where, as in "the density is -0.01 at x = (0.3,)"."""
        return None

    def limit(self, u: Floats) -> None:  # noqa: B027
        """Apply the scheme's limiter in place. A `repeater` does so itself after each update."""

    def conserved_totals(self, u: Floats) -> dict[str, float]:
        """The integral of each conserved variable."""
        return {}

    def entropy_budget(self, u: Floats, t: float) -> dict[str, float]:
        """The total "entropy" and its rate of change "entropy_rate", if the equation has one."""
        return {}

    def with_mesh(self, mesh: Mesh) -> "Scheme":
        """The same scheme on an adapted mesh."""
        raise ValueError(f"an adaptive mesh needs a conservation law, got {self.title}")

    def sampled_fields(
        self, name: str, f: FieldFunction, x: Coordinates, t: float
    ) -> dict[str, Floats]:
        """Every observable at `x`, from a user's function that messages call `name`."""
        return sample_fields(self.observables, name, f, x, t, self.is_complex)

    def errors(
        self, u: Floats, exact: FieldFunction, t: float, norm: str = "paper"
    ) -> dict[str, float]:
        """`l2_<field>` and `linf_<field>`, in the "paper" or the "trixi" norm."""
        rule, names = Norm(norm, self.layout), list(self.observables)
        squares, maxima, volume = np.zeros(len(names)), np.zeros(len(names)), 0.0
        for slots, x, weights in rule.patches():
            expected = self.sampled_fields("exact", exact, x, t)
            values = self.combined(self.point_values(u, slots, t))
            volume += float(weights.sum())
            for i, name in enumerate(names):
                error = np.abs(rule.interpolated(values[i]) - expected[name])
                squares[i] += (error * error * weights).sum()
                maxima[i] = np.maximum(maxima[i], error.max())
        squares, maxima = self.world.sum(squares), self.world.max(maxima)
        if rule.is_mean:
            squares /= self.world.sum(volume)
        l2 = {f"l2_{name}": math.sqrt(value) for name, value in zip(names, squares, strict=True)}
        return l2 | {f"linf_{name}": float(v) for name, v in zip(names, maxima, strict=True)}

    def largest(self, u: Floats) -> float:
        """The largest magnitude in a state, which is NaN if any value is."""
        return self._largest(u)

    @functools.cached_property
    def _largest(self) -> Reduction:
        return Reduction(self.storage, self.storage.unknowns, at.MAXIMUM)

    @functools.cached_property
    def point_values(self) -> PointValues:
        """The observables at the nodes, `with_imaginary` parts."""
        return PointValues(self.storage, self.with_imaginary(list(self.observables.values())))

    def require_system(self, user: str) -> System:
        """`system`, which `user` cannot do without."""
        if self.system is None:
            raise ValueError(f"{user} needs an equation on the de Rham complex, got {self.title}")
        return self.system

    def checked_state(self, u: Floats, name: str = "u") -> Floats:
        """A caller's vector as a valid state. The result may be `u` itself."""
        if isinstance(u, np.ndarray) and u.ndim == 1:
            u = np.ascontiguousarray(u)
        self.check_vector(name, u)
        return u

    def check_vector(self, name: str, vector: object) -> None:
        """Refuse anything but a contiguous vector of the state's size."""
        if not isinstance(vector, np.ndarray) or vector.dtype != _FLOAT:
            found = f"{vector.dtype} values" if isinstance(vector, np.ndarray) else type(vector)
            raise TypeError(f"{name} must be a float64 array, as project gives, got {found}")
        if vector.shape != (self.storage.size,) or not vector.flags.c_contiguous:
            raise ValueError(
                f"{name} must be a contiguous state of shape ({self.storage.size},), "
                f"got shape {vector.shape} with strides {vector.strides}"
            )
