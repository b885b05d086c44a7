"""Where the kernels find what lies beyond each face.

A trace is the values on one face. It is found by an offset and a pattern: a row of a table that
says whether it lies in the state or in the extra buffer, how far apart its components are, and
where its nodes are. The extra buffer holds the traces of other ranks, and what mortars and sides
have worked out for their faces, which is called given.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.schemes.sat.halo import Halo, opposite_faces
from sbpfdec.schemes.sat.layout import SeparateLayout
from sbpfdec.schemes.sat.tables import Arguments

RING = 32  # how many blocks' fluxes are kept for their neighbours; a power of two


class Batch(NamedTuple):
    """Faces of one shape, for a kernel of their own."""

    blocks: int
    arguments: Arguments


class Side(NamedTuple):
    """Boundary faces of one shape under the condition `number`, and their nodes [face, node]."""

    number: int
    batch: Batch
    x: Coordinates


class Faces:
    """This rank's faces. `groups` holds, for each boundary condition, the names of its sides.

    Attributes:
        arguments: what the kernels on elements need to fetch their neighbours' traces.
        extra_size: the entries of one component of the extra buffer.
    """

    def __init__(self, layout: SeparateLayout, groups: Sequence[Sequence[str]]) -> None:
        mesh, tables = layout.mesh, layout.tables
        if layout.is_curved and len(mesh.hanging):
            raise ValueError("conservation laws take hanging faces only on meshes of boxes")
        self._layout, self._count = layout, 2 * mesh.dimension
        self.halo = Halo(layout)
        self.extra_size = self.halo.size
        nodes = np.arange(tables.largest_face)
        self._nodes = [*(tables.padded_faces * layout.lanes), nodes, nodes * layout.lanes]
        self._is_extra = [False] * self._count + [True, True]
        self._remote, self._given = self._count, self._count + 1

        self.neighbours = mesh.neighbours.reshape(-1, self._count).take(layout.elements, axis=0)
        self.opposite = opposite_faces(mesh, layout.elements)
        self._offsets, self._patterns = self._traces(self.neighbours, self.opposite)
        if mesh.orientations is not None:
            self._turn(mesh.orientations[layout.elements].reshape(layout.count, self._count, -1))
        self.mortars = [one for axes in tables.alike_axes if (one := self._mortars(axes))]
        self.sides = []
        for number, names in enumerate(groups):
            is_on = mesh.on_sides(names).reshape(-1, self._count).take(layout.elements, axis=0)
            slots, faces = np.nonzero(is_on)
            for axes in tables.alike_axes:
                if (chosen := np.isin(faces // 2, axes)).any():
                    self.sides.append(Side(number, *self._side(slots[chosen], faces[chosen])))

        strides = np.where(self._is_extra, self.extra_size, layout.arguments["stride"])
        patterns = np.column_stack([self._is_extra, strides, self._nodes])
        self.shared = {
            "pattern_table": patterns,
            "pattern_size": patterns.shape[1],
            "extra_stride": self.extra_size,
        }
        self.arguments = self._fetching(self._offsets, self._patterns)
        self.arguments["given"] = (self.arguments["patterns"] == self._given) * 1.0
        self.arguments |= {"earlier": self._earlier_blocks(), "ring_size": RING * len(nodes)}

    def neighbour_values(self) -> tuple[Ints, Ints, Ints]:
        """Places in a vector with a value per slot, then per face that arrives, then a spare one.

        They are [face, slot] for the element beyond, and pairs of a coarse slot and a fine place.
        """
        layout, rows = self._layout, self._layout.mesh.hanging
        fine = rows[:, 3:].ravel()
        coarse = rows[:, 0].repeat(rows.shape[1] - 3)
        faces = (2 * rows[:, 1] + rows[:, 2]).repeat(rows.shape[1] - 3)
        beyond, own_fine, own_coarse = (
            self.neighbours.copy(),
            layout.slots[fine] >= 0,
            layout.slots[coarse] >= 0,
        )
        beyond[layout.slots[fine[own_fine]], faces[own_fine] ^ 1] = coarse[own_fine]

        def places(elements: Ints, faces: Ints) -> Ints:
            found = np.where(elements < 0, -1, layout.slots.take(elements, mode="clip"))
            if self.halo.count:
                remote = (found < 0) & (elements >= 0)
                found[remote] = layout.padded + self.halo.places(elements[remote], faces[remote])
            return found

        finer = places(fine[own_coarse], faces[own_coarse] ^ 1)
        return places(beyond, self.opposite).T.copy(), layout.slots[coarse[own_coarse]], finer

    def _earlier_blocks(self) -> Ints:
        """[block, face]: the recent block whose upper faces these are, or −1."""
        layout, table = self._layout, self.arguments
        blocks = table["offsets"][..., 0] // (layout.tables.size * layout.lanes)
        distance = np.arange(layout.blocks)[:, None] - blocks
        patterns = table["patterns"][..., 0]
        is_upper = (patterns < self._count) & (patterns % 2 == 1) & (not layout.is_curved)
        is_near = (distance > 0) & (distance < RING)
        return np.where(is_upper & is_near & (table["aligned"] > 0), blocks, -1)

    def _traces(self, elements: Ints, faces: Ints) -> tuple[Ints, Ints]:
        """Offsets and patterns. Those of negative elements mean nothing, but are safe to read."""
        slots = self._layout.slots.take(elements, mode="clip")
        offsets, patterns = self._layout.origins(slots.clip(0)), faces.copy()
        if self.halo.size:
            remote = (slots < 0) & (elements >= 0)
            places = self.halo.places(elements[remote], faces[remote])
            offsets[remote] = places * self._layout.tables.largest_face
            patterns[remote] = self._remote
        return offsets, patterns

    def _fetching(self, offsets: Ints, patterns: Ints) -> Arguments:
        """Traces [item, member] by block. Lanes that lie side by side are read as vectors."""
        offsets, patterns = (self._layout.blocked(one) for one in (offsets, patterns))
        aligned = np.ones(offsets.shape[:2], dtype=bool)
        for lane in range(1, self._layout.lanes):
            aligned &= offsets[..., lane] == offsets[..., 0] + lane
            aligned &= patterns[..., lane] == patterns[..., 0]
        return {"offsets": offsets, "patterns": patterns, "aligned": aligned.astype(np.int64)}

    def _give(self, slots: Ints, faces: Ints, nodes: int) -> int:
        """Make room for results [block, member, node, lane], and point the faces [item, member]
        at them. Returns where they start."""
        lanes, start, (items, members) = self._layout.lanes, self.extra_size, slots.shape
        self.extra_size += -(-items // lanes) * members * nodes * lanes
        block, lane = np.divmod(np.arange(items)[:, None], lanes)
        offsets = start + (block * members + np.arange(members)) * nodes * lanes + lane
        own = slots >= 0
        entries = (slots * self._count + faces)[own]
        self._offsets.put(entries, offsets[own])
        self._patterns.put(entries, self._given)
        return start

    def _mortars(self, axes: list[int]) -> Batch | None:
        layout, rows = self._layout, self._layout.mesh.hanging
        if len(axes) < layout.dimension:
            rows = rows[np.isin(rows[:, 1], axes)]
        elements = np.delete(rows, (1, 2), axis=1)
        if layout.world.size > 1:
            is_own = (layout.slots[elements] >= 0).any(axis=1)
            rows, elements = rows[is_own], elements[is_own]
        if not len(rows):
            return None
        faces = (2 * rows[:, 1] + rows[:, 2])[:, None] ^ (np.arange(elements.shape[1]) > 0)
        table = layout.tables.mortar(axes[0]) | self._fetching(*self._traces(elements, faces))
        table["start"] = self._give(layout.slots[elements], faces, table["nodes"])
        table["normals"] = layout.blocked(_axis_normals(layout.dimension)[faces[:, 0]])
        return Batch(len(table["normals"]), table)

    def _side(self, slots: Ints, faces: Ints) -> tuple[Batch, Coordinates]:
        layout, tables, elements = self._layout, self._layout.tables, self._layout.elements[slots]
        count = len(tables.face_nodes[faces[0] // 2 * 2])
        nodes = tables.padded_faces[faces, :count]
        indices = np.unravel_index(nodes.ravel(), tables.shape)
        reference = [
            one.nodes[i].reshape(nodes.shape)
            for one, i in zip(layout.operators, indices, strict=True)
        ]
        x = layout.mesh.map_points(elements[:, None], reference)
        normals = _axis_normals(layout.dimension)[faces, None]
        if layout.is_curved:
            metric = layout.metric[0].reshape(layout.dimension, layout.dimension, layout.count, -1)
            normals = metric[faces[:, None] // 2, :, slots[:, None], nodes]
            normals *= (2 * (faces % 2) - 1)[:, None, None]
        areas = np.linalg.norm(normals, axis=-1)
        columns = np.broadcast_arrays(*np.moveaxis(normals, -1, 0) / areas, *x, areas)
        table = self._fetching(*self._traces(elements[:, None], faces[:, None]))
        table |= {"nodes": count, "geometry": layout.blocked(np.stack(columns, axis=-1))}
        table["start"] = self._give(slots[:, None], faces[:, None], count)
        return Batch(len(table["geometry"]), table), x

    def _turn(self, orientations: Ints) -> None:
        """Give the traces of turned neighbours patterns that list their nodes in our order."""
        operators, shape = self._layout.operators, self._layout.tables.shape
        is_turned = (orientations != np.arange(1, len(shape) + 1)).any(axis=-1)
        slots, faces = np.nonzero(is_turned & (self.neighbours >= 0))
        keys = np.column_stack([faces, self._patterns[slots, faces], orientations[slots, faces]])
        distinct, which = np.unique(keys, axis=0, return_inverse=True)
        self._patterns[slots, faces] = len(self._nodes) + which.ravel()
        for face, pattern, *signed in distinct.tolist():
            mine = [k for k in range(len(shape)) if k != face // 2]
            theirs = [abs(signed[k]) - 1 for k in mine]
            order = np.arange(np.prod([shape[m] for m in theirs], dtype=int))
            order = order.reshape([shape[m] for m in sorted(theirs)]).transpose(
                np.argsort(np.argsort(theirs))
            )
            for position, (k, m) in enumerate(zip(mine, theirs, strict=True)):
                nodes = operators[m].nodes if signed[k] > 0 else 1 - operators[m].nodes[::-1]
                if len(nodes) != shape[k] or not np.allclose(nodes, operators[k].nodes, 0, 1e-12):
                    raise ValueError(
                        "this mesh turns elements against each other, so it needs one symmetric "
                        f"operator for all directions, got {', '.join(map(repr, operators))}"
                    )
                order = order if signed[k] > 0 else np.flip(order, position)
            turned = self._nodes[pattern][order.ravel()]
            self._nodes.append(np.resize(turned, self._layout.tables.largest_face))
            self._is_extra.append(self._is_extra[pattern])


@functools.cache
def _axis_normals(dimension: int) -> Floats:
    """[face, direction]: the outward normals of a box."""
    return np.asarray(np.kron(np.eye(dimension), [[-1.0], [1.0]]), dtype=np.float64)
