"""Fields in the spaces of the de Rham complex, as the expressions that equations are written in."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.operators.derham.coefficients import (
    Scalar,
    Tensor,
    Weight,
    entry,
    is_scalar,
    values_of,
)
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine.tables import FUNCTIONS
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sbp.line import Factors

SPACES = ("H1", "Hcurl", "Hdiv", "L2")
POINTS = "points"  # each element's own nodal values, with no continuity

Operand: TypeAlias = "Form | Scalar"


def component_kinds(space: str, dimension: int) -> tuple[str, ...]:
    """For each component, whether it holds point values (L) or integrals (H) along each axis."""
    if space in ("Hcurl", "Hdiv"):
        own, other = "HL" if space == "Hcurl" else "LH"
        return tuple(other * i + own + other * (dimension - 1 - i) for i in range(dimension))
    return (("H" if space == "L2" else "L") * dimension,)


def integrated_axes(kinds: str) -> list[int]:
    return [axis for axis, kind in enumerate(kinds) if kind == "H"]


def point_values(layout: Layout, node: Node) -> Node:
    for axis in integrated_axes(node.kinds):
        node = ex.scaled(ex.applied(layout, node, axis, ("values",)), 1 / layout.widths[axis])
    return node


def projected(layout: Layout, values: Node, kinds: str) -> Node:
    """The L2 projection of point values, element by element."""
    for axis in integrated_axes(kinds):
        values = ex.applied(layout, values, axis, ("test", "mass_inverse"))
        values = ex.scaled(values, layout.widths[axis])
    return values


def with_mass(layout: Layout, node: Node) -> Node:
    """Each element's mass matrix applied to `node`."""
    for axis, kind in enumerate(node.kinds):
        factors: Factors = ("mass",) if kind == "H" else ("weights",)
        node = ex.applied(layout, node, axis, factors)
        node = ex.scaled(node, layout.widths[axis] ** (-1 if kind == "H" else 1))
    return node


def require_linear_in_weak_derivatives(function: str, arguments: Sequence[Node]) -> None:
    """Elements act on their own and are joined at the end, which commutes only with linear maps."""
    weak = [ex.has_weak_derivative([argument]) for argument in arguments]
    if any(weak) and not (
        (function == "multiply" and not all(weak)) or (function == "divide" and not weak[1])
    ):
        what = "the product of two weak derivatives" if function == "multiply" else None
        raise ValueError(
            f"{what or f'np.{function} of a weak derivative'} is not available: a weak derivative "
            "has its values only once the elements are joined, so it may enter only linearly. "
            "Make it a field of the state, or use a strong derivative (grad, curl, div)"
        )


def _narrow_part(layout: Layout, node: Node) -> Node:
    """M⁻¹(M − M_collocated) node, with the difference of tensor products telescoped."""
    terms = []
    for axis in integrated_axes(node.kinds):
        if layout.lines[axis].is_narrow:
            terms.append(ex.applied(layout, node, axis, ("narrow", "mass_inverse")))
            node = ex.applied(layout, node, axis, ("collocated", "mass_inverse"))
    return ex.total(node.kinds, terms)


def _is_constant_along_integrals(coefficient: Floats, kinds: str) -> bool:
    return not any(ex.varies(coefficient, axis) for axis in integrated_axes(kinds))


def _unavailable(name: str) -> TypeError:
    return TypeError(
        f"np.{name} does not apply to fields; these do: "
        f"{', '.join(sorted(set(FUNCTIONS) - {'time'}))}. A dot product is sum(a * b)"
    )


class Form:
    """A scalar or vector field in one of the complex's spaces, or given by its point values.

    Sums stay in the space, and so do products with a coefficient, which act through the mass
    matrix. Components `f[i]`, products of fields and NumPy's functions give point values. Point
    values that are added to a field of a space are projected onto it.
    """

    def __init__(
        self, layout: Layout, space: str, nodes: Sequence[Node], conforming: bool = False
    ) -> None:
        self.layout, self.space, self.nodes = layout, space, tuple(nodes)
        # Whether neighbouring elements agree on the values that the space has them share.
        self.is_conforming = conforming
        # An equation and its terms often form the same product, which is then computed once.
        self._products: list[tuple[Weight, Form]] = []

    def __repr__(self) -> str:
        return f"Form({self.space}, {len(self)} component{'s' * (len(self) > 1)})"

    def __len__(self) -> int:
        return len(self.nodes)

    def __bool__(self) -> bool:
        raise TypeError("a field has no truth value; use np.maximum, np.minimum or np.sign")

    def __float__(self) -> float:
        raise TypeError("a field is not a number: use np.sin, not math.sin")

    def _compared(self, other: object) -> NoReturn:
        raise TypeError("fields cannot be compared; use np.maximum, np.minimum or np.sign")

    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = _compared
    __hash__ = object.__hash__

    def __getitem__(self, index: int) -> "Form":
        if not -len(self) <= checks.integer("a component's index", index) < len(self):
            raise IndexError(f"{self!r} has no component {index}; they count from 0")
        return Form(self.layout, POINTS, [point_values(self.layout, self.nodes[index])])

    def __iter__(self) -> Iterator["Form"]:
        return (self[index] for index in range(len(self)))

    @property
    def values(self) -> "Form":
        """The field's values at each element's nodes."""
        return Form(self.layout, POINTS, [point_values(self.layout, n) for n in self.nodes])

    def plus_values(self, values: "Form") -> "Form":
        """This field plus point values, which are projected only after any coefficient."""
        return MixedForm(self, values)

    def into(self, space: str, components: int | None = None) -> "Form":
        """This field if it is in `space`; otherwise its point values, projected."""
        kinds = component_kinds(space, self.layout.dimension)
        count = components or len(kinds)
        if len(self) != count or (self.space not in (space, POINTS) and space != POINTS):
            raise ValueError(
                f"expected a field in {space} with {count} component{'s' * (count > 1)}, or "
                f"point values of one, got {self!r}; `.values` gives a field's point values"
            )
        if self.space == space:
            return self
        if space == POINTS:
            return self.values
        nodes = [projected(self.layout, n, k) for n, k in zip(self.nodes, kinds, strict=True)]
        return Form(self.layout, space, nodes)

    def _operand(self, other: object) -> "Form":
        if isinstance(other, Form):
            return other
        if not is_scalar(other):
            hint = "; sample it with grid.coefficient" if callable(other) else ""
            raise TypeError(
                f"a field combines with fields, numbers and coefficients, got {other!r}{hint}"
            )
        known = ex.Known(self.layout.nodal, values_of(other))
        return Form(self.layout, POINTS, [known] * len(self))

    def __add__(self, other: Operand) -> "Form":
        if is_scalar(other) and not other:
            return self
        addend = self._operand(other)
        space = addend.space if self.space == POINTS else self.space
        left, right = self.into(space, len(self)), addend.into(space, len(self))
        nodes = [ex.total(a.kinds, (a, b)) for a, b in zip(left.nodes, right.nodes, strict=True)]
        return Form(self.layout, space, nodes, left.is_conforming and right.is_conforming)

    def __pos__(self) -> "Form":
        return self

    def __neg__(self) -> "Form":
        return self * -1.0

    def __sub__(self, other: Operand) -> "Form":
        return self + -other

    def __rsub__(self, other: Scalar) -> "Form":
        return -self + other

    def __mul__(self, other: "Form | Weight") -> "Form":
        if not isinstance(other, Form) and (isinstance(other, Tensor) or is_scalar(other)):
            for weight, product in self._products:
                if weight is other:
                    return product
            self._products.append((other, self._weighted(other)))
            return self._products[-1][1]
        return self._pointwise("multiply", self, other)

    def __truediv__(self, other: "Form | Weight") -> "Form":
        if not isinstance(other, Form) and (isinstance(other, Tensor) or is_scalar(other)):
            return self._weighted(1 / other)
        return self._pointwise("divide", self, other)

    def __rtruediv__(self, other: Scalar) -> "Form":
        return self._pointwise("divide", other, self)

    def __pow__(self, exponent: Operand) -> "Form":
        if isinstance(exponent, int) and 1 <= exponent <= 4:
            return math.prod([self] * (exponent - 1), start=self.values)
        return self._pointwise("power", self, exponent)

    def __rpow__(self, base: Scalar) -> "Form":
        return self._pointwise("power", base, self)

    def __abs__(self) -> "Form":
        return self._pointwise("absolute", self)

    __radd__ = __add__
    __rmul__ = __mul__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name, first = ufunc.__name__, inputs[0]
        if method != "__call__" or options:
            raise _unavailable(f"{name}.{method}" if method != "__call__" else f"{name}(out=)")
        if name in _BINARY:
            forward, reflected = _BINARY[name]
            return forward(self, inputs[1]) if first is self else reflected(self, first)
        if name in ("negative", "square"):
            return -self if name == "negative" else self**2
        if name not in FUNCTIONS:
            raise _unavailable(name)
        return self._pointwise(name, *inputs)

    def __array_function__(self, function: Callable[..., Any], *_: object) -> NoReturn:
        raise _unavailable(function.__name__)

    def _pointwise(self, function: str, *operands: object) -> "Form":
        columns = [self._operand(operand).values.nodes for operand in operands]
        count = max(map(len, columns))
        if any(len(column) not in (1, count) for column in columns):
            raise ValueError(f"{function} needs fields with matching components, got {operands!r}")
        rows = list(zip(*(column * (count // len(column)) for column in columns), strict=True))
        for row in rows:
            require_linear_in_weak_derivatives(function, row)
        nodes = [ex.Pointwise(self.layout.nodal, function, row) for row in rows]
        return Form(self.layout, POINTS, nodes)

    def _weighted(self, weight: Weight) -> "Form":
        if isinstance(weight, float):
            checks.finite("a factor of a field", weight)
        if isinstance(weight, Tensor) and len(weight) != len(self):
            raise ValueError(f"a tensor of size {len(weight)} cannot multiply {self!r}")
        layout, values, nodes = self.layout, self.values.nodes, []
        for i, node in enumerate(self.nodes):
            row = [entry(weight, i, j) for j in range(len(self))]
            if _is_constant_along_integrals(row[i], node.kinds):
                direct, row[i] = ex.scaled(node, row[i]), np.zeros(())
            else:
                # The slowest medium in the element decides how far spurious modes must move up.
                smallest = row[i].min(axis=tuple(range(1, row[i].ndim)), keepdims=True)
                direct = ex.scaled(_narrow_part(layout, node), smallest)
            products = ex.total(layout.nodal, map(ex.scaled, values, row))
            nodes.append(ex.total(node.kinds, (direct, projected(layout, products, node.kinds))))
        uniform = not isinstance(weight, Tensor) and values_of(weight).ndim == 0
        return Form(layout, self.space, nodes, self.is_conforming and uniform)


class MixedForm(Form):
    """The sum of a `field` of a space and `extra` point values that the space cannot hold, such
    as a polarization that jumps inside an element."""

    def __init__(self, field: Form, extra: Form, values: Form | None = None) -> None:
        super().__init__(field.layout, field.space, (field + extra).nodes)
        self.field, self.extra = field, extra
        self._values = field.values + extra if values is None else values

    def __getitem__(self, index: int) -> Form:
        return self._values[index]

    @property
    def values(self) -> Form:
        return self._values

    def plus_values(self, values: Form) -> Form:
        return MixedForm(self.field, self.extra + values)

    def __add__(self, other: Operand) -> Form:
        if type(other) is Form and other.space == self.space:
            return MixedForm(self.field + other, self.extra)
        return super().__add__(other)

    def _weighted(self, weight: Weight) -> Form:
        return MixedForm(self.field * weight, self.extra * weight, self._values * weight)


_BINARY: dict[str, tuple[Any, Any]] = {
    "add": (Form.__add__, Form.__add__),
    "subtract": (Form.__sub__, Form.__rsub__),
    "multiply": (Form.__mul__, Form.__mul__),
    "divide": (Form.__truediv__, Form.__rtruediv__),
}


class Integral:
    """A sum of integrals over the domain, as `inner` and `integral` give them."""

    __array_ufunc__ = None  # NumPy's scalars then leave products to this class.

    def __init__(self, summands: Sequence[Node]) -> None:
        self.summands = tuple(summands)  # their entries add up to the integral

    def __repr__(self) -> str:
        return "an integral over the domain"

    def __add__(self, other: "Integral | int") -> "Integral":
        if isinstance(other, Integral):
            return Integral(self.summands + other.summands)
        return self if other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "Integral":
        if not is_scalar(factor) or values_of(factor).ndim:
            raise TypeError(
                f"an integral may be multiplied only by a number, got {factor!r}; "
                "put it inside, as in inner(v, density * v)"
            )
        return Integral([ex.scaled(node, values_of(factor)) for node in self.summands])

    def __truediv__(self, divisor: float) -> "Integral":
        return self * (1 / divisor)

    def __neg__(self) -> "Integral":
        return self * -1.0

    def __sub__(self, other: "Integral") -> "Integral":
        return self + -other

    __radd__ = __add__
    __rmul__ = __mul__
