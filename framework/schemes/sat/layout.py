"""The memory order and the geometry of elements that share no nodes."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.core.world import World
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.kernels import threads
from sbpfdec.operators.kernels.machine.tables import LANES
from sbpfdec.operators.kernels.memory.layout import Layout, Operators, along
from sbpfdec.schemes.sat.tables import Arguments, tables

_LARGEST_INTERLEAVED = 6000  # nodes in an element
_RUN = 512  # consecutive elements that share a lane, so that most neighbours do
_NODES_PER_THREAD = 6000  # Less work than this does not repay waking a thread.


class SeparateLayout(Layout):
    """Kernels handle one block at a time, with an element or a face in each lane.

    Attributes:
        partition: where each rank's range of elements starts. An adapted mesh keeps their order,
            so few of them change their rank.
        padded: the number of slots, padding included.
        is_curved: whether the kernels take the geometry node by node.
    """

    def __init__(self, mesh: Mesh, operator: Operators, form: str, mass: str, world: World) -> None:
        super().__init__(mesh, operator, form, mass, world)
        self.tables = tables(self.operators)
        self.padded = self.blocks * self.lanes
        self.is_curved = not mesh.has_only_boxes

    @functools.cached_property
    def nodes(self) -> int:
        return self.mesh.n_elements * self.tables.size

    def threads(self) -> int:
        useful = self.count * self.tables.size // _NODES_PER_THREAD
        return min(useful, threads.available_threads(self)) if useful > 1 else 1

    def origins(self, slots: Ints) -> Ints:
        """Where the elements' first nodes lie in a component."""
        return np.asarray(
            slots * self.tables.size - (slots & (self.lanes - 1)) * (self.tables.size - 1)
        )

    def blocked(self, values: Any) -> Any:
        """[item, ...] as [block, ..., lane]. Spare lanes repeat the last item."""
        if spare := -len(values) % self.lanes:
            values = np.concatenate([values, values[-1:].repeat(spare, axis=0)])
        by_lane = values.reshape(len(values) // self.lanes, self.lanes, -1).swapaxes(1, 2)
        return np.ascontiguousarray(by_lane).reshape(-1, *values.shape[1:], self.lanes)

    def positions(self, slots: slice | Ints) -> Coordinates:
        """The nodes, exactly."""
        reference = [along(k, self.dimension, one.nodes) for k, one in enumerate(self.operators)]
        return self.mesh.map_points(
            self.elements[slots].reshape(-1, *[1] * self.dimension), reference
        )

    def coordinates(
        self, slots: slice | Ints, reference: Sequence[Floats] | None = None, inside: bool = True
    ) -> Coordinates:
        if self.is_curved and reference is None:
            return self.positions(slots)
        return super().coordinates(slots, reference, inside)

    def position_array(self, slots: slice | Ints) -> Floats:
        """[direction, element, node, ...]."""
        return np.array(np.broadcast_arrays(*self.positions(slots)))

    def quadrature(self, slots: slice | Ints) -> Floats:
        return np.asarray(self.jacobians(slots) * self.tables.weights.reshape(self.tables.shape))

    def jacobians(self, slots: slice | Ints) -> Floats:
        """The volume of the element per unit of reference volume, at each node."""
        if self.is_curved:
            return self.metric[1][slots]
        volumes = self.mesh.element_widths[self.elements[slots]].prod(axis=1)
        return np.asarray(volumes.reshape(-1, *[1] * self.dimension))

    def derivative(self, values: Floats, axis: int) -> Floats:
        """Along a reference axis, for values [..., node, ...]."""
        return applied(self.operators[axis].derivative, values, axis - self.dimension)

    def divergence(self, vector: Floats, slots: slice) -> Floats:
        """Of a vector [direction, element, node, ...], within each element."""
        axes = range(self.dimension)
        if self.is_curved:
            slopes = np.array([self.derivative(vector, axis) for axis in axes])
            return np.asarray(
                (slopes * self.metric[0][:, :, slots]).sum((0, 1)) / self.jacobians(slots)
            )
        widths = self.mesh.element_widths[self.elements[slots]].T.reshape(
            len(axes), -1, *[1] * len(axes)
        )
        return np.asarray(sum(self.derivative(vector[axis], axis) / widths[axis] for axis in axes))

    @functools.cached_property
    def metric(self) -> tuple[Floats, Floats]:
        """J ∇ξₖ as [k, direction, element, node, ...], and J, from the operators' derivatives of
        the nodes. The first has no discrete divergence, so a uniform flow stays uniform."""
        x = self.position_array(slice(None))
        x -= x.mean(axis=tuple(range(2, x.ndim)), keepdims=True)
        tangents = np.array([self.derivative(x, axis) for axis in range(self.dimension)])
        jacobians = np.linalg.det(np.moveaxis(tangents, (0, 1), (-1, -2)))
        if self.world.any(not (jacobians > 0).all()):
            raise ValueError(
                "the operator must resolve the shape of every element, but some are folded at its "
                "nodes; use a higher degree or a finer mesh"
            )
        if self.dimension == 1:
            return np.ones_like(tangents), jacobians
        if self.dimension == 2:
            (x_0, y_0), (x_1, y_1) = tangents
            return np.array([[y_1, -x_1], [-y_0, x_0]]), jacobians
        # The invariant curl form
        potential = [np.cross(x, tangent, axis=0) / 2 for tangent in tangents]
        curl = [
            self.derivative(potential[k - 1], (k + 1) % 3)
            - self.derivative(potential[k - 2], (k + 2) % 3)
            for k in range(3)
        ]
        return np.array(curl), jacobians

    @functools.cached_property
    def arguments(self) -> Arguments:
        """What every kernel on elements may ask for."""
        table = self.tables.common | {
            "stride": self.padded * self.tables.size,
            "active": (np.arange(self.padded) < self.count) * 1.0,
        }
        if not self.is_curved:
            widths = self.mesh.element_widths.take(self.elements, axis=0)
            scales = self.blocked(1 / widths)
            scales[:, 1:] /= scales[:, :1]
            return table | {"scales": scales}
        normals, jacobians = self.metric
        return table | {"metric": self.by_node([*np.concatenate(normals), 1 / jacobians])}

    def subcell_normals(self) -> Floats:
        """The normals between each node and the next along each axis, which keep a uniform flow."""
        parts = []
        for axis, (operator, normal) in enumerate(zip(self.operators, self.metric[0], strict=True)):
            sums = np.cumsum(operator.weights[:, None] * operator.derivative, axis=0)
            sums[:, 0] += 1
            parts += list(applied(sums, normal, axis - self.dimension))
        return self.by_node(parts)

    def by_node(self, values: Sequence[Floats] | Floats) -> Floats:
        """Arrays [element, node, ...] as one [block, node, array, lane]."""
        stacked = np.stack(list(values), axis=-1).reshape(self.count, self.tables.size, -1)
        return np.asarray(self.blocked(stacked))

    def _choose_lanes(self) -> int:
        is_small = self.size(self.nodal) <= _LARGEST_INTERLEAVED
        return LANES if is_small or self.count >= 4 * LANES else 1

    def _owners(self, costs: Floats | None) -> Ints:
        self.partition = self.mesh.partition(self.world.size, costs)
        return np.arange(self.world.size).repeat(np.diff(self.partition))

    def _arrange(self, own: Ints) -> tuple[Ints, int]:
        order, step = own.copy(), self.lanes * _RUN
        for first in range(0, len(order), step):
            part = order[first : min(first + step, len(order) - len(order) % self.lanes)]
            part[:] = part.reshape(self.lanes, -1).T.flatten()
        return order, 0


def applied(matrix: Floats, values: Floats, axis: int) -> Floats:
    """`matrix` times `values` along one axis."""
    return np.moveaxis(np.tensordot(values, matrix, (axis, 1)), -1, axis)
