"""A port's cross-section: its nodes, walls and materials, and the slabs of guide beside it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.core.warnings import warn
from sbpfdec.equations.boundaries.condition import Condition, vanishing_fields
from sbpfdec.equations.boundaries.layer import interior
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.ports.cells import CELL_INTERVALS, NUDGE, cell_operator, cut, is_spectral
from sbpfdec.equations.ports.filling import Filling, filling_at
from sbpfdec.equations.ports.port import Port
from sbpfdec.equations.ports.spaces import grid_of, labels, spaces_on
from sbpfdec.equations.waves.dispersion import Dispersion
from sbpfdec.equations.waves.maxwell import Maxwell
from sbpfdec.operators.sampling.samples import Samples

_SNAP = 1e-5  # in reference coordinates: a point this close to a node is that node


class Slab(NamedTuple):
    """Copies of the section's nodes on several planes, with weights that average over them.

    Distances count from the port's plane, along its direction.
    """

    back: float
    front: float
    distances: Floats  # [plane]
    elements: Ints  # [plane and node]
    reference: Floats
    weights: Floats


class Section:
    """Attributes:
    points: [node, coordinate], cell by cell. `cell_shape` has a cell's nodes along each axis.
    weights: [node], for integrals over the section.
    thinnest_cell: the least width of any cell.
    rim: [node], whether the guide's surroundings go on beyond it, as they do not at a wall.
    weak_field: "H", or "E" for TM waves: the field that `spaces` holds.
    """

    def __init__(
        self,
        port: Port,
        equations: object,
        conditions: Mapping[str, Condition],
        terms: Sequence[object],
        grid: Grid,
    ) -> None:
        layout, mesh = grid.layout, grid.layout.mesh
        if not isinstance(equations, Maxwell):
            raise TypeError(f"a Port needs Maxwell's equations, got {type(equations).__name__}")
        self.port, self.equations, self._grid = port, equations, grid
        self.weak_field = "H" if equations.electric_unknown == "D" else "E"
        self._dispersions = _dispersions(equations, terms)
        self.corners = port.corners(mesh, conditions)
        self._free = np.sort(
            port.sign * (np.array(interior(mesh, conditions))[:, port.axis] - port.position)
        )
        cells, self._z = cut(layout, port, *self.corners)
        operator = cell_operator(layout, port)
        m = len(port.across)
        self.cell_shape = (operator.points,) * m
        xi = grid_of(*[operator.nodes] * m)
        x, jacobians = cells.map(xi)
        areas = np.abs(np.linalg.det(jacobians)) * grid_of(*[operator.weights] * m).prod(axis=1)
        self.weights: Floats = areas.ravel()
        self.thinnest_cell = float(np.linalg.svd(jacobians, compute_uv=False).min())
        self.points = self._lifted(x, port.position)
        self._inner = cells.inner(xi)
        found = self._located([self._z])
        if found is None:
            raise ValueError(
                f"{port!r} cuts a curved wall at a slant; put it where the guide is straight"
            )
        self._plane = found
        self.filling = self._filling(*found)
        self._check_filling()

        periods = np.diag(mesh.periods)[port.across]
        tolerance = 1e-9 * float(np.abs(x).max())
        ends = np.array(
            [[np.where(np.arange(m) == k, end, 0.5) for end in (0, 1)] for k in range(m)]
        )
        ends = ends.reshape(-1, m)
        faces = labels(cells.map(ends)[0], periods, tolerance)
        is_outer = np.bincount(faces.ravel())[faces] == 1
        middles = self._lifted(cells.inner(ends)[is_outer], self._z)
        is_open, is_fixed = np.zeros((2, *faces.shape), dtype=bool)
        is_open[is_outer], is_fixed[is_outer] = self._walls(middles, conditions)
        on_face = (xi[:, :, None] == np.array([0.0, 1.0])).reshape(len(xi), -1)
        self.rim: Bools = (is_open[:, None] & on_face).any(axis=2).ravel()
        self.spaces = spaces_on(
            cells, operator, port, is_fixed.reshape(-1, m, 2), periods, tolerance
        )

    def plane(self) -> Slab:
        """The section itself."""
        return Slab(0.0, 0.0, np.zeros(1), *self._plane, self.weights)

    def slabs(self, start: float, forward: bool) -> Iterator[Slab]:
        """One layer of elements after another, from the distance `start`, as far as the guide is
        straight and outside absorbing layers. The first may reach to both sides of `start`."""
        port, layout = self.port, self._grid.layout
        mesh, step = layout.mesh, 1 if forward else -1
        centre = self._inner[len(self._inner) // 2].mean(axis=0)
        slack = _SNAP * float(mesh.element_widths.min())
        while True:
            probe = self._lifted(centre, port.position + port.sign * (start + step * slack))
            element = mesh.locate(probe, strict=False)[1][:1]
            if not len(element):
                return
            extent = np.array([mesh.element_lower, mesh.element_upper])[:, element[0], port.axis]
            back, front = np.sort(port.sign * (extent - port.position)).tolist()
            slab = self._slab(back, front, True)
            if slab is None:
                operator = layout.operators[port.axis]
                share = 1 if is_spectral(operator) else 2 * CELL_INTERVALS / (operator.points - 1)
                end = float(np.clip(start + step * share * (front - back), *self._free))
                is_long = abs(end - start) > share * (front - back) / 4
                slab = self._slab(min(start, end), max(start, end), False) if is_long else None
            if slab is None:
                return
            yield slab
            start = slab.front if forward else slab.back

    def sheet(self, distance: float) -> Slab | None:
        """The section moved to this distance, in the elements behind it."""
        behind = distance - NUDGE * float(self._grid.layout.mesh.element_widths.min())
        found = self._located([self.port.position + self.port.sign * behind])
        return found and Slab(distance, distance, np.array([distance]), *found, self.weights)

    def _slab(self, back: float, front: float, on_nodes: bool) -> Slab | None:
        """With `on_nodes`, only if the planes are those of one layer of spectral elements. The
        scheme's error averages out over it. Any other slab is weighted by a smooth bump."""
        operator, port = self._grid.layout.operators[self.port.axis], self.port
        slack = 1e-9 * (front - back)
        if back < self._free[0] - slack or front > self._free[1] + slack:
            return None
        if on_nodes and not is_spectral(operator):
            return None
        shares, weights = operator.nodes, operator.weights
        if not on_nodes:
            nodes, weights = np.polynomial.legendre.leggauss(2 * min(operator.points, 12))
            shares, weights = (nodes + 1) / 2, weights * (1 - nodes**2) ** 2
        inner = back + (front - back) * shares.clip(NUDGE, 1 - NUDGE)
        found = self._located(port.position + port.sign * inner)
        if found is None or not self._filling(*found).repeats(self.filling):
            return None
        if on_nodes and np.ptp(found[0].reshape(len(shares), -1), axis=0).any():
            return None
        volumes = np.outer(weights / weights.sum(), self.weights).ravel()
        return Slab(back, front, back + (front - back) * shares, *found, volumes)

    def _lifted(self, x: Floats, z: float) -> Floats:
        return np.insert(x.reshape(-1, x.shape[-1]), self.port.axis, z, axis=1)

    def _located(self, planes: Sequence[float] | Floats) -> tuple[Ints, Floats] | None:
        layout = self._grid.layout
        points = np.vstack([self._lifted(self._inner, z) for z in planes])
        index, elements, reference = layout.mesh.locate(points, strict=False)
        first = np.unique(index, return_index=True)[1]
        if len(first) < len(points):
            return None
        elements, reference = elements[first], reference[first]
        for operator, xi in zip(layout.operators, reference.T, strict=True):
            nodes = operator.nodes
            nearest = nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, xi)]
            np.copyto(xi, nearest, where=np.abs(xi - nearest) < _SNAP)
        return elements, reference

    def _filling(self, elements: Ints, reference: Floats) -> Filling:
        samples = Samples(self._grid.layout, elements, reference, np.ones(len(elements)))
        return filling_at(samples, self.equations, self._dispersions, self._grid)

    def _check_filling(self) -> None:
        axis = self.port.axis
        for name, tensors in (("epsilon", self.filling.epsilon), ("mu", self.filling.mu)):
            coupling = np.abs(np.delete(tensors[:, axis], axis, axis=1)).max(axis=1)
            if (coupling > 1e-6 * tensors[:, axis, axis]).any():
                place = tuple(float(f"{x:.6g}") for x in self.points[coupling.argmax()])
                raise ValueError(
                    f"{self.port!r} must cut a guide that runs along {'xyz'[axis]}, but at {place} "
                    f"{name} couples that direction to another, as a slanted surface does"
                )

    def _walls(self, points: Floats, conditions: Mapping[str, Condition]) -> tuple[Bools, Bools]:
        """For points just inside the section's outline: whether it is open there, and whether it
        is a wall on which the weak field vanishes."""
        mesh, weak = self._grid.layout.mesh, getattr(self.equations.wave, "weak", None)
        index, elements, reference = mesh.locate(points)
        near = np.abs(reference[:, :, None] - np.array([0.0, 1.0])) < _SNAP
        row, axis, end = np.nonzero(near & (mesh.face_sides[elements] >= 0))
        # A side that the plane itself lies in is no wall of the guide.
        normals = np.linalg.inv(mesh.map_jacobians(elements[row], list(reference[row].T)))
        normals = normals[np.arange(len(row)), axis]
        is_wall = np.abs(normals[:, self.port.axis]) < math.sqrt(0.5) * np.linalg.norm(
            normals, axis=1
        )
        is_open, is_fixed = np.ones(len(points), dtype=bool), np.zeros(len(points), dtype=bool)
        sides = mesh.face_sides[elements[row], axis, end]
        for point, side in zip(index[row][is_wall], sides[is_wall], strict=True):
            condition = conditions[mesh.sides[side]]
            if isinstance(condition, str) and condition != "absorbing":
                is_open[point] = False
                is_fixed[point] = weak in vanishing_fields(self.equations, condition)
        return is_open, is_fixed


def _dispersions(equations: Maxwell, terms: Sequence[object]) -> list[Dispersion]:
    found = [equations.dispersion]
    for term in terms:
        if isinstance(term, Dispersion) and term.field == equations.electric_unknown:
            found.append(term)
        else:
            warn(f"the modes of a Port leave out the term {term!r}, which must not act there")
    return found
