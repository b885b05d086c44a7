"""Hanging faces in 2D: the fine side of a 2:1 face interpolates the coarse side.

The values involved, z, must be G m for masters m. The projection onto such values that is
orthogonal in the mass M needs GᵀMG, which couples only nodes on those faces; it is factored once.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.memory.joins import Component, Copies
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.ownership import Owner, per_thread
from sbpfdec.operators.sbp.interpolation import hanging_interpolation

Sparse = sp.csr_array


def face_nodes(layout: Layout, kinds: str, normal: int, sides: Ints) -> Ints:
    """[face, node]: the nodes on an element's lower (0) or upper (1) face."""
    numbers = np.arange(layout.size(kinds)).reshape(layout.shape(kinds))
    return np.asarray(np.moveaxis(numbers, normal, 0)[-sides])


def face_interpolation(layout: Layout, kinds: str, normal: int) -> Floats:
    """From a coarse face's values to those of its two fine faces, one after the other."""
    points = hanging_interpolation(layout.operators[1 - normal])
    intervals = points.shape[1] - 1
    if kinds[1 - normal] == "L":
        return np.insert(points, intervals, points[intervals], axis=0)
    # The map that commutes with differences.
    return np.diff(points, axis=0) @ np.tri(intervals + 1, intervals, -1)


class HangingFaces:
    """The constraints of one component. Entry `element * size + node` names a value."""

    def __init__(self, layout: Layout, component: Component) -> None:
        self._layout, self._component = layout, component
        self._size = layout.size(component.kinds)
        coarse, fine, factors = self._face_triplets()
        copies, masters = self._masters(np.unique(coarse))
        keep = ~np.isin(fine, copies)  # A face's end points are copies of a vertex.
        self.entries: Ints = np.union1d(copies, fine)
        count = len(self.entries)
        self._free = np.unique(np.searchsorted(self.entries, masters[masters >= 0]))
        rows = np.concatenate([copies, fine[keep]])
        columns = np.concatenate([masters, masters[np.searchsorted(copies, coarse[keep])]])
        values = np.concatenate([np.ones(len(copies)), factors[keep]])
        live = (columns >= 0) & (values != 0)
        where = np.searchsorted(self.entries, [rows[live], columns[live]])
        # GR: every value from the masters' first copies.
        self.spread = Sparse((values[live], (where[0], where[1])), shape=(count, count))
        self.is_slave = ~np.isin(self.entries, copies)

        elements, nodes = np.divmod(self.entries, self._size)
        self.is_own = layout.slots[elements] >= 0
        slots, nodes = layout.slots[elements[self.is_own]], nodes[self.is_own]
        self.positions = layout.index(component.kinds, slots, nodes)
        weights = np.zeros(count)
        weights[self.is_own] = component.weight_at(layout, slots, nodes)
        expand = self.spread[:, self._free]
        tested = expand.T @ (sp.diags_array(layout.world.sum(weights)) @ self._mass())
        self._tested = Sparse(tested @ sp.diags_array(self.is_slave * 1.0))
        self._residual = Sparse(
            sp.diags_array(self.is_slave * 1.0) @ (sp.eye_array(count) - self.spread)
        )
        self._factors = splu(
            sp.csc_array(tested @ expand),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        self.work_size = 2 * count + len(self._free)  # values, residuals, the masters' corrections

    def is_met(self, values: Floats) -> bool:
        """Whether a serial run's values meet the constraints, up to the drift of round-off."""
        witness, gathered = self._witness
        np.take(values, self.positions, out=gathered, mode="clip")  # `rhs` must not allocate.
        return bool(abs(witness @ gathered) <= 1e-11 * np.abs(gathered, out=gathered).max())

    @per_thread
    def _witness(self) -> tuple[Floats, Floats]:
        """One random combination of the constraints, and room for the values. It is far cheaper
        than all of them, and a state that breaks some will not happen to cancel in it."""
        count, random = len(self.entries), np.random.default_rng(0)
        shares = random.uniform(1, 2, count) * random.choice([-1, 1], count)
        return self._residual.T @ shares / np.linalg.norm(shares), np.empty(count)

    def projection(self) -> Sparse:
        """The mass-orthogonal projection of the entries, once their plain copies are equal."""
        load = sp.csc_array(self._tested @ self._residual)
        columns = []
        for start in range(0, load.shape[1], 256):
            dense = self._factors.solve(load[:, start : start + 256].toarray())
            columns.append(sp.csc_array(np.where(np.abs(dense) > 1e-18, dense, 0)))
        return Sparse(self.spread + self.spread[:, self._free] @ sp.hstack(columns))

    def recurrence(self, owner: Owner, average: bool, positions: Ints) -> int:
        """The address of the kernel's program for values at `positions`: the projection if
        `average`, and otherwise the mere interpolation."""
        count, free, size = len(self.entries), len(self._free), self.work_size

        def rows(matrix: Sparse, start: int) -> Sparse:
            return Sparse(
                (matrix.data, matrix.indices + start, matrix.indptr), (len(matrix.indptr) - 1, size)
            )

        steps: list[tuple[Ints, Sparse]] = []
        if average:
            lu, unit = self._factors, sp.eye_array(free, format="csr")
            slaves, unknowns = np.flatnonzero(self.is_slave), 2 * count + np.arange(free)
            forward = rows(self._tested[np.argsort(lu.perm_r)], count)
            forward = forward - rows(Sparse(lu.L - unit), 2 * count)
            pivots = sp.diags_array(1 / lu.U.diagonal())
            backward = rows(Sparse(pivots @ (unit - sp.triu(lu.U, 1))), 2 * count)
            update = rows(self.spread[self._free], 0) + rows(Sparse(unit[lu.perm_c]), 2 * count)
            steps += [
                (count + slaves, rows(self._residual[slaves], 0)),
                (unknowns, forward),
                (unknowns[::-1], backward[::-1]),
                (self._free, update),
            ]
        others = np.setdiff1d(np.arange(count), self._free)
        steps.append((others, rows(self.spread[others], 0)))
        matrix = Sparse(sp.vstack([step for _, step in steps]))
        matrix.eliminate_zeros()
        record = np.zeros(at.STEPS + 1, np.int64)
        for field, array in (
            (at.ENTRIES, positions.astype(np.int64)),
            (at.ROW_TARGETS, np.concatenate([targets for targets, _ in steps]).astype(np.int64)),
            (at.ROW_STARTS, matrix.indptr.astype(np.int64)),
            (at.ROW_INDICES, matrix.indices.astype(np.int64)),
            (at.ROW_VALUES, matrix.data),
        ):
            record[field] = owner.address("a table of a recurrence", array)
        record[at.ENTRY_COUNT], record[at.STEPS] = count, matrix.shape[0]
        return owner.address("a recurrence", record)

    def _face_triplets(self) -> tuple[Ints, Ints, Floats]:
        """Coarse entry, fine entry and factor of every interpolation."""
        layout, kinds, parts = self._layout, self._component.kinds, []
        for normal in (axis for axis in (0, 1) if kinds[axis] == "L"):
            coarse, _, side, *halves = layout.mesh.hanging[layout.mesh.hanging[:, 1] == normal].T
            masters = coarse[:, None] * self._size + face_nodes(layout, kinds, normal, side)
            facing = face_nodes(layout, kinds, normal, 1 - side)
            slaves = np.hstack([half[:, None] * self._size + facing for half in halves])
            matrix = face_interpolation(layout, kinds, normal)
            parts.append(np.broadcast_arrays(masters[:, None], slaves[:, :, None], matrix))
        coarse, fine, factors = (np.concatenate([p[i].ravel() for p in parts]) for i in range(3))
        return coarse, fine, factors

    def _masters(self, coarse: Ints) -> tuple[Ints, Ints]:
        """All copies of the coarse faces' values, sorted, and the first copy of each (or −1 on
        an essential boundary). Only vertices have more than one."""
        if "H" in self._component.kinds:
            return coarse, coarse
        vertices = Copies(self._layout, self._component, self._layout.entities[-1])
        every = np.arange(len(vertices.essential))
        entries = vertices.elements(every) * self._size + vertices.shifts(every)
        involved = vertices.entities.anywhere(np.isin(entries, coarse))
        first = np.where(vertices.essential, -1, entries[vertices.entities.labels])
        inner = np.setdiff1d(coarse, entries[involved])
        copies = np.concatenate([inner, entries[involved]])
        order = np.argsort(copies)
        return copies[order], np.concatenate([inner, first[involved]])[order]

    def _mass(self) -> Sparse:
        """The elements' own mass matrices, restricted to the entries."""
        layout, kinds = self._layout, self._component.kinds
        elements, nodes = np.divmod(self.entries, self._size)
        powers = np.array([-1.0 if kind == "H" else 1.0 for kind in kinds])
        metric = np.prod(layout.mesh.element_widths[elements] ** powers, axis=1)
        masses = [
            Sparse(line.matrix(("mass",) if kind == "H" else ("weights",)))
            for line, kind in zip(layout.lines, kinds, strict=True)
        ]
        row, column, value = sp.find(Sparse(sp.kron(masses[0], masses[1]))[nodes])
        partner = np.searchsorted(self.entries, elements[row] * self._size + column)
        return Sparse((value * metric[row], (row, partner)), shape=(len(nodes),) * 2)
