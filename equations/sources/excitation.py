"""A run's sources, as the fields that an equation asks for."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.core.warnings import SetupWarning, warn
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.materials.measured.medium import check_media
from sbpfdec.equations.sources.placement import Concentrated, Distribution, Placement, Spread
from sbpfdec.equations.sources.profiles import Profiles
from sbpfdec.equations.sources.source import Source
from sbpfdec.equations.sources.waveforms import as_waveform
from sbpfdec.operators.derham.forms import POINTS, Form, component_kinds
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.storage import Storage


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
        discretized = Profiles(self._layout, space, names, kinds)
        storage = discretized.storage
        terms: list[list[ex.Node]] = [[] for _ in names]
        for (_, amplitudes, group), flat in itertools.product(self.groups, self.flat_axes):
            profiles = [profile for profile in group if profile.flat_axes == flat]
            driven = {i for p in profiles for i, name in enumerate(names) if name in p.components}
            if not driven:
                continue
            vector = discretized.total(profiles)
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


def _signals(
    storage: Storage, vector: Floats, parts: range, amplitudes: ex.Amplitudes
) -> list[ex.Signal]:
    """For a component's real part, and any imaginary part, which have the same entries."""
    from scipy.sparse import coo_array

    values = np.array([storage.read(vector, index).ravel() for index in parts])
    rows, kinds = np.flatnonzero(values.any(axis=0)), storage.components[parts[0]].kinds
    places, shape = (rows, np.zeros_like(rows)), (values.shape[1], 1)
    return [ex.Signal(kinds, coo_array((v[rows], places), shape=shape), amplitudes) for v in values]
