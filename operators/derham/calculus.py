"""grad, curl and div, their weak adjoints, and integrals."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import NamedTuple, TypeAlias

from sbpfdec.operators.derham.coefficients import Coefficient, Scalar, Tensor
from sbpfdec.operators.derham.forms import (
    POINTS,
    DeferredForm,
    Form,
    Integral,
    Part,
    component_kinds,
    require_linear_in_weak_derivatives,
    with_mass,
)
from sbpfdec.operators.derham.products import as_matrix
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.layout import Layout


class Derivative(NamedTuple):
    """A map of the complex. Each term is (target component, source component, axis, sign)."""

    source: str
    target: str
    terms: tuple[tuple[int, int, int, int], ...]


# Takes a derivative's name, its argument, and the function that computes it.
Interceptor: TypeAlias = Callable[[str, Form, Callable[[Form], Form]], Form]

_INTERCEPTOR: ContextVar[Interceptor | None] = ContextVar("interceptor", default=None)
_ADJOINTS = {"weak_grad": ("div", -1), "weak_curl": ("curl", 1), "weak_div": ("grad", -1)}


@contextlib.contextmanager
def intercepted(interceptor: Interceptor | None) -> Iterator[None]:
    """Pass every derivative through `interceptor`, as layers and boundary data need."""
    token = _INTERCEPTOR.set(interceptor)
    try:
        yield
    finally:
        _INTERCEPTOR.reset(token)


def derivative(name: str, field: Form) -> Form:
    """The strong or weak derivative of that name."""
    _require_form(name, field)
    compute = functools.partial(_weak if name in _ADJOINTS else _strong, name)
    interceptor = _INTERCEPTOR.get()
    return interceptor(name, field, compute) if interceptor else compute(field)


def derivatives(name: str, dimension: int) -> list[Derivative]:
    """The maps called grad, curl or div; in 2D there are two curls, the scalar one last."""
    axes = range(dimension)
    if name == "grad":
        return [Derivative("H1", "Hcurl", tuple((a, 0, a, 1) for a in axes))]
    if name == "div":
        return [Derivative("Hdiv", "L2", tuple((0, a, a, 1) for a in axes))]
    if dimension == 2:
        return [
            Derivative("H1", "Hdiv", ((0, 0, 1, 1), (1, 0, 0, -1))),
            Derivative("Hcurl", "L2", ((0, 1, 0, 1), (0, 0, 1, -1))),
        ]
    if dimension == 3:
        terms = ((i, (i - s) % 3, (i + s) % 3, s) for i in axes for s in (1, -1))
        return [Derivative("Hcurl", "Hdiv", tuple(terms))]
    raise ValueError("curl needs a mesh in 2D or 3D, got one in 1D")


def _require_form(name: str, field: object) -> None:
    if not isinstance(field, Form):
        raise TypeError(
            f"{name} takes a field of the state, or an expression in some, got {field!r}"
        )


def _alternative(name: str, field: Form) -> str:
    """How to get the derivative of a field that the strong one does not take."""
    dimension = field.layout.dimension
    adjoint = {"grad": "div", "curl": "curl", "div": "grad"}[name]
    spaces = [one.target for one in derivatives(adjoint, dimension)]
    if field.space == POINTS:
        return "elements do not share point values, so declare the field in one of those spaces"
    if field.space in spaces:
        return f"use weak_{name} for it"
    return f"weak_{name} takes a field in {' or '.join(spaces)}, or any field's `.values`"


def _strong(name: str, field: Form) -> Form:
    layout = field.layout
    maps = {one.source: one for one in derivatives(name, layout.dimension)}
    if field.space not in maps:
        raise ValueError(
            f"{name} needs a field in {' or '.join(maps)}, got {field!r}; "
            + _alternative(name, field)
        )
    if not field.is_conforming:
        raise ValueError(
            f"{name} needs a field that is continuous between elements as {field.space} requires: "
            "a field of the state, a strong derivative, or a sum of constant multiples of those. "
            "A varying coefficient, a pointwise term or a weak derivative breaks that. Make the "
            f"expression a continuous field of the state, or use weak_{name} on its `.values` "
            "in the rate of one"
        )
    chosen = maps[field.space]
    nodes = [ex.zero(kinds) for kinds in component_kinds(chosen.target, layout.dimension)]
    for target, source, axis, sign in chosen.terms:
        term = ex.scaled(ex.applied(layout, field.nodes[source], axis, ("diff",)), sign)
        nodes[target] = ex.total(term.kinds, (nodes[target], term))
    return Form(layout, chosen.target, nodes, field.is_conforming)


def _weak(name: str, field: Form) -> Form:
    layout, (adjoint_of, factor) = field.layout, _ADJOINTS[name]
    if ex.has_weak_derivative(field.nodes):
        raise ValueError(
            f"{name} cannot take an expression that contains a weak derivative, which has its "
            "values only once the elements are joined. Make the inner derivative a field of the "
            "state, or use a strong one for it, as in weak_div(grad(u))"
        )
    maps = derivatives(adjoint_of, layout.dimension)
    chosen = maps[-1] if len(field) == 1 else maps[0]
    try:
        flux = field.into(chosen.target)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    nodes = [ex.zero(kinds) for kinds in component_kinds(chosen.source, layout.dimension)]
    for source, target, axis, sign in chosen.terms:
        # The masses along the other directions cancel within an element.
        term = ex.applied(layout, flux.load[source], axis, ("mass", "diff_t", "weights_inverse"))
        term = ex.scaled(term, factor * sign / layout.widths[axis] ** 2)
        nodes[target] = ex.total(term.kinds, (nodes[target], term))
    return from_load(layout, chosen.source, nodes)


def from_load(layout: Layout, space: str, nodes: Sequence[ex.Node]) -> Form:
    """The field with this `load`."""
    if layout.geometry is None:
        return Form(layout, space, nodes)
    if space == "H1":
        # Term by term, the division needs no pass of its own.
        terms = nodes[0].terms if isinstance(nodes[0], ex.Sum) else nodes
        inverse = 1 / layout.geometry.volume
        return Form(layout, space, [ex.total(layout.nodal, (ex.scaled(t, inverse) for t in terms))])
    return DeferredForm(layout, space, [Part(tuple(nodes), as_matrix(1.0, len(nodes)), True)])


def grad(field: Form) -> Form:
    """The exact gradient, from H1 to Hcurl."""
    return derivative("grad", field)


def curl(field: Form) -> Form:
    """The exact curl, from Hcurl to Hdiv. In 2D: (∂y f, −∂x f) from H1 to Hdiv, and the scalar
    ∂x vy − ∂y vx from Hcurl to L2."""
    return derivative("curl", field)


def div(field: Form) -> Form:
    """The exact divergence, from Hdiv to L2."""
    return derivative("div", field)


def weak_grad(field: Form) -> Form:
    """The gradient by parts, from L2 to Hdiv: minus the adjoint of `div`."""
    return derivative("weak_grad", field)


def weak_curl(field: Form) -> Form:
    """The curl by parts, from Hdiv to Hcurl: the adjoint of `curl`. In 2D: from Hdiv to H1, and
    from L2 to Hcurl."""
    return derivative("weak_curl", field)


def weak_div(field: Form) -> Form:
    """The divergence by parts, from Hcurl to H1: minus the adjoint of `grad`."""
    return derivative("weak_div", field)


def vector(*components: Form | Scalar) -> Form:
    """The point values of a vector with these scalar components, which may be 0."""
    first = next((one for one in components if isinstance(one, Form)), None)
    if first is None or any(isinstance(one, Form) and len(one) > 1 for one in components):
        raise ValueError(f"vector needs scalars, at least one of them a field, got {components!r}")
    nothing = Form(first.layout, POINTS, [ex.zero(first.layout.nodal)])
    scalars = (one.values if isinstance(one, Form) else nothing + one for one in components)
    return Form(first.layout, POINTS, [scalar.nodes[0] for scalar in scalars])


def inner(left: Form, right: Form) -> Integral:
    """∫ left · right, by the mass matrix. Put a weight on the right: `inner(v, density * v)`."""
    for field in (left, right):
        _require_form("inner", field)
    if left.space != right.space or any(part.is_load for part in getattr(left, "parts", ())):
        left, right = left.values, right.values
    if isinstance(left, DeferredForm):
        total = Integral([]) if left.extra is None else inner(left.extra, right.values)
        for nodes, weight, _ in left.parts:
            transposed = Tensor([list(map(Coefficient, row)) for row in zip(*weight, strict=True)])
            total += inner(Form(left.layout, left.space, nodes), right * transposed)
        return total
    if len(left) != len(right):
        raise ValueError(f"inner needs fields with matching components, got {left!r}, {right!r}")
    for pair in zip(left.nodes, right.nodes, strict=True):
        require_linear_in_weak_derivatives("multiply", pair)
    pairs = zip(left.nodes, (with_mass(left.layout, node) for node in right.load), strict=True)
    return Integral([ex.Pointwise(a.kinds, "multiply", (a, b)) for a, b in pairs])


def integral(density: Form) -> Integral:
    """∫ density, by the operator's quadrature; a vector's components are added."""
    _require_form("integral", density)
    return Integral([with_mass(density.layout, node) for node in density.values.load])
