"""A run's sources, as the fields that an equation asks for."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.core.warnings import SetupWarning, warn
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.materials.measured.medium import check_media
from sbpfdec.equations.sources.placement import Concentrated, Distribution, Placement, Spread
from sbpfdec.equations.sources.source import Source
from sbpfdec.equations.sources.waveforms import as_waveform
from sbpfdec.operators.derham.collocation import Collocation, along_axis
from sbpfdec.operators.derham.forms import POINTS, Form, component_kinds
from sbpfdec.operators.derham.products import integrated_axes
from sbpfdec.operators.derham.projection import Conformer, Sampler, by_component, degrees_of_freedom
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory import geometry
from sbpfdec.operators.kernels.memory.joins import Component, with_phases
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Operation, Program, averaging

_NEGLIGIBLE = 1e-17  # relative to a profile's largest entry; the kernels visit every other one


class SpuriousModeWarning(SetupWarning):
    """The set-up excites an operator's sawtooth modes, which are no solutions of the equation."""


def checked_sources(given: object) -> tuple[Source, ...]:
    items = given if isinstance(given, Iterable) else () if given is None else (given,)
    sources = []
    for item in [given] if isinstance(given, str) else items:
        if not isinstance(item, Source):
            raise TypeError(f"sources must be instances such as PointSource(...), got {item!r}")
        sources.append(item)
    return tuple(sources)


class Excitation:
    """Sources with the same waveform are added up, and cost no more than one.

    Attributes:
        distributions: each source with each of its distributions.
        groups: each waveform, its amplitudes in time, and the distributions that have it.
        imaginary: with complex fields, the imaginary part of each signal.
    """

    def __init__(
        self,
        layout: Layout,
        sources: Sequence[Source],
        equations: Equation,
        boundary_conditions: Mapping[str, object],
        terms: Sequence[object],
    ) -> None:
        self._layout = layout
        self.distributions: list[tuple[Source, Distribution]] = []
        self.groups: list[tuple[object, ex.Amplitudes, list[Distribution]]] = []
        self._forms: dict[tuple[str, tuple[str, ...]], Form] = {}
        self.imaginary: dict[ex.Node, ex.Node] = {}
        self._flat_axes: dict[ex.Node, tuple[int, ...]] = {}
        for source in sources:
            check_media(equations, getattr(source.waveform, "frequency", ()), type(source).__name__)
            place = Placement(layout, type(source).__name__, boundary_conditions, terms)
            given = source.distribution(place, equations)
            parts = [given] if isinstance(given, Concentrated | Spread) else given
            if not isinstance(parts, Sequence) or not all(
                isinstance(part, Concentrated | Spread) for part in parts
            ):
                raise TypeError(
                    f"{type(source).__name__}.distribution must return what the methods of its "
                    f"argument `place` give, got {given!r}"
                )
            self.distributions += [(source, part) for part in parts]
            for part in parts:
                self._group(source, getattr(part, "waveform", None) or source.waveform).append(part)

    @property
    def components(self) -> list[str]:
        """Those that the equation has asked for, and that users can name."""
        names = (name for _, names in self._forms for name in names)
        return [name for name in dict.fromkeys(names) if name]

    @property
    def flat_axes(self) -> list[tuple[int, ...]]:
        return sorted({part.flat_axes for _, part in self.distributions})

    def part(self, form: Form, flat_axes: tuple[int, ...]) -> Form:
        def chosen(node: ex.Node) -> ex.Node | None:
            is_kept = isinstance(node, ex.Map | ex.Sum) or self._flat_axes.get(node) == flat_axes
            return None if is_kept else ex.zero(node.kinds)

        nodes = [ex.substituted(self._layout, node, chosen) for node in form.nodes]
        return Form(self._layout, form.space, nodes)

    def form(self, space: str, names: tuple[str, ...]) -> Form:
        kinds = component_kinds(space, self._layout.dimension)
        if space == POINTS:
            kinds *= len(names)
        if len(names) != len(kinds):
            raise ValueError(
                f"a source in {space} has {len(kinds)} component(s) in {self._layout.dimension}D, "
                f"got the names {names!r}"
            )
        if (space, names) not in self._forms:
            nodes = self._nodes(space, names, kinds)
            self._forms[space, names] = Form(self._layout, space, nodes, conforming=True)
        return self._forms[space, names]

    def check(self, title: str) -> None:
        """After the equation has asked for its sources: refuse the others, and warn of noise."""
        known = self.components
        for source, profile in self.distributions:
            if not known:
                raise ValueError(
                    f"{title} takes no sources, as its rhs does not use grid.source; got {source!r}"
                )
            for name in profile.components:
                if name not in known:
                    problem = checks.unknown("component", name, known)
                    raise ValueError(f"{type(source).__name__} for {title}: {problem}")
        self._warn_of_spurious_modes()

    def _group(self, source: Source, waveform: Callable[[float], object]) -> list[Distribution]:
        """The distributions so far that share this waveform."""
        for known, _, group in self.groups:
            if known == waveform:
                return group
        column = functools.partial(_column, f"{type(source).__name__} waveform", waveform)
        self.groups.append((waveform, ex.Amplitudes(1, column, separable=True), []))
        return self.groups[-1][2]

    def _warn_of_spurious_modes(self) -> None:
        layout = self._layout
        if layout.mass == "narrow":
            return
        for source, profile in self.distributions:
            for axis in profile.sharp_axes if isinstance(profile, Concentrated) else ():
                if (operator := layout.operators[axis]).has_spurious_modes:
                    narrow = "" if operator.narrow_term is None else 'mass="narrow", or '
                    warn(
                        f"a {type(source).__name__} excites the spurious (sawtooth) modes that the "
                        f"{operator.name} operator has with the collocated mass, and refining does "
                        f'not remove them. Choose {narrow}the "lobatto" operator',
                        SpuriousModeWarning,
                    )
                    return

    def _nodes(self, space: str, names: Sequence[str], kinds: Sequence[str]) -> list[ex.Node]:
        components = [Component(one, space != POINTS) for one in kinds]
        storage = Storage(self._layout, with_phases(self._layout, components))
        terms: list[list[ex.Node]] = [[] for _ in names]
        for (_, amplitudes, group), flat in itertools.product(self.groups, self.flat_axes):
            profiles = [profile for profile in group if profile.flat_axes == flat]
            driven = {i for p in profiles for i, name in enumerate(names) if name in p.components}
            if not driven:
                continue
            vector = _discretized(storage, space, names, profiles)
            # On a hanging face, and in a curved element, one component reaches the others.
            for index in range(len(names)) if storage.hanging or self._layout.geometry else driven:
                parts = range(index, len(storage.components), len(names))
                real, *imaginary = _signals(storage, vector, parts, amplitudes)
                terms[index].append(real)
                self._flat_axes[real] = flat
                self.imaginary.update(zip([real], imaginary, strict=False))
        return [ex.total(*pair) for pair in zip(kinds, terms, strict=True)]


def _column(name: str, waveform: Callable[[float], object], times: Floats) -> Floats:
    return as_waveform(name, waveform)(times)[:, None]


def _discretized(
    storage: Storage, space: str, names: Sequence[str], profiles: Sequence[Distribution]
) -> Floats:
    """The sum of the profiles, as a vector of the space."""
    layout, vector = storage.layout, storage.zeros()

    def add(index: int, slots: slice | Ints, values: Floats) -> None:
        storage.write(vector, index, slots, storage.read(vector, index, slots) + values)

    spread = [profile for profile in profiles if isinstance(profile, Spread)]
    firsts = range(0, len(storage.components), len(names))  # of the real and imaginary parts
    for one, first, index in itertools.product(spread, firsts, range(len(names))):
        part = np.imag if first else np.real
        given = (one.components.get(name) for name in names)
        samplers = [f and functools.partial(_part_of, part, f) for f in given]
        for slots in layout.chunks() if samplers[index] or layout.geometry else ():
            add(
                first + index,
                slots,
                degrees_of_freedom(layout, space, by_component(samplers), index, slots),
            )
    if spread:
        Conformer(storage, [(space, k) for k in firsts if space in ("Hcurl", "Hdiv")])(vector)
    for source in (profile for profile in profiles if isinstance(profile, Concentrated)):
        for entries in _riesz(source, space, names):
            add(*entries)
    largest = layout.world.max(float(np.abs(vector).max()))
    vector[np.abs(vector) < _NEGLIGIBLE * largest] = 0
    Operation(Program(layout, joinings=averaging(storage, range(len(storage.components)))))(
        vector, vector
    )
    return vector


def _part_of(part: Callable[[Floats], Floats], sampler: Sampler, x: Coordinates) -> Floats:
    return part(sampler(x))


def _riesz(
    source: Concentrated, space: str, names: Sequence[str]
) -> Iterator[tuple[int, Ints, Floats]]:
    """Components, slots and values of the field whose inner product with any other is, in each
    element, the samples' weighted sum of that other. The mass-weighted join then gives the same
    for the whole mesh."""
    samples, layout, own = source.samples, source.samples.layout, source.samples.own
    slots, local = np.unique(layout.slots[samples.elements[own]], return_inverse=True)
    matrix = samples[own].interpolation().tocoo()
    rows, nodes = matrix.coords
    kind = float if layout.bloch is None else complex
    loads = np.zeros((len(names), len(slots), layout.size(layout.nodal)), kind)
    for name, load in zip(names, loads, strict=True):
        strengths = samples.weights * source.components.get(name, 0.0)
        np.add.at(load, (local[rows], nodes), matrix.data * strengths[own][rows])
    deltas = loads.reshape(len(names), len(slots), *layout.shape(layout.nodal))
    deltas /= layout.quadrature(slots)
    if layout.geometry and space not in ("H1", POINTS):
        slots, deltas = _on_curved_mesh(layout, space, slots, deltas)
    else:
        deltas = _real_parts(deltas)
    kinds = component_kinds(space, layout.dimension)
    for index, values in enumerate(deltas):
        for axis in integrated_axes(kinds[index % len(kinds)]):
            values = along_axis(layout.lines[axis].matrix(("test", "mass_inverse")), values, axis)
            widths = layout.box_widths[layout.elements[slots], axis]
            values *= widths.reshape(-1, *[1] * layout.dimension)
        yield index, slots, values


def _on_curved_mesh(layout: Layout, space: str, slots: Ints, deltas: Floats) -> tuple[Ints, Floats]:
    """The values on the elements' boxes, joined in the metric, which mixes the components."""
    nodes = [one.nodes for one in layout.operators]
    frame = geometry.frames(layout.mesh, *geometry.on_grid(layout.elements[slots], nodes))
    deltas = np.einsum("...ik,k...->i...", geometry.pullback(space, frame), deltas)
    if len(deltas) == 1:
        return slots, _real_parts(deltas)
    collocation, deltas = Collocation(layout, space), _real_parts(deltas)
    storage = Storage(layout, with_phases(layout, collocation.components()))
    vector, every = storage.zeros(), np.arange(layout.count)
    scales = collocation.scales * (len(deltas) // layout.dimension)
    for index, (values, scale) in enumerate(zip(deltas, scales, strict=True)):
        storage.write(vector, index, slots, values * (scale[slots] if scale.ndim else scale))
    Operation(Program(layout, joinings=averaging(storage, range(len(deltas)))))(vector, vector)
    scaled = enumerate(scales)
    return every, np.array([storage.read(vector, index) / scale for index, scale in scaled])


def _real_parts(components: Floats) -> Floats:
    is_complex = np.iscomplexobj(components)
    return np.concatenate([components.real, components.imag]) if is_complex else components


def _signals(
    storage: Storage, vector: Floats, parts: range, amplitudes: ex.Amplitudes
) -> list[ex.Signal]:
    """For a component's real part, and any imaginary part, which have the same entries."""
    from scipy.sparse import coo_array

    values = np.array([storage.read(vector, index).ravel() for index in parts])
    rows, kinds = np.flatnonzero(values.any(axis=0)), storage.components[parts[0]].kinds
    places, shape = (rows, np.zeros_like(rows)), (values.shape[1], 1)
    return [ex.Signal(kinds, coo_array((v[rows], places), shape=shape), amplitudes) for v in values]
