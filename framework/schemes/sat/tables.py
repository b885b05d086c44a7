"""The operators of an element as tables, so that one kernel serves every operator."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.sbp.interpolation import hanging_interpolation, interpolation_matrix
from sbpfdec.operators.sbp.sbp_operator import SBPOperator

Entries = tuple[Ints, Ints, Floats]  # the rows, columns and values of a sparse matrix
Arguments = dict[str, Any]  # of a kernel, by name


class Tables:
    """Nodes are numbered in C order. Face 2·axis + end has its nodes in C order too.

    Attributes:
        face_nodes: for each face, the numbers of its nodes in the element.
        alike_axes: the axes, grouped so that the faces across them have the same operators.
    """

    def __init__(self, operators: tuple[SBPOperator, ...]) -> None:
        self.operators, self.dimension = operators, len(operators)
        self.shape = tuple(one.points for one in operators)
        self.size = math.prod(self.shape)
        self._numbers = np.arange(self.size).reshape(self.shape)
        self.face_nodes = [
            self._numbers.take(-end, axis).ravel() for axis, end in np.ndindex(self.dimension, 2)
        ]
        self.face_starts = np.cumsum([0, *map(len, self.face_nodes)])
        self.largest_face = max(map(len, self.face_nodes))
        # [face, node]; a smaller face repeats its nodes.
        self.padded_faces = np.array([np.resize(n, self.largest_face) for n in self.face_nodes])
        self.weights = np.ravel(math.prod(np.ix_(*(one.weights for one in operators))))
        groups: dict[tuple[SBPOperator, ...], list[int]] = {}
        for axis in range(self.dimension):
            groups.setdefault(self.tangential(axis), []).append(axis)
        self.alike_axes = list(groups.values())

    def tangential(self, axis: int) -> tuple[SBPOperator, ...]:
        return self.operators[:axis] + self.operators[axis + 1 :]

    @functools.cached_property
    def common(self) -> Arguments:
        return {
            "size": self.size,
            "face_size": int(self.face_starts[-1]),
            "face_starts": self.face_starts,
            "face_nodes": np.concatenate(self.face_nodes),
            "quadrature": self.weights,
        }

    @functools.cached_property
    def weak_form(self) -> Arguments:
        """From the fluxes along each axis in turn, and then those out of the faces, to the rate."""
        return self._with_faces(self._weak_derivatives(self.size), self.dimension * self.size)

    @functools.cached_property
    def gradient(self) -> Arguments:
        """The same with one set of nodal values for all axes."""
        return self._with_faces(self._weak_derivatives(0), self.size)

    @functools.cached_property
    def differencing(self) -> Arguments:
        """The pairs of nodes that exchange a flux, and the sum of those with the faces' fluxes."""
        nodes = np.arange(self.size)
        table = self._with_faces([(nodes * self.dimension, nodes, np.ones(self.size))], self.size)
        volume, subcells = [], []
        for one in self.operators:
            i, m = np.nonzero(np.triu(np.abs(one.derivative) + np.abs(one.derivative.T), 1))
            volume.append((i, m, -2 * one.derivative[i, m], 2 * one.derivative[m, i]))
            i = np.arange(one.points - 1)
            subcells.append((i, i + 1, -1 / one.weights[:-1], -1 / one.weights[1:]))
        return table | self._pairs("volume", volume) | self._pairs("subcell", subcells)

    @functools.cached_property
    def modes(self) -> Arguments:
        """The transforms to modes, and which modes count in the three sums of their energy."""
        table = {"threshold": 0.5 * 10 ** (-1.8 * min(self.shape) ** 0.25)}
        for axis, one in enumerate(self.operators):
            table |= _sparse(f"modes_{axis}", _along(_to_modes(one), axis, self.shape), self.size)
        from_top = np.min(
            np.array(self.shape)[:, None] - np.indices(self.shape).reshape(self.dimension, -1),
            axis=0,
        )
        return table | {"mode_masks": (from_top[:, None] > np.arange(3)) * 1.0}

    @functools.cached_property
    def triples(self) -> Arguments:
        """Each inner node between its two neighbours along each axis."""
        inner = self._numbers[(slice(1, -1),) * self.dimension].reshape(-1, 1, 1)
        steps = np.array([math.prod(self.shape[axis + 1 :]) for axis in range(self.dimension)])
        triples = (inner + steps[:, None] * np.arange(-1, 2)).reshape(-1, 3)
        return {"triples": triples, "triple_count": len(triples)}

    @functools.cache  # noqa: B019
    def mortar(self, axis: int) -> Arguments:
        """The steps from a coarse face to [child, node] on the fine ones, and back."""
        operators = self.tangential(axis)
        coarse = [one.points for one in operators]
        count, fine = math.prod(coarse), [2 * points for points in coarse]
        # The first direction's half is the lowest bit of the child.
        grid = np.arange(math.prod(fine)).reshape([n for points in coarse for n in (2, points)])
        order = np.argsort(
            grid.transpose([*range(grid.ndim - 2, -1, -2), *range(1, grid.ndim, 2)]), None
        )
        table: Arguments = {"nodes": count}
        for step, one in enumerate(operators):
            split, merge = half_operators(one)
            rows, columns, values = _along(split, step, [*fine[:step], *coarse[step:]])
            if step == len(operators) - 1:
                rows = order[rows]
            table |= _sparse(f"split_{step}", (rows, columns, values), count << (step + 1))
            rows, columns, values = _along(merge, step, [*coarse[:step], *fine[step:]])
            entries = rows, order[columns] if step == 0 else columns, values
            table |= _sparse(f"merge_{step}", entries, count << (len(operators) - step - 1))
        return table

    @functools.cached_property
    def speeds(self) -> Arguments:
        """For each axis: the nodes, and the largest rates of waves and of diffusion."""
        return {"axis_factors": np.array([[one.points, *_radii(one)] for one in self.operators])}

    def _weak_derivatives(self, step: int) -> list[Entries]:
        parts = []
        for axis, one in enumerate(self.operators):
            weak = one.derivative.T * one.weights / one.weights[:, None]
            rows, columns, values = _along(weak, axis, self.shape)
            parts.append((rows * self.dimension + axis, columns + axis * step, values))
        return parts

    def _with_faces(self, parts: list[Entries], offset: int) -> Arguments:
        """A matrix with a row for each node and axis, whose last columns are the faces' nodes."""
        for face, nodes in enumerate(self.face_nodes):
            axis, end = divmod(face, 2)
            columns = offset + np.arange(*self.face_starts[face : face + 2])
            values = np.full(len(nodes), -1 / self.operators[axis].weights[-end])
            parts = [*parts, (nodes * self.dimension + axis, columns, values)]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        table = _sparse("sum", (rows, columns, values), self.size * self.dimension)
        return table | {"face_offset": offset, "terms": offset + int(self.face_starts[-1])}

    def _pairs(self, name: str, by_axis: Sequence[tuple[Ints, Ints, Floats, Floats]]) -> Arguments:
        nodes, weights = [], []
        for axis, (i, m, *factors) in enumerate(by_axis):
            lines = np.moveaxis(self._numbers, axis, -1).reshape(-1, self.shape[axis])
            nodes.append(np.column_stack([lines[:, i].ravel(), lines[:, m].ravel()]))
            weights.append(np.tile(np.column_stack(factors), (len(lines), 1)))
        return {
            f"{name}_starts": np.cumsum([0, *map(len, nodes)]),
            f"{name}_nodes": np.concatenate(nodes),
            f"{name}_weights": np.concatenate(weights),
        }


@functools.lru_cache(maxsize=8)
def tables(operators: tuple[SBPOperator, ...]) -> Tables:
    return Tables(operators)


def is_polynomial(operator: SBPOperator) -> bool:
    return operator.degree == operator.points - 1


@functools.lru_cache(maxsize=8)
def half_operators(operator: SBPOperator) -> tuple[Floats, Floats]:
    """From an element's nodes to those of its two halves, and the least-squares fit back. Both
    keep constants and integrals. Polynomials are fitted with their exact mass matrix."""
    points = operator.points
    if is_polynomial(operator):
        split = interpolation_matrix(operator, np.append(operator.nodes, 1 + operator.nodes) / 2)
        nodes, weights = np.polynomial.legendre.leggauss(points)
        basis = interpolation_matrix(operator, (nodes + 1) / 2)
        mass = basis.T * weights / 2 @ basis
    else:
        joined = hanging_interpolation(operator)
        split, mass = np.vstack([joined[:points], joined[points - 1 :]]), np.diag(operator.weights)
    tested = split.T @ np.kron(np.eye(2), mass)
    merge = np.linalg.solve(tested @ split, tested)
    return split, np.asarray(merge, dtype=np.float64)


def _to_modes(operator: SBPOperator) -> Floats:
    """Orthonormal Legendre polynomials, or cosines for finite differences: on equal spacing, a
    polynomial of high degree would not notice a jump near an end."""
    degrees = np.arange(operator.points)
    if is_polynomial(operator):
        basis = np.polynomial.legendre.legvander(2 * operator.nodes - 1, degrees[-1])
        return np.asarray(np.linalg.inv(basis * np.sqrt(degrees + 0.5)), dtype=np.float64)
    cosines = np.cos(np.pi * np.outer(degrees, degrees + 0.5) / operator.points)
    return np.asarray(cosines / np.linalg.norm(cosines, axis=1, keepdims=True))


@functools.lru_cache(maxsize=8)
def _radii(operator: SBPOperator) -> tuple[float, float]:
    """The spectral radii on a periodic row of unit elements: of advection at unit speed, with an
    upwind, a central or a subcell flux, and of unit diffusion."""
    weak = operator.derivative.T * operator.weights / operator.weights[:, None]
    radii = []
    for upwind, phase in ((0.5, 1), (0.5, -1), (1, 1), (1, -1)):
        matrix = weak.copy()
        for row, sign, own in ((0, 1, 1 - upwind), (-1, -1, upwind)):
            matrix[row, row] += sign * own / operator.weights[row]
            matrix[row, -1 - row] += sign * (1 - own) * phase / operator.weights[row]
        radii.append(float(np.abs(np.linalg.eigvals(matrix)).max()))
    return max(*radii, 1 / operator.weights.min()), max(radii[:2]) ** 2


def _along(matrix: Floats, axis: int, shape: Sequence[int]) -> Entries:
    """`matrix` applied along one axis of an array of that shape, for flat arrays."""
    i, m = np.nonzero(matrix)
    before, after = np.arange(math.prod(shape[:axis]))[:, None, None], math.prod(shape[axis + 1 :])
    rows = (before * len(matrix) + i[:, None]) * after + np.arange(after)
    columns = (before * shape[axis] + m[:, None]) * after + np.arange(after)
    return rows.ravel(), columns.ravel(), np.broadcast_to(matrix[i, m, None], rows.shape).ravel()


def _sparse(name: str, entries: Entries, size: int) -> Arguments:
    rows, columns, values = entries
    order = np.argsort(rows, kind="stable")
    return {
        f"{name}_starts": np.searchsorted(rows[order], np.arange(size + 1)),
        f"{name}_columns": columns[order],
        f"{name}_values": values[order],
    }
