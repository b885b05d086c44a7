"""Keeps the copies of shared nodes equal.

Elements compute on their own, each with its own mass. The mass-weighted mean of their results is
then exactly what the assembled Galerkin scheme gives.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.meshes.entities import Entities, turned_faces
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import LANES, VECTOR, WORD
from sbpfdec.operators.kernels.memory.halo import averaging_links
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.ownership import Owner


class Bloch(NamedTuple):
    """Makes a component the real or the imaginary part of a field that gains the phase
    `angles[k]` over one period in direction k. The other part is component `index + partner`;
    the real part comes first."""

    angles: tuple[float, ...]
    partner: int


@dataclass(frozen=True, eq=False)
class Component:
    """One scalar part of a field. If it is `shared`, neighbours have the nodes on their common
    faces in common, and those on the `essential` sides are zero. `weight` scales its mass.

    A vector's components follow each other. If they are stored at all nodes, `space_kinds` are
    the kinds that tell which values are shared, and `coupling` is their row of the mass matrix.
    """

    kinds: str
    shared: bool = True
    essential: frozenset[str] = frozenset()
    weight: Floats = field(default_factory=lambda: np.ones(()))
    space_kinds: str = ""
    coupling: tuple[Floats, ...] = ()
    bloch: Bloch | None = None

    @property
    def continuity(self) -> str:
        """ "L" for the axes along which neighbours share the outer values."""
        return self.space_kinds or self.kinds

    def weight_at(self, layout: Layout, slots: Ints, nodes: Ints) -> Floats:
        """The weight, with a scalar's metric, at those nodes; or an array that broadcasts to it."""
        weight = self.values_at(layout, self.weight, slots, nodes)
        if layout.geometry is None or self.continuity != layout.nodal:
            return weight
        return weight * self.values_at(layout, layout.geometry.volume, slots, nodes)

    def values_at(self, layout: Layout, coefficient: Floats, slots: Ints, nodes: Ints) -> Floats:
        if coefficient.ndim == 0:
            return coefficient
        # NumPy 2.4 unravels long arrays wrongly if their last axis has length 1.
        places = np.unravel_index(nodes.ravel(), layout.shape(self.kinds))
        index = (slots, *(place.reshape(nodes.shape) for place in places))
        sizes = zip(index, coefficient.shape, strict=True)
        return np.asarray(coefficient[tuple(i if size > 1 else 0 for i, size in sizes)])


def with_phases(layout: Layout, components: Sequence[Component]) -> list[Component]:
    """With a Bloch wavevector, the components and then their imaginary parts."""
    if layout.bloch is None:
        return list(components)
    angles, count = tuple((layout.mesh.periods @ layout.bloch).tolist()), len(components)
    return [
        replace(one, bloch=Bloch(angles, partner)) if one.shared else one
        for partner in (count, -count)
        for one in components
    ]


class Copies:
    """The nodes that a component has on one class of entities.

    Attributes:
        essential: for each copy, whether it is held at zero.
        linked: for each copy, whether links join it instead of a group: if a neighbour is turned,
            a phase lies between its copies, or the metric couples it to other components.
    """

    def __init__(self, layout: Layout, component: Component, entities: Entities) -> None:
        self.layout, self.component, self.entities = layout, component, entities
        shape = layout.shape(component.kinds)
        numbers = np.arange(layout.size(component.kinds)).reshape(shape)
        inside = [slice(1, -1) if kind == "L" else slice(None) for kind in component.continuity]
        for axis in entities.axes:
            inside[axis] = slice(0, 1)
        self.pattern: Ints = numbers[tuple(inside)].ravel()  # at the lower ends
        ends = np.arange(1 << len(entities.axes))[:, None] >> np.arange(len(entities.axes)) & 1
        self._shifts = ends @ [(shape[a] - 1) * numbers.strides[a] // WORD for a in entities.axes]
        self._end_weights = np.prod(
            [layout.operators[a].weights[-ends[:, bit]] for bit, a in enumerate(entities.axes)],
            axis=0,
        )
        faces = turned_faces(layout.mesh)
        if component.bloch:
            faces |= layout.mesh.face_periods.any(axis=-1)
        if component.coupling:
            faces |= ~layout.mesh.is_box[:, None, None]
        self.linked = entities.on_faces(faces)
        self.essential = entities.touching(component.essential) & ~self.linked
        self.grouped = ~(self.essential | self.linked)

    def elements(self, copies: Ints) -> Ints:
        return copies >> len(self.entities.axes)

    def slots(self, copies: Ints) -> Ints:
        return self.layout.slots[self.elements(copies)]

    def shifts(self, copies: Ints) -> Ints:
        """What to add to `pattern` to get the copies' nodes."""
        return np.asarray(self._shifts[copies % len(self._shifts)])

    def positions(self, copies: Ints) -> Ints:
        """[copy..., node]: positions in the component; meaningless for other ranks' copies."""
        nodes = self.shifts(copies)[..., None] + self.pattern
        return self.layout.index(self.component.kinds, self.slots(copies)[..., None], nodes)

    def masses(self, copies: Ints) -> Floats:
        """[copy..., node or 1]: masses, up to a factor common to an entity's copies."""
        volumes = self.layout.box_widths[self.elements(copies)].prod(axis=-1)
        masses = (volumes * self._end_weights[copies % len(self._shifts)])[..., None]
        if self.component.weight.ndim or self.layout.geometry:
            nodes = self.shifts(copies)[..., None] + self.pattern
            masses = masses * self.component.weight_at(
                self.layout, self.slots(copies)[..., None], nodes
            )
        return np.asarray(masses)

    def by_node(self, copies: Ints) -> tuple[Ints, Ints, Floats]:
        """The owners, positions and masses of copies [entity, copy], each as [node, copy]."""
        owners = self.layout.owners[self.elements(copies)][..., None]
        ranks, positions, masses = (
            one.swapaxes(1, 2).reshape(-1, copies.shape[1])
            for one in np.broadcast_arrays(owners, self.positions(copies), self.masses(copies))
        )
        return ranks, positions, masses


def shared_copies(layout: Layout, component: Component) -> Iterator[Copies]:
    for entities in layout.entities if component.shared else ():
        if all(component.continuity[axis] == "L" for axis in entities.axes):
            copies = Copies(layout, component, entities)
            if len(copies.pattern):
                yield copies


class Join:
    """A component's table of groups for the kernel, sorted by the block that completes them,
    and the `remote` links of the nodes that it shares with other ranks."""

    def __init__(self, layout: Layout, component: Component) -> None:
        self._layout, self._kinds = layout, component.kinds
        self.owner = Owner()
        self._records: list[Ints] = [np.empty((0, at.GROUP_WORDS), np.int64)]
        self._last_blocks: list[Ints] = [np.empty(0, np.int64)]
        remote: list[tuple[Ints, Ints, Floats]] = []
        for copies in shared_copies(layout, component):
            zeroed = np.flatnonzero(copies.essential)[:, None]
            zeroed = zeroed[copies.slots(zeroed[:, 0]) >= 0]
            self._add(copies.slots(zeroed), copies.shifts(zeroed), copies.pattern, None)
            for group in copies.entities.groups(copies.grouped):
                here = copies.slots(group) >= 0
                local, split = group[here.all(axis=1)], group[here.any(axis=1) & ~here.all(axis=1)]
                self._add(
                    copies.slots(local), copies.shifts(local), copies.pattern, copies.masses(local)
                )
                if len(split):
                    remote.append(copies.by_node(split))
        padding = np.arange(layout.count, layout.blocks * layout.lanes)[:, None]
        self._add(padding, 0 * padding, np.arange(layout.size(self._kinds)), None)

        last_blocks = np.concatenate(self._last_blocks)
        order = np.argsort(last_blocks, kind="stable")
        self.groups = np.concatenate(self._records)[order]
        self.starts = np.searchsorted(last_blocks[order], np.arange(layout.blocks + 1))
        self.remote = averaging_links(layout.world, remote) if remote else []
        del self._records, self._last_blocks

    def _add(self, slots: Ints, shifts: Ints, pattern: Ints, masses: Floats | None) -> None:
        """Add groups [entity, copy], merging those whose copies all lie in the same vectors."""
        if not len(slots):
            return
        layout, members = self._layout, slots.shape[1]
        lane = slots[:, 0] % layout.lanes
        blocks = slots // layout.lanes
        offsets = (layout.index(self._kinds, slots, shifts) - lane[:, None]) * WORD
        keys = offsets * 2 + (slots % layout.lanes < lane[:, None])
        order = np.lexsort(keys.T)
        is_new = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
        merged = np.empty(len(order), np.int64)
        merged[order] = np.cumsum(is_new) - 1
        first = order[is_new]

        records = np.zeros((len(first), at.GROUP_WORDS), np.int64)
        records[:, at.FIRST_BLOCK] = blocks[first].min(axis=1)
        records[:, at.MASK] = np.bincount(merged, 1 << lane)
        records[:, at.NODES] = self._addresses((pattern * layout.lanes * WORD)[None])
        records[:, at.NODE_COUNT] = len(pattern)
        records[:, at.MEMBERS] = self._addresses(offsets[first])
        records[:, at.MEMBER_COUNT] = members
        if masses is not None:
            shares = (masses / masses.sum(axis=1, keepdims=True)).swapaxes(1, 2)
            if (shares == shares[0, 0]).all():
                weights = np.repeat(shares[:1, :1, :, None], LANES, axis=-1)
            else:
                weights = np.zeros((len(first), shares.shape[1], members, LANES))
                weights[merged, :, :, lane] = shares
            records[:, at.WEIGHTS] = self._addresses(weights)
            records[:, at.WEIGHT_STEP] = members * VECTOR * (weights.shape[1] > 1)
        self._records.append(records)
        self._last_blocks.append(blocks[first].max(axis=1))

    def _addresses(self, rows: Ints | Floats) -> Ints:
        size: int = rows[0].nbytes
        return (
            self.owner.address("a table of groups", rows.copy(order="C"))
            + np.arange(len(rows)) * size
        )
