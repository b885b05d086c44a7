"""Fields in the spaces of the de Rham complex, as the expressions that equations are written in."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from sbpfdec.core import checks
from sbpfdec.operators.derham import products
from sbpfdec.operators.derham.coefficients import (
    Scalar,
    Tensor,
    Weight,
    is_scalar,
    values_of,
)
from sbpfdec.operators.derham.products import Matrix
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
        return Form(self.layout, POINTS, [self.values.nodes[index]])

    def __iter__(self) -> Iterator["Form"]:
        return (self[index] for index in range(len(self)))

    @functools.cached_property
    def values(self) -> "Form":
        """The field's values at each element's nodes."""
        if self.space in (POINTS, "H1"):
            return Form(self.layout, POINTS, self.nodes)
        values = [products.point_values(self.layout, node) for node in self.nodes]
        matrix = products.on_box(self.layout, self.space, "values", self._unit)
        return Form(self.layout, POINTS, products.pointwise_product(self.layout, matrix, values))

    @functools.cached_property
    def load(self) -> tuple[Node, ...]:
        """The field on the element's box whose integrals against the space's functions there are
        this field's physical ones. In a box it is the field itself."""
        layout = self.layout
        if layout.geometry is None:
            return self.nodes
        if self.space in (POINTS, "H1"):
            return tuple(ex.scaled(node, layout.geometry.volume) for node in self.nodes)
        matrix = products.on_box(layout, self.space, "load", self._unit)
        return tuple(products.mass_product(layout, matrix, self.nodes))

    @property
    def _unit(self) -> Matrix:
        return products.as_matrix(1.0, len(self))

    def plus_values(self, values: "Form") -> "Form":
        """This field plus point values, which are projected only after any coefficient."""
        if self.space in (POINTS, "H1"):
            return self + values
        return self + DeferredForm(self.layout, self.space, [], values)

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
        if space == "H1":
            return Form(self.layout, space, self.nodes)
        deferred = DeferredForm(self.layout, space, [], self)
        return deferred if self.layout.geometry else Form(self.layout, space, deferred.nodes)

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
        if isinstance(left, DeferredForm) or isinstance(right, DeferredForm):
            return DeferredForm.total(left, right)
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
        uniform = not isinstance(weight, Tensor) and values_of(weight).ndim == 0
        return self._times(products.as_matrix(weight, len(self)), weight, uniform)

    def _times(self, matrix: Matrix, weight: Weight, uniform: bool) -> "Form":
        layout = self.layout
        if uniform:
            nodes = [ex.scaled(node, matrix[0][0]) for node in self.nodes]
            return Form(layout, self.space, nodes, self.is_conforming)
        if self.space in (POINTS, "H1") or products.is_plain(layout, matrix):
            return Form(layout, self.space, products.mass_product(layout, matrix, self.nodes))
        return DeferredForm(layout, self.space, [Part(self.nodes, matrix)])


class Part(NamedTuple):
    """A physical `weight` times a field of the space, or times the one that has this load."""

    nodes: tuple[Node, ...]
    weight: Matrix
    is_load: bool = False


class DeferredForm(Form):
    """A sum of weighted `parts` and `extra` point values that the space cannot hold, such as a
    polarization that jumps inside an element, or any product in a curved one.

    Its `values` and its `load` are exact. Only its `nodes` need a projection, which curved
    elements make with the mass matrix of their box.
    """

    def __init__(
        self, layout: Layout, space: str, parts: Sequence[Part], extra: Form | None = None
    ) -> None:
        self.layout, self.space, self.parts, self.extra = layout, space, list(parts), extra
        self.is_conforming, self._products = False, []
        self._kinds = component_kinds(space, layout.dimension)

    @classmethod
    def total(cls, *forms: Form) -> "DeferredForm":
        parts, extras, unit = [], [], products.as_matrix(1.0, len(forms[0]))
        for form in forms:
            if isinstance(form, cls):
                parts += form.parts
                extras += [] if form.extra is None else [form.extra]
            elif not all(map(ex.is_zero, form.nodes)):
                parts.append(Part(form.nodes, unit))
        extra = sum(extras[1:], start=extras[0]) if extras else None
        return cls(forms[0].layout, forms[0].space, parts, extra)

    def __len__(self) -> int:
        return len(self._kinds)

    @functools.cached_property
    def nodes(self) -> tuple[Node, ...]:  # type: ignore[override]
        return self._in_space("coefficients", "load of load", "projection")

    @functools.cached_property
    def load(self) -> tuple[Node, ...]:
        if self.layout.geometry is None:
            return self.nodes
        return self._in_space("load", "load of load", "load of values")

    @functools.cached_property
    def values(self) -> Form:
        layout, terms = self.layout, [] if self.extra is None else [list(self.extra.nodes)]
        for nodes, weight, is_load in self.parts:
            purpose = "values of load" if is_load else "values"
            matrix = products.on_box(layout, self.space, purpose, weight)
            values = [products.point_values(layout, node) for node in nodes]
            terms.append(products.pointwise_product(layout, matrix, values))
        sums = [ex.total(layout.nodal, (term[i] for term in terms)) for i in range(len(self))]
        return Form(layout, POINTS, sums)

    def _in_space(self, of_field: str, of_load: str, of_values: str) -> tuple[Node, ...]:
        layout, terms = self.layout, []
        for nodes, weight, is_load in self.parts:
            matrix = products.on_box(layout, self.space, of_load if is_load else of_field, weight)
            terms.append(products.mass_product(layout, matrix, nodes))
        if self.extra is not None:
            matrix = products.on_box(layout, self.space, of_values, self._unit)
            values = products.pointwise_product(layout, matrix, self.extra.nodes)
            terms.append(
                [products.projected(layout, *one) for one in zip(values, self._kinds, strict=True)]
            )
        return tuple(ex.total(k, (term[i] for term in terms)) for i, k in enumerate(self._kinds))

    def _times(self, matrix: Matrix, weight: Weight, uniform: bool) -> Form:
        parts = [one._replace(weight=products.composed(matrix, one.weight)) for one in self.parts]
        extra = None if self.extra is None else self.extra * weight
        return DeferredForm(self.layout, self.space, parts, extra)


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
