"""A source's distribution in space, as a field of the discrete complex."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.equations.sources.placement import Concentrated, Distribution, Spread
from sbpfdec.operators.derham.collocation import Collocation, along_axis
from sbpfdec.operators.derham.forms import POINTS
from sbpfdec.operators.derham.products import integrated_axes
from sbpfdec.operators.derham.projection import Conformer, Sampler, by_component, degrees_of_freedom
from sbpfdec.operators.kernels.memory import geometry
from sbpfdec.operators.kernels.memory.joins import Component, with_phases
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Program, averaging
from sbpfdec.operators.kernels.schedule import Operation

_NEGLIGIBLE = 1e-17  # relative to a profile's largest entry; the kernels visit every other one


class Profiles:
    """Discretizes the source components with these `names` and `kinds` as one field of `space`.

    Attributes:
        storage: that of the results. With complex fields, the imaginary parts follow the real.
    """

    def __init__(
        self, layout: Layout, space: str, names: Sequence[str], kinds: Sequence[str]
    ) -> None:
        self._layout, self._space, self._names = layout, space, names
        components = [Component(one, space != POINTS) for one in kinds]
        self.storage = Storage(layout, with_phases(layout, components))

    def total(self, profiles: Sequence[Distribution]) -> Floats:
        """The sum of the profiles, as a vector of the space."""
        storage, vector = self.storage, self.storage.zeros()

        def add(index: int, slots: slice | Ints, values: Floats) -> None:
            storage.write(vector, index, slots, storage.read(vector, index, slots) + values)

        spread = [profile for profile in profiles if isinstance(profile, Spread)]
        firsts = range(0, len(storage.components), len(self._names))
        for profile, first in itertools.product(spread, firsts):
            for index, slots, values in self._projected(profile, np.imag if first else np.real):
                add(first + index, slots, values)
        if spread:
            fields = [(self._space, k) for k in firsts if self._space in ("Hcurl", "Hdiv")]
            Conformer(storage, fields)(vector)
        for source in (profile for profile in profiles if isinstance(profile, Concentrated)):
            for entries in self._riesz(source):
                add(*entries)
        largest = self._layout.world.max(float(np.abs(vector).max()))
        vector[np.abs(vector) < _NEGLIGIBLE * largest] = 0
        self._join(vector, vector)
        return vector

    def _projected(
        self, profile: Spread, part: Callable[[Floats], Floats]
    ) -> Iterator[tuple[int, slice, Floats]]:
        """Components, slots and values of the profile's real or imaginary `part`."""
        layout, given = self._layout, (profile.components.get(name) for name in self._names)
        samplers = [one and functools.partial(_part_of, part, one) for one in given]
        for index, sampler in enumerate(samplers):
            for slots in layout.chunks() if sampler or layout.geometry else ():
                sample = by_component(samplers)
                yield index, slots, degrees_of_freedom(layout, self._space, sample, index, slots)

    def _riesz(self, source: Concentrated) -> Iterator[tuple[int, Ints, Floats]]:
        """Components, slots and values of the field whose inner product with any other is, in each
        element, the samples' weighted sum of that other. The mass-weighted join then gives the
        same for the whole mesh."""
        samples, layout, own, names = source.samples, self._layout, source.samples.own, self._names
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
        if layout.geometry and self._space not in ("H1", POINTS):
            slots, deltas = self._on_curved_mesh(slots, deltas)
        else:
            deltas = _real_parts(deltas)
        for index, values in enumerate(deltas):
            for axis in integrated_axes(self.storage.components[index].kinds):
                projection = layout.lines[axis].matrix(("test", "mass_inverse"))
                widths = layout.box_widths[layout.elements[slots], axis]
                values = along_axis(projection, values, axis)
                values *= widths.reshape(-1, *[1] * layout.dimension)
            yield index, slots, values

    def _on_curved_mesh(self, slots: Ints, deltas: Floats) -> tuple[Ints, Floats]:
        """The values on the elements' boxes, joined in the metric, which mixes the components."""
        layout, nodes = self._layout, [one.nodes for one in self._layout.operators]
        frame = geometry.frames(layout.mesh, *geometry.on_grid(layout.elements[slots], nodes))
        pullback = geometry.pullback(self._space, frame)
        deltas = _real_parts(np.einsum("...ik,k...->i...", pullback, deltas))
        if len(self._names) == 1:
            return slots, deltas
        storage, join, scales = self._collocated
        vector = storage.zeros()
        for index, (values, scale) in enumerate(zip(deltas, scales, strict=True)):
            storage.write(vector, index, slots, values * (scale[slots] if scale.ndim else scale))
        join(vector, vector)
        joined = [storage.read(vector, index) / scale for index, scale in enumerate(scales)]
        return np.arange(layout.count), np.array(joined)

    @functools.cached_property
    def _join(self) -> Operation:
        return _averaging(self.storage)

    @functools.cached_property
    def _collocated(self) -> tuple[Storage, Operation, list[Floats]]:
        collocation = Collocation(self._layout, self._space)
        storage = Storage(self._layout, with_phases(self._layout, collocation.components()))
        parts = len(storage.components) // len(self._names)
        return storage, _averaging(storage), collocation.scales * parts


def _averaging(storage: Storage) -> Operation:
    joinings = averaging(storage, range(len(storage.components)))
    return Operation(Program(storage.layout, joinings=joinings))


def _part_of(part: Callable[[Floats], Floats], sampler: Sampler, x: Coordinates) -> Floats:
    return part(sampler(x))


def _real_parts(components: Floats) -> Floats:
    is_complex = np.iscomplexobj(components)
    return np.concatenate([components.real, components.imag]) if is_complex else components
