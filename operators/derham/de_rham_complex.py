"""`DeRhamComplex`: the discrete spaces and the maps between them, without any equation."""

import functools
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.core.world import SERIAL
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.tree.neighbours import require_conforming_3d
from sbpfdec.operators.derham import calculus
from sbpfdec.operators.derham.forms import SPACES, DeferredForm, Form, with_mass
from sbpfdec.operators.derham.projection import Conformer, by_component, degrees_of_freedom, sampled
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout, Operators
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.sampling.probing import Probe

if TYPE_CHECKING:
    from sbpfdec.operators.derham.spaces import LinearMap, Space


class DeRhamComplex:
    """The spaces "H1", "Hcurl", "Hdiv" and "L2" on a mesh, with grad, curl and div between them.

    A field is a flat array that holds each degree of freedom once, in a private order. Every map
    is a matrix-free SciPy `LinearOperator`, whose `sparse()` gives it as a sparse array. Under MPI
    each rank holds the whole complex.

    Args:
        operator: an `SBPOperator`, or one per direction.
        mass: "collocated", or "narrow", which has no spurious modes.
        essential: the sides on which the traces of all spaces vanish: names such as "x_neg" and
            "excluded", or True for the whole boundary.
    """

    def __init__(
        self,
        mesh: Mesh,
        operator: Operators,
        *,
        mass: str = "collocated",
        essential: bool | str | Collection[str] = (),
    ) -> None:
        self._layout = Layout(mesh, operator, "weak", mass, SERIAL)
        require_conforming_3d(mesh)
        self.mesh: Mesh = mesh
        self._essential = _checked_sides(mesh, essential)
        self._spaces: dict[str, Space] = {}

    def __repr__(self) -> str:
        sides = tuple(side for side in self.mesh.sides if side in self._essential)
        return (
            f"DeRhamComplex({self.mesh.dimension}D, elements={self.mesh.n_elements}, "
            f"mass={self._layout.mass!r}, essential={sides})"
        )

    def size(self, space: str) -> int:
        """The number of degrees of freedom of a space."""
        return self._space(space).size

    def project(self, space: str, function: Callable[[Coordinates], object]) -> Floats:
        """The commuting projection of `function(x)`: its point values and its integrals over
        edges, faces or cells. For Hcurl and Hdiv it returns one component per direction."""
        target, layout = self._space(space), self._layout
        if not callable(function):
            raise TypeError(f"function must be a function of x, got {function!r}")
        storage, vector = target.storage, target.storage.zeros()
        count = len(storage.components)
        samplers = [functools.partial(_component, function, k, count) for k in range(count)]
        for index in range(count):
            for slots in layout.chunks():
                values = degrees_of_freedom(
                    layout, target.name, by_component(samplers), index, slots
                )
                storage.write(vector, index, slots, values)
        Conformer(storage, [(target.name, 0)] if len(storage.components) > 1 else [])(vector)
        return vector[target.assembly.free]

    @functools.cached_property
    def grad(self) -> "LinearMap":
        """From H1 to Hcurl."""
        return self._derivative(calculus.grad, "H1")

    @functools.cached_property
    def curl(self) -> "LinearMap":
        """From Hcurl to Hdiv; in 2D, (∂y f, −∂x f) from H1 to Hdiv."""
        return self._derivative(calculus.curl, "H1" if self.mesh.dimension == 2 else "Hcurl")

    @functools.cached_property
    def scalar_curl(self) -> "LinearMap":
        """∂x vy − ∂y vx, from Hcurl to L2 in 2D."""
        self._require_2d("scalar_curl")
        return self._derivative(calculus.curl, "Hcurl")

    @functools.cached_property
    def div(self) -> "LinearMap":
        """From Hdiv to L2."""
        return self._derivative(calculus.div, "Hdiv")

    @functools.cached_property
    def weak_grad(self) -> "LinearMap":
        """Minus the adjoint of `div`, from L2 to Hdiv."""
        return self._derivative(calculus.weak_grad, "L2")

    @functools.cached_property
    def weak_curl(self) -> "LinearMap":
        """The adjoint of `curl`, from Hdiv to Hcurl; in 2D, to H1."""
        return self._derivative(calculus.weak_curl, "Hdiv")

    @functools.cached_property
    def weak_scalar_curl(self) -> "LinearMap":
        """The adjoint of `scalar_curl`, from L2 to Hcurl in 2D."""
        self._require_2d("weak_scalar_curl")
        return self._derivative(calculus.weak_curl, "L2")

    @functools.cached_property
    def weak_div(self) -> "LinearMap":
        """Minus the adjoint of `grad`, from Hcurl to H1."""
        return self._derivative(calculus.weak_div, "Hcurl")

    def mass(self, space: str) -> "LinearMap":
        """The mass matrix M of a space: `u @ (M @ v)` is ∫ u · v."""
        from sbpfdec.operators.derham.spaces import LinearMap

        source = self._space(space)
        nodes = [with_mass(self._layout, node) for node in source.field.load]
        return LinearMap(source, source.storage, nodes, source.assembly.expand.T.tocsr())

    @property
    def nodes(self) -> Floats:
        """The nodes of one element after another, with shape (n, dimension). A node on a face is
        listed for each of its elements, since a field may have a value on either side."""
        x = self._layout.coordinates(self._layout.slots, inside=False)
        return np.stack(np.broadcast_arrays(*x), axis=-1).reshape(-1, self.mesh.dimension)

    def point_values(self, space: str) -> "LinearMap":
        """From a space to the values at `nodes`, one component after another."""
        from sbpfdec.operators.derham.spaces import LinearMap, selection

        source, layout = self._space(space), self._layout
        values = source.field.values.nodes
        target = Storage(layout, [Component(layout.nodal, shared=False)] * len(values))
        size = layout.size(layout.nodal)
        entries = (layout.slots[:, None] * size + np.arange(size)).ravel()
        positions = np.concatenate([target.positions(i, entries) for i in range(len(values))])
        return LinearMap(source, target, values, selection(positions, target.size))

    def evaluate(self, space: str, u: ArrayLike, points: ArrayLike) -> Floats:
        """The field `u` at an (n, dimension) array of points: shape (n,) for H1 and L2, and
        (dimension, n) for Hcurl and Hdiv. On a face it is the mean of the elements' values."""
        source = self._space(space)
        values = Probe(source.storage, source.field.values.nodes, points)(source.expanded(u))
        return values if source.name in ("Hcurl", "Hdiv") else values[0]

    def betti_numbers(self) -> tuple[int, ...]:
        """The dimensions of the cohomology spaces, from the ranks of the derivatives.

        With `essential` sides they are those of the cohomology relative to these sides.
        """
        from sbpfdec.operators.derham.rank import ranks

        names = (["grad"], ["grad", "scalar_curl"], ["grad", "curl", "div"])
        maps = [getattr(self, name).sparse() for name in names[self.mesh.dimension - 1]]
        sizes = [matrix.shape[1] for matrix in maps] + [maps[-1].shape[0]]
        rank = [0, *ranks(maps), 0]
        return tuple(int(size) - rank[k] - rank[k + 1] for k, size in enumerate(sizes))

    def _space(self, space: str) -> "Space":
        from sbpfdec.operators.derham.spaces import Space

        name = checks.choice("space", space, SPACES)
        if name not in self._spaces:
            self._spaces[name] = Space(self._layout, name, self._essential)
        return self._spaces[name]

    def _derivative(self, derivative: Callable[[Form], Form], space: str) -> "LinearMap":
        from sbpfdec.operators.derham.spaces import LinearMap, SolvedMap

        source = self._space(space)
        result = derivative(source.field)
        target = self._space(result.space)
        if isinstance(result, DeferredForm):
            # In curved elements a vector's mass matrix is inverted as a whole.
            loads = [with_mass(self._layout, node) for node in result.load]
            collect = target.assembly.expand.T.tocsr()
            return SolvedMap(source, target.storage, loads, collect, self.mass(result.space))
        averaged = None if result.is_conforming else target
        return LinearMap(source, target.storage, result.nodes, target.distinct(), averaged)

    def _require_2d(self, name: str) -> None:
        if self.mesh.dimension != 2:
            raise ValueError(f"{name} needs a mesh in 2D, got one in {self.mesh.dimension}D")


def _checked_sides(mesh: Mesh, essential: object) -> frozenset[str]:
    if isinstance(essential, bool):
        return frozenset(mesh.sides if essential else ())
    names = [essential] if isinstance(essential, str) else essential
    if not isinstance(names, list | tuple | set | frozenset):
        raise TypeError(f"essential must be names of sides, or True for all, got {essential!r}")
    return frozenset(checks.choice("essential side", name, mesh.sides) for name in names)


def _component(
    function: Callable[[Coordinates], object], index: int, count: int, x: Coordinates
) -> Floats:
    result = function(x)
    # A stack of components has one axis more than x, or just its own if they are constants.
    if isinstance(result, list | tuple) or (
        isinstance(result, np.ndarray) and result.ndim in (1, x[0].ndim + 1)
    ):
        components = list(result)
    else:
        components = [result]
    if len(components) != count:
        raise ValueError(
            f"function must return {count} component{'s' * (count > 1)} for this space, "
            f"got {len(components)}"
        )
    return sampled("the function's values", components[index], x)
