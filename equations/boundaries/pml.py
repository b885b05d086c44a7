"""Perfectly matched layers, as the same Galerkin scheme in complex coordinates.

Direction a is stretched by s = 1 + σ(x_a) / (α + ∂t). Differences of the integrals along the
stretched directions stay what they were, so the strong field keeps its divergence; only the
masses change, by the product of s over a component's L axes divided by that over its H axes.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.boundaries.conditions import PML
from sbpfdec.equations.equation import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.meshes.mesh import SIDES, Mesh
from sbpfdec.operators.derham.coefficients import Coefficient, Scalar, Tensor, values_of
from sbpfdec.operators.derham.forms import Form, component_kinds
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.sbp.sbp_operator import SBPOperator

_GRADING = 2  # σ grows as this power of the depth
_SNAP = 1e-9  # relative to the domain: an edge this close to an element face lies on it
_STEPPED_FROM_DEGREE = 4


def interior(grid: Grid) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The corners of the box that the layers leave free."""
    mesh = grid.layout.mesh
    corners = [list(mesh.lower), list(mesh.upper)]
    for axis in range(grid.dimension):
        for end, layer in _layers(grid, axis).items():
            corners[end][axis] += -layer.thickness if end else layer.thickness
    return tuple(corners[0]), tuple(corners[1])


class Stretch:
    """The auxiliary fields of a grid's layers. Without layers it changes nothing.

    The strong field of the state is the stretched one, and the weak field the physical one.
    Sources are physical too, so that a plane wave passes along a layer unchanged.
    """

    def __init__(
        self,
        grid: Grid,
        spaces: tuple[str, str],
        speed: Callable[[], Coefficient],
        drives: tuple[Form, Form],
        has_weak_losses: bool,
    ) -> None:
        """`spaces` and `drives` are those of the strong and the weak field."""
        self._grid, self._drive = grid, drives[0]
        axes = [axis for axis in range(grid.dimension) if _layers(grid, axis)]
        self._sigma = {axis: _damping(grid, axis, speed()) for axis in axes}
        self._alpha = {axis: _shift(grid, axis) for axis in axes}
        self._strong_kinds, weak_kinds = (component_kinds(s, grid.dimension) for s in spaces)
        strong, weak = (Field(space, continuous=False) for space in spaces)
        self.fields = {_name("strong", axis): strong for axis in axes}
        if self._reaches(drives[0], "H"):
            self.fields["pml_deposit"] = strong

        # Level k holds each weak component's k-th stretched L axis.
        chains = [[axis for axis in axes if kinds[axis] == "L"] for kinds in weak_kinds]
        self._levels = [
            [chain[k] if k < len(chain) else None for chain in chains]
            for k in range(max(map(len, chains)))
        ]
        is_driven = has_weak_losses or any(self._alpha.values()) or self._reaches(drives[1], "L")
        for k in range(0 if is_driven else 1, len(self._levels)):
            self.fields[f"pml_weak{k}"] = weak
        self._along = [kinds.find("H") for kinds in weak_kinds]
        if set(self._along) & set(axes):
            self.fields["pml_along"] = Field(spaces[1])

    def physical(self, u: State, strong: Form, rates: dict[str, Form]) -> Form:
        """`strong` divided by s along its H axes. These methods add to the `rates` given."""
        if deposits := "pml_deposit" in self.fields:
            rates["pml_deposit"] = self._drive
            strong = strong - u.pml_deposit
        for axis, sigma in self._sigma.items():
            name = _name("strong", axis)
            strong = strong - u[name] * self._where(axis, "H", 1.0)
            rates[name] = strong * self._where(axis, "H", sigma) - u[name] * self._alpha[axis]
        return strong + u.pml_deposit if deposits else strong

    def flux(self, u: State, flux: Form, rates: dict[str, Form]) -> Form:
        """`flux` times s along its L axes. It completes the rates that `physical` began."""
        for axis, sigma in self._sigma.items():
            name = _name("strong", axis)
            rates[name] += flux * self._where(axis, "L", sigma)
            flux = flux + u[name] * self._where(axis, "L", 1.0)
        return flux

    def integrals(self, u: State, weak: Form, rates: dict[str, Form]) -> Form:
        """`weak` times s along its H axis, if it has one."""
        if "pml_along" not in self.fields:
            return weak
        sigma, alpha = (_chosen(values, self._along) for values in (self._sigma, self._alpha))
        rates["pml_along"] = weak * sigma - u.pml_along * alpha
        return weak + u.pml_along

    def local_rate(self, u: State, weak: Form, local: Form, rates: dict[str, Form]) -> Form:
        """What takes the place of `local` in weak' = local + derivatives, when weak' − local is
        multiplied by s along its L axes."""
        for k, axes in enumerate(self._levels):
            name, sigma = f"pml_weak{k}", _chosen(self._sigma, axes)
            excess = weak * sigma
            if name in self.fields:
                excess = excess - u[name]
                rates[name] = local * sigma + excess * _chosen(self._alpha, axes)
            local = local - excess
        return local

    def _where(self, axis: int, kind: str, value: Scalar) -> Tensor:
        return diagonal([value if kinds[axis] == kind else 0.0 for kinds in self._strong_kinds])

    def _reaches(self, drive: Form, kind: str) -> bool:
        """Whether a source lies in an element that is stretched along one of its `kind` axes."""
        layout, found = self._grid.layout, False
        for axis, sigma in self._sigma.items():
            damped = sigma.array.any(axis=tuple(range(1, sigma.array.ndim)))
            damped = np.broadcast_to(damped, layout.count)
            for signal in ex.walk(node for node in drive.nodes if node.kinds[axis] == kind):
                if isinstance(signal, ex.Signal):
                    slots = signal.profiles.coords[0] // layout.size(signal.kinds)
                    found |= bool(damped[slots].any())
        return bool(self._sigma) and layout.world.any(found)


def diagonal(entries: Sequence[Scalar]) -> Tensor:
    size = range(len(entries))
    return Tensor(
        [[Coefficient(values_of(entries[i] if i == j else 0.0)) for j in size] for i in size]
    )


def _chosen(by_axis: Mapping[int, Coefficient], axes: Sequence[int | None]) -> Tensor:
    return diagonal([0.0 if axis is None else by_axis.get(axis, 0.0) for axis in axes])


def _name(field: str, axis: int) -> str:
    return f"pml_{field}_{'xyz'[axis]}_"


def _layers(grid: Grid, axis: int) -> dict[int, PML]:
    conditions = (grid._conditions.get(side) for side in SIDES[axis])
    return {end: one for end, one in enumerate(conditions) if isinstance(one, PML)}


def _shift(grid: Grid, axis: int) -> Coefficient:
    layers = _layers(grid, axis)
    if len({layer.alpha for layer in layers.values()}) == 1:
        return Coefficient(next(iter(layers.values())).alpha)
    lower, upper = interior(grid)
    middle = (lower[axis] + upper[axis]) / 2
    return grid.coefficient(lambda x: np.where(x[axis] < middle, layers[0].alpha, layers[1].alpha))


def _damping(grid: Grid, axis: int, speed: Coefficient) -> Coefficient:
    """σ, scaled so that the fastest wave in each layer comes back as weak as was asked for."""
    layout, total = grid.layout, Coefficient(0.0)
    for end, layer in _layers(grid, axis).items():
        profile = _profile(layout.mesh, axis, end, layer, layout.operators[axis])
        shape = grid.coefficient(functools.partial(_along, axis, profile))
        fastest = layout.world.max(float(((shape > 0) * speed).array.max()))
        total += shape * (fastest * math.log(1 / layer.reflection) / (2 * layer.thickness))
    return total


def _along(axis: int, profile: Callable[[Floats], Floats], x: Coordinates) -> Floats:
    return profile(x[axis])


def _profile(
    mesh: Mesh, axis: int, end: int, layer: PML, operator: SBPOperator
) -> Callable[[Floats], Floats]:
    """A function of the coordinate with mean 1 in the layer. For spectral elements, if the layer's
    edge cuts none, it is constant between such planes, which is cheaper and reflects less. The
    closures of finite differences reflect less from a smooth profile."""
    wall, inward = (mesh.upper[axis], -1) if end else (mesh.lower[axis], 1)

    def depth(x: Floats) -> Floats:
        return 1 - inward * (x - wall) / layer.thickness

    slack = _SNAP * (mesh.upper[axis] - mesh.lower[axis])
    lower, upper = np.sort(mesh.element_lower[:, axis]), np.sort(mesh.element_upper[:, axis])
    faces = np.union1d(lower, upper)
    is_clear = np.searchsorted(lower, faces - slack) == np.searchsorted(upper, faces + slack)
    planes = np.sort(depth(faces[is_clear]))
    is_spectral = operator.degree == operator.points - 1 >= _STEPPED_FROM_DEGREE
    if not is_spectral or np.abs(planes).min() * layer.thickness > slack:
        return lambda x: (_GRADING + 1) * depth(x).clip(0) ** _GRADING
    planes = planes[np.abs(planes).argmin() :]
    means = np.append(0.0, np.diff(planes ** (_GRADING + 1)) / np.diff(planes))
    return lambda x: means[np.searchsorted(planes[:-1], depth(x))]
