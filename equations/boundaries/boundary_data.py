"""A user's boundary data, as signals on the degrees of freedom of a side."""

import functools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Complexes, Coordinates, Floats, Ints
from sbpfdec.equations.boundaries.many_times import at_all_times
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.derham.calculus import Derivative, from_load
from sbpfdec.operators.derham.forms import Form, component_kinds
from sbpfdec.operators.derham.products import projected
from sbpfdec.operators.derham.projection import sampled
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory import geometry
from sbpfdec.operators.kernels.memory.joins import Component, shared_copies
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.linking import LinkedValues

_GAUSS_POINTS = 6  # on an edge between two nodes

# For each component of a field at some points, the factors of the user's values that make it up.
TraceFactors: TypeAlias = Callable[[Coordinates], Sequence[Mapping[str, Floats | float]]]


class Data(NamedTuple):
    """One `Prescribed` condition, on all the sides that have it. It may return these `names`."""

    label: str
    sides: Collection[str]
    function: FieldFunction
    factors: TraceFactors
    names: Sequence[str]


class BoundarySamples:
    """One component of the data, summed with `weights` over the points of each column. In curved
    elements it is a `mixture` [point, component] of the physical ones."""

    def __init__(
        self,
        data: Data,
        component: int,
        x: Sequence[Floats],
        weights: Floats,
        mixture: Floats | None = None,
    ) -> None:
        self._data, self._weights, self.count = data, weights, len(weights)
        self._x = tuple(axis.ravel() for axis in x)
        factors = data.factors(self._x) if self.count else [{}] * (component + 1)
        self._factors, self._useful = factors[component], [name for one in factors for name in one]
        if mixture is not None and self.count:
            shares = list(zip(mixture.reshape(-1, len(factors)).T, factors, strict=True))
            self._factors = {
                name: sum((share * one.get(name, 0.0) for share, one in shares), start=0.0)
                for name in self._useful
            }

    def __call__(self, times: Floats) -> Floats:
        distinct, order = np.unique(times, return_inverse=True)
        values = np.zeros((len(distinct), self._weights.size))
        together = at_all_times(self._given, distinct, self._weights.size) if self.count else {}
        for name in self._factors:
            if together and name in together:
                values += together[name] * self._factors[name]
        for row, t in zip(values, distinct.tolist() if together is None else (), strict=False):
            for name, given in self._given(t).items():
                if name in self._factors:
                    label = f"{name} of {self._data.label} at t = {t:.6g}"
                    row += sampled(label, given, self._x) * self._factors[name]
        values = values.reshape(len(distinct), *self._weights.shape)
        return np.asarray((values * self._weights).sum(axis=-1)[order])

    def points(self, columns: Ints) -> Floats:
        """[point, axis]: where these columns sample the data."""
        return np.column_stack(self._x)[self._rows(columns)]

    def combined(self, given: Mapping[str, Complexes], columns: Ints) -> Complexes:
        """[..., column], from values [..., point] at the `points` of these columns."""
        rows, size = self._rows(columns), self._weights.size
        terms = [given[n] * np.broadcast_to(one, size)[rows] for n, one in self._factors.items()]
        values = np.sum(terms, axis=0)
        by_column = values.reshape(*values.shape[:-1], len(columns), -1)
        return np.asarray((by_column * self._weights[columns]).sum(axis=-1))

    def _rows(self, columns: Ints) -> Ints:
        return np.arange(self._weights.size).reshape(self._weights.shape)[columns].ravel()

    def _given(self, t: float) -> Mapping[str, object]:
        label, names = self._data.label, self._data.names
        result: object = self._data.function(self._x, t)
        if not isinstance(result, Mapping):
            raise TypeError(
                f"{label} must return a mapping over {', '.join(self._useful)}, "
                f"got {type(result).__name__}"
            )
        for name in result.keys() - names:
            raise ValueError(f"{label}: {checks.unknown('field', name, names)}")
        if result and result.keys().isdisjoint(self._useful):
            raise ValueError(
                f"{label} must give one of {', '.join(dict.fromkeys(self._useful))}, "
                f"got only {', '.join(result)}"
            )
        return result


# Makes the signal that has the samples' columns at these entries of a component.
SignalMaker: TypeAlias = Callable[[Layout, str, Ints, BoundarySamples], ex.Node]


def boundary_integral(
    layout: Layout, data: Data, derivative: Derivative, make: SignalMaker | None = None
) -> Form:
    """What is left on the sides when `derivative` is integrated by parts against the data."""
    terms = derivative.terms
    size, shape = layout.size(layout.nodal), layout.shape(layout.nodal)
    nodes = [ex.zero(layout.nodal)] * (1 + max(target for _, target, _, _ in terms))
    for source, target, axis, sign in terms:
        for end in (0, 1):
            flags = layout.mesh.on_sides(data.sides)[:, axis, end]
            if not flags.any():
                continue
            slots = np.flatnonzero(flags[layout.elements])
            face = np.arange(size).reshape(shape).take(-end, axis).ravel()
            x = [
                np.asarray(np.broadcast_to(part, (len(slots), *shape)).take(-end, axis + 1))
                for part in layout.coordinates(slots)
            ]
            widths = layout.box_widths[layout.elements[slots], axis]
            delta = (sign if end else -sign) / (widths * layout.operators[axis].weights[-end])
            mixture = None
            if layout.geometry:
                reference = [one.nodes for one in layout.operators]
                reference[axis] = np.array([float(end)])
                frame = geometry.frames(
                    layout.mesh, *geometry.on_grid(layout.elements[slots], reference)
                )
                mixture = geometry.load_map(derivative.target, frame)[..., source, :]
            samples = BoundarySamples(
                data, source, x, np.repeat(delta, len(face))[:, None], mixture
            )
            entries = (slots[:, None] * size + face).ravel()
            signal = (make or _signal)(layout, layout.nodal, entries, samples)
            nodes[target] = ex.total(layout.nodal, (nodes[target], signal))
    kinds = component_kinds(derivative.source, layout.dimension)
    loads = [projected(layout, *one) for one in zip(nodes, kinds, strict=True)]
    return from_load(layout, derivative.source, loads)


class Lift:
    """The field of `space` that has the data as its trace, and is zero at all other nodes."""

    def __init__(self, layout: Layout, space: str, conditions: Sequence[Data]) -> None:
        self._layout, self._space = layout, space
        self._kinds = component_kinds(space, layout.dimension)
        self._parts: list[list[tuple[Ints, BoundarySamples]]] = []
        for data in conditions:
            _refuse_hanging_faces(layout, data)
        on_sides = [_entries_on(layout, self._kinds, data.sides) for data in conditions]
        for component, kinds in enumerate(self._kinds):
            taken, parts = np.empty(0, np.int64), []
            for data, found in zip(conditions, on_sides, strict=True):
                # Where two sides meet, the first one counts.
                entries = np.setdiff1d(found[component], taken)
                taken = np.append(taken, entries)
                if layout.geometry:
                    samples = _curved_samples(layout, space, data, component, entries)
                else:
                    samples = BoundarySamples(
                        data, component, *_rule(layout, kinds, entries, data.sides)
                    )
                parts.append((entries, samples))
            self._parts.append(parts)

    def form(self) -> Form:
        return self.made(_signal)

    def rate(self, step: float) -> Form:
        """The time derivative, by differences that look ahead only: data may begin at t = 0."""

        def make(layout: Layout, kinds: str, entries: Ints, samples: BoundarySamples) -> ex.Node:
            rate = functools.partial(_forward_difference, samples, step)
            return _signal(layout, kinds, entries, rate)

        return self.made(make)

    def values(self, t: float) -> Iterator[tuple[int, Ints, Floats]]:
        """The components, their entries on the sides, and the values there."""
        for component, parts in enumerate(self._parts):
            for entries, samples in parts:
                yield component, entries, samples(np.array([t]))[0]

    def made(self, make: SignalMaker) -> Form:
        nodes = [
            ex.total(kinds, (make(self._layout, kinds, e, s) for e, s in parts))
            for kinds, parts in zip(self._kinds, self._parts, strict=True)
        ]
        return Form(self._layout, self._space, nodes, conforming=True)


def _forward_difference(samples: BoundarySamples, step: float, times: Floats) -> Floats:
    ahead = np.maximum(step, 1e4 * np.spacing(np.abs(times)))
    ahead = (times + ahead) - times
    now, soon, later = (samples(times + k * ahead) for k in range(3))
    return np.asarray((4 * (soon - now) - (later - now)) / (2 * ahead[:, None]))


def _idle(times: Floats) -> Floats:
    return np.zeros((len(times), 1))


def _signal(layout: Layout, kinds: str, entries: Ints, at: Callable[[Floats], Floats]) -> ex.Node:
    from scipy.sparse import coo_array

    # A rank without entries gets an idle column, so that all ranks agree that there are signals.
    count, columns = max(len(entries), 1), np.arange(len(entries))
    shape = (layout.count * layout.size(kinds), count)
    profiles = coo_array((np.ones(len(entries)), (entries, columns)), shape=shape)
    function = at if len(entries) else _idle
    return ex.Signal(kinds, profiles, ex.Amplitudes(count, function, separable=False))


def _entries_on(layout: Layout, kinds: Sequence[str], sides: Collection[str]) -> list[Ints]:
    """For each component, every copy that this rank has of its values on the sides."""
    components = [Component(one, essential=frozenset(sides)) for one in kinds]
    linked = LinkedValues(layout, components)
    slots, result = layout.slots[linked.element], []
    for number, component in enumerate(components):
        size = layout.size(component.kinds)
        here = linked.is_essential & (linked.component == number) & (slots >= 0)
        found = [slots[here] * size + linked.node[here]]
        for copies in shared_copies(layout, component):
            chosen = np.flatnonzero(copies.essential)
            chosen = chosen[copies.slots(chosen) >= 0]
            starts = copies.slots(chosen) * size + copies.shifts(chosen)
            found.append((starts[:, None] + copies.pattern).ravel())
        result.append(np.concatenate(found))
    return result


def _curved_samples(
    layout: Layout, space: str, data: Data, component: int, entries: Ints
) -> BoundarySamples:
    """The values of nodes, or the integrals along edges."""
    kinds = component_kinds(space, layout.dimension)[component]
    slots, nodes = np.divmod(entries, layout.size(kinds))
    elements, reference, weights = layout.elements[slots, None], [], np.ones((len(entries), 1))
    for axis, index in enumerate(np.unravel_index(nodes, layout.shape(kinds))):
        xi = layout.operators[axis].nodes
        reference.append(xi[index, None])
        if kinds[axis] == "H":
            abscissae, shares = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
            half = np.diff(xi)[index, None] / 2
            reference[axis] = reference[axis] + half * (abscissae + 1)
            weights = half * shares * layout.box_widths[elements, axis]
    x = np.broadcast_arrays(*layout.mesh.map_points(elements, reference))
    frame = geometry.frames(layout.mesh, elements, reference)
    return BoundarySamples(
        data, component, x, weights, geometry.pullback(space, frame)[..., component, :]
    )


def _rule(
    layout: Layout, kinds: str, entries: Ints, sides: Collection[str]
) -> tuple[list[Floats], Floats]:
    """The points and weights, [entry, point], that give the values of nodes or edges. All copies
    of one get the same, to the last bit."""
    mesh = layout.mesh
    slots, nodes = np.divmod(entries, layout.size(kinds))
    elements, x, weights = layout.elements[slots], [], np.ones((len(entries), 1))
    for axis, index in enumerate(np.unravel_index(nodes, layout.shape(kinds))):
        lower, upper = mesh.element_lower[elements, axis], mesh.element_upper[elements, axis]
        xi = layout.operators[axis].nodes
        start = np.where(index == len(xi) - 1, upper, lower + xi[index] * (upper - lower))[:, None]
        if kinds[axis] == "H":
            abscissae, shares = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
            half = (np.diff(xi)[index] * (upper - lower) / 2)[:, None]
            start, weights = start + half * (abscissae + 1), half * shares
        else:
            if mesh.periodic[axis]:
                start[start == mesh.upper[axis]] = mesh.lower[axis]
            start = _past_jumps(mesh, sides, axis, start)
        x.append(start)
    return list(np.broadcast_arrays(*x)), weights


def _past_jumps(mesh: Mesh, sides: Collection[str], axis: int, x: Floats) -> Floats:
    """Move points along the sides by round-off, so that where B and μ both jump they are read on
    the same side of the jump, whichever of the two each function counts the face to."""
    corners = (mesh.element_lower[:, axis], mesh.element_upper[:, axis])
    planes = [corners[end][mesh.on_sides(sides)[:, axis, end]] for end in (0, 1)]
    margin = 4 * np.spacing(max(abs(mesh.lower[axis]), abs(mesh.upper[axis])))
    return np.where(np.isin(x, np.concatenate([*planes, [mesh.upper[axis]]])), x, x + margin)


def _refuse_hanging_faces(layout: Layout, data: Data) -> None:
    if not len(layout.mesh.hanging):
        return
    coarse, normal, side = layout.mesh.hanging.T[:3]
    on_side = layout.entities[-1].touching(data.sides)
    if any(on_side[coarse << 2 | side << normal | end << (1 - normal)].any() for end in (0, 1)):
        raise ValueError(
            f"{data.label} needs elements of one level along {', '.join(data.sides)}, but a "
            "hanging face ends there; refine the whole side, or stay one element away from it"
        )
