"""Builds the links of a field: the projection, orthogonal in its mass, onto values that agree."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.meshes.identification import identify
from sbpfdec.operators.kernels.memory.halo import RemoteLinks
from sbpfdec.operators.kernels.memory.joins import Component, shared_copies
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.links import Links

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def fields_of(components: Sequence[Component], dimension: int) -> Iterator[range]:
    """The components of each shared scalar or vector field, imaginary parts aside."""
    index = 0
    while index < len(components):
        first = components[index]
        size = dimension if first.shared and len(set(first.continuity)) > 1 else 1
        if (
            first.shared
            and "L" in first.continuity
            and not (first.bloch and first.bloch.partner < 0)
        ):
            yield range(index, index + size)
        index += size


def needs_links(layout: Layout, component: Component) -> bool:
    return layout.mesh.orientations is not None or bool(component.bloch or component.coupling)


class LinkedValues:
    """The values of a field, on the whole mesh, that groups do not join.

    Attributes:
        element, component, node: what each is.
        first, signs, periods: as `identify` gives them.
        is_essential: whether it is held at zero.
    """

    def __init__(self, layout: Layout, components: Sequence[Component]) -> None:
        mesh, d = layout.mesh, layout.dimension
        require_matching_operators(layout)
        shapes = np.array([layout.shape(one.kinds) for one in components])
        bounds = (mesh.n_elements, len(components), layout.size(layout.nodal))
        keys = [np.empty(0, np.int64)]
        for number, one in enumerate(components):
            for copies in shared_copies(layout, one):
                chosen = np.flatnonzero(copies.linked)
                starts = (copies.elements(chosen) * bounds[1] + number) * bounds[2]
                keys.append(((starts + copies.shifts(chosen))[:, None] + copies.pattern).ravel())
        if components[0].coupling:
            # The metric couples a shared component to those that the element keeps to itself.
            element, _, node = np.unravel_index(np.concatenate(keys), bounds)
            starts = (element * bounds[1] * bounds[2] + node)[~mesh.is_box[element]]
            keys += [starts + number * bounds[2] for number in range(bounds[1])]
        self.element, self.component, self.node = (
            part.astype(np.int64)
            for part in np.unravel_index(np.unique(np.concatenate(keys)), bounds)
        )
        sizes = shapes[self.component]
        strides = np.cumprod(np.c_[np.ones(len(sizes), np.int64), sizes[:, :0:-1]], axis=1)[:, ::-1]
        self.index: Ints = self.node[:, None] // strides % sizes
        continuous = np.array([[kind == "L" for kind in one.continuity] for one in components])
        rows = np.column_stack([self.element, self.component, self.index])
        self.first, self.signs, self.periods = identify(mesh, shapes, continuous.tolist(), rows)

        faces = mesh.on_sides(components[0].essential)[self.element]
        at_ends = self.index[..., None] == np.stack([0 * sizes, sizes - 1], axis=-1)
        on_side = (faces & at_ends & continuous[self.component].reshape(-1, d, 1)).any(axis=(1, 2))
        self.is_essential: Bools = np.isin(self.first, self.first[on_side])


class Linking:
    """The links of the field with these component `indices`, and of its imaginary part.

    Attributes:
        indices: all components that the links touch.
        tables: the links whose members are all on this rank.
        remote: those that it shares with other ranks.
    """

    def __init__(
        self,
        layout: Layout,
        components: Sequence[Component],
        offsets: Sequence[int],
        indices: range,
    ) -> None:
        own, bloch = [components[index] for index in indices], components[indices[0]].bloch
        parts = [indices, *([[index + bloch.partner for index in indices]] if bloch else [])]
        self.indices = frozenset(itertools.chain(*parts))
        if bloch and layout.mesh.face_periods[np.delete(layout.mesh.hanging, [1, 2], 1)].any():
            raise ValueError(
                "a Bloch wavevector needs hanging faces to stay one element away from the "
                "periodic sides, but an element beside one has such a face"
            )
        values = LinkedValues(layout, own)
        slots = layout.slots[values.element]
        within = np.empty(len(slots), np.int64)
        for number, one in enumerate(own):
            chosen = values.component == number
            within[chosen] = layout.index(one.kinds, slots[chosen], values.node[chosen])
        positions = np.stack([np.take(offsets, part)[values.component] + within for part in parts])
        phases = np.exp(1j * (values.periods @ bloch.angles)) if bloch else 1.0
        factors = values.signs * phases * ~values.is_essential

        self.tables: list[Links] = []
        self.remote: list[RemoteLinks] = []
        for table in _tables(values, factors, _mass(layout, own, values)):
            part, member = np.divmod(table.positions, len(slots))
            owners, places = layout.owners[values.element[member]], positions[part, member]
            is_here = owners == layout.world.rank
            if len(rows := np.flatnonzero(is_here.all(axis=1))):
                # In the order of memory, so that the kernel passes through it once.
                rows = rows[np.argsort(places[rows, 0])]
                self.tables.append(table.take(rows, places[rows]))
            if len(rows := np.flatnonzero(is_here.any(axis=1) & ~is_here.all(axis=1))):
                # They are sent as soon as the blocks of the border are done.
                assert (slots[member[rows]] < layout.border_blocks * layout.lanes).all()
                self.remote.append(RemoteLinks(table.take(rows, places[rows]), owners[rows]))

    def entries(self, average: bool) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The rows, columns and values of the join's matrix, in a serial run."""
        for table in self.tables:
            for member, unit in enumerate(np.eye(table.positions.shape[1])):
                column = table.joined(np.broadcast_to(unit, table.positions.shape), average)
                link, row = np.nonzero(column)
                yield table.positions[link, row], table.positions[link, member], column[link, row]


def _mass(layout: Layout, components: Sequence[Component], values: LinkedValues) -> "csr_array":
    """The mass matrix of the values, up to a factor for each set of copies."""
    from scipy.sparse import csr_array

    slots, count = layout.slots[values.element], len(values.element)
    weights = np.zeros((count, len(components)))
    volumes = layout.box_widths[values.element].prod(axis=1)
    for number, one in enumerate(components):
        here = np.flatnonzero((values.component == number) & (slots >= 0))
        where = slots[here], values.node[here]
        for k, coefficient in enumerate(one.coupling):
            weights[here, k] = one.values_at(layout, coefficient, *where)
        weights[here, number] = one.weight_at(layout, *where)
        for axis, kind in enumerate(one.kinds):
            if kind == "L":
                volumes[here] *= layout.operators[axis].weights[values.index[here, axis]]
    weights = layout.world.sum(weights * volumes[:, None])
    row, other = np.nonzero(weights)
    size = layout.size(layout.nodal)
    keys = (values.element * len(components) + values.component) * size + values.node
    column = np.searchsorted(keys, keys[row] + (other - values.component[row]) * size)
    return csr_array((weights[row, other], (row, column)), shape=(count, count))


def _tables(values: LinkedValues, factors: Any, mass: "csr_array") -> Iterator[Links]:
    """Links on the values' numbers. If the `factors` are complex, the imaginary parts follow."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    count = len(values.first)
    if not count:
        return
    numbers = np.arange(count)
    is_copy = (values.first != numbers) | values.is_essential
    same = csr_array((np.ones(count), (numbers, values.first)), shape=mass.shape)
    link = connected_components(abs(mass) + same, directed=False)[1]
    order = np.lexsort((is_copy, link))
    sizes, copies = np.bincount(link), np.bincount(link[is_copy], minlength=link.max() + 1)
    starts = np.cumsum(sizes) - sizes
    place = np.empty(count, np.int64)
    place[order] = numbers - starts[link[order]]
    entries = mass.tocoo()
    row, column = entries.coords
    for size, copy_count in sorted(set(zip(sizes.tolist(), copies.tolist(), strict=True))):
        if not copy_count:
            continue
        is_chosen, distinct = (sizes == size) & (copies == copy_count), size - copy_count
        members = order[starts[is_chosen, None] + np.arange(size)]
        sources = place[values.first[members]] * ~values.is_essential[members]
        expand = (sources[..., None] == np.arange(distinct)) * factors[members][..., None]
        matrices, kept = np.zeros((len(members), size, size)), is_chosen[link[row]]
        which = (np.cumsum(is_chosen) - 1)[link[row[kept]]]
        matrices[which, place[row[kept]], place[column[kept]]] = entries.data[kept]
        tested = expand.conj().swapaxes(1, 2) @ matrices
        corrections = np.linalg.solve(tested @ expand, tested[..., distinct:])
        terms = slice(1 if distinct else 0)
        sources, own = (one[:, distinct:, None][..., terms] for one in (sources, factors[members]))
        if np.iscomplexobj(factors):
            yield _real_links(members, count, sources, own, corrections)
        else:
            yield Links(members, sources, np.ascontiguousarray(own), corrections)


def _real_links(members: Ints, count: int, sources: Ints, factors: Any, corrections: Any) -> Links:
    """Complex links on real and imaginary parts, whose numbers are `count` apart."""
    distinct = corrections.shape[1]
    parts = [part + shift for part in np.hsplit(members, [distinct]) for shift in (0, count)]
    both = np.concatenate([sources, sources + distinct], axis=-1)
    rows = [np.dstack([factors.real, -factors.imag]), np.dstack([factors.imag, factors.real])]
    real, imaginary = corrections.real, corrections.imag
    matrix = np.hstack([np.dstack([real, -imaginary]), np.dstack([imaginary, real])])
    return Links(np.hstack(parts), np.hstack([both, both]), np.hstack(rows), matrix)


def require_matching_operators(layout: Layout) -> None:
    """Where a neighbour is turned, the two elements must still have the same nodes on the face."""
    mesh = layout.mesh
    if mesh.orientations is None:
        return
    along_face = ~np.eye(mesh.dimension, dtype=bool)[:, None] & (mesh.neighbours >= 0)[..., None]
    turns, axes = mesh.orientations[along_face], np.nonzero(along_face)[-1]
    for axis, turn in set(zip(axes.tolist(), turns.tolist(), strict=True)):
        own, other = layout.operators[axis], layout.operators[abs(turn) - 1]
        derivative = other.derivative if turn > 0 else -other.derivative[::-1, ::-1]
        if own.points != other.points or not np.allclose(own.derivative, derivative, atol=1e-9):
            raise ValueError(
                "operator must be the same in the directions that meet where this mesh's elements "
                f"are turned, and be its own mirror image, got {own!r} and {other!r}"
            )
