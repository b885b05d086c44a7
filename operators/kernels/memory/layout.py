"""Where this rank's elements lie in memory.

Every element stores all its nodes, so a node on a face has a copy on each side. A component is
an array [block, node, ..., lane]: eight small elements are interleaved, so that one vector holds
the same node of each, while a large element is a block of its own. An element's position in this
order is its slot. Slots past the last element are padding, which stays zero.
"""

import copy
import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Bools, Coordinates, Floats, Ints
from sbpfdec.core.world import World
from sbpfdec.meshes.entities import Entities, entity_classes
from sbpfdec.meshes.identification import count_nodes, vertex_labels
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.partition import bisected
from sbpfdec.meshes.tree.neighbours import require_conforming_3d
from sbpfdec.operators.kernels.machine.tables import LANES, WORD
from sbpfdec.operators.kernels.memory.geometry import Geometry, box_widths, grid_points
from sbpfdec.operators.kernels.ownership import aligned_zeros as aligned_zeros
from sbpfdec.operators.sbp.line import Line, line
from sbpfdec.operators.sbp.sbp_operator import SBPOperator

Operators = SBPOperator | Sequence[SBPOperator]

_LARGEST_INTERLEAVED = 6000  # nodes in an element; beyond that a block outgrows the cache
_RUN = 4  # consecutive elements that share a lane, so that most neighbours do
_CHUNK = 2**18  # nodes that NumPy handles at a time


def along(axis: int, dimension: int, values: Floats) -> Floats:
    """Values of shape ([elements,] nodes), shaped to broadcast along one direction."""
    shape = [len(values) if values.ndim == 2 else 1] + [1] * dimension
    shape[axis + 1] = values.shape[-1]
    return values.reshape(shape)


class Layout:
    """A mesh with its operators, and the part of it that one rank holds."""

    bloch: tuple[float, ...] | None = None  # the wavevector of complex fields
    has_phases = False  # whether fields can differ between opposite periodic sides

    def __init__(self, mesh: Mesh, operator: Operators, form: str, mass: str, world: World) -> None:
        if not isinstance(mesh, Mesh):
            raise TypeError(f"mesh must be a Mesh, such as a TreeMesh, got {mesh!r}")
        self.mesh, self.world, self.dimension = mesh, world, mesh.dimension
        self.operators = _per_direction(operator, mesh.dimension)
        self.form = checks.choice("form", form, ("weak", "strong"))
        self.mass = checks.choice("mass", mass, ("collocated", "narrow"))
        self.lines = tuple(
            line(one, self.mass == "narrow", self.form == "strong") for one in self.operators
        )
        self.nodal = "L" * self.dimension
        self._shapes = {
            "".join(kinds): tuple(map(Line.size, self.lines, kinds))
            for kinds in itertools.product("LH", repeat=self.dimension)
        }
        self._classes = np.zeros(mesh.n_elements)
        self.box_widths = (
            mesh.element_widths if mesh.is_box.all() else box_widths(mesh, slice(None))
        )
        self._distribute(None)

    def sorted_by(self, classes: Floats, costs: Floats | None = None) -> "Layout":
        """A layout whose slots are in the order of the elements' `classes`, and whose ranks have
        equal shares of their `costs`. Both are given for the whole mesh."""
        result = copy.copy(self)
        vars(result)["_classes"] = classes
        Layout._distribute(result, costs)
        return result

    def _distribute(self, costs: Floats | None) -> None:
        mesh, world = self.mesh, self.world
        self.owners = self._owners(costs)  # the rank of each element of the mesh
        own = np.flatnonzero(self.owners == world.rank)
        self.count = len(own)
        checks.fits_in_memory(
            f"one field on {self.count:,} elements of {self.size(self.nodal):,} nodes",
            self.count * self.size(self.nodal) * WORD,
        )
        self.lanes = self._choose_lanes()
        self.blocks = -(-self.count // self.lanes)
        self.elements, self.border_blocks = self._arrange(own)
        self.slots = np.full(mesh.n_elements, -1, np.int64)
        self.slots[self.elements] = np.arange(self.count)
        self.widths = tuple(self._width(axis) for axis in range(self.dimension))
        nodes = [one.nodes for one in self.operators]
        self.geometry = None if mesh.is_box.all() else Geometry(mesh, self.elements, nodes)

    @functools.cached_property
    def entities(self) -> list[Entities]:
        require_conforming_3d(self.mesh)
        return entity_classes(self.mesh)

    @functools.cached_property
    def nodes(self) -> int:
        """The number of nodes in the whole mesh, counting a shared one once."""
        if self.mesh.orientations is not None:
            return count_nodes(self.mesh, [one.points for one in self.lines])
        total = self.mesh.n_elements * math.prod(one.points - 2 for one in self.lines)
        for entities in self.entities:
            free = (one.points - 2 for a, one in enumerate(self.lines) if a not in entities.axes)
            total += entities.count * math.prod(free)
        return total

    def locate(self, points: ArrayLike, name: str) -> tuple[Ints, Ints, Floats]:
        """As the mesh does, but only on its own periodic side if the other one has a phase."""
        index, elements, reference = self.mesh.locate(points, name)
        if not self.has_phases:
            return index, elements, reference
        found = np.column_stack(self.mesh.map_points(elements, list(reference.T)))
        gaps = np.linalg.norm(found - self.mesh.point_array(name, points)[index], axis=1)
        lengths = np.linalg.norm(self.mesh.periods, axis=1)
        own = gaps < lengths[lengths > 0].min() / 2
        return index[own], elements[own], reference[own]

    def shape(self, kinds: str) -> tuple[int, ...]:
        return self._shapes[kinds]

    def size(self, kinds: str) -> int:
        return math.prod(self.shape(kinds))

    def index(self, kinds: str, slots: Ints, nodes: Ints) -> Ints:
        """Positions within a component of the elements' nodes, which are numbered in C order."""
        block, lane = np.divmod(slots, self.lanes)
        return np.asarray((block * self.size(kinds) + nodes) * self.lanes + lane)

    def chunks(self, cost: int = 1) -> Iterator[slice]:
        """Ranges of slots in whole blocks, small enough to hold `cost` values per node."""
        step = self.lanes * max(1, _CHUNK // (cost * self.size(self.nodal) * self.lanes))
        return (slice(i, min(i + step, self.count)) for i in range(0, self.count, step))

    def interleaved(self, values: Floats) -> Floats:
        """[element, node, ...] as [block, node, ..., lane]."""
        padding = -len(values) % self.lanes
        if padding:
            values = np.concatenate([values, np.zeros((padding, *values.shape[1:]))])
        return values.reshape(-1, self.lanes, *values.shape[1:]).transpose(
            0, *range(2, values.ndim + 1), 1
        )

    def coordinates(
        self, slots: slice | Ints, reference: Sequence[Floats] | None = None, inside: bool = True
    ) -> Coordinates:
        """Points at `reference` positions in [0, 1], by default the nodes.

        With `inside`, those on a face move inward by a few units of round-off, so that a function
        which jumps there is read on the element's own side.
        """
        mesh, elements, result = self.mesh, self.elements[slots], []
        reference = reference or [one.nodes for one in self.operators]
        if self.geometry and not mesh.is_box[elements].all():
            return grid_points(mesh, elements, reference, inside)
        for axis, xi in enumerate(reference):
            lower = mesh.element_lower[elements, axis, None]
            upper = mesh.element_upper[elements, axis, None]
            x = lower + xi * (upper - lower)
            margin = inside * 4 * math.ulp(max(abs(mesh.lower[axis]), abs(mesh.upper[axis])))
            x[:, xi == 0], x[:, xi == 1] = lower + margin, upper - margin
            result.append(along(axis, self.dimension, x))
        return tuple(result)

    def quadrature(self, slots: slice | Ints) -> Floats:
        """The quadrature weight of every node."""
        volumes = self.box_widths[self.elements[slots]].prod(axis=1)
        result: Floats = volumes.reshape(-1, *[1] * self.dimension)
        for axis, operator in enumerate(self.operators):
            result = result * along(axis, self.dimension, operator.weights)
        return result * self.geometry.volume[slots] if self.geometry else result

    def _owners(self, costs: Floats | None) -> Ints:
        return bisected(self.mesh, self.world.size, costs)

    def _choose_lanes(self) -> int:
        padded = -(-self.count // LANES) * LANES
        short_rows = self.lines[-1].points < 2 * LANES or self.dimension == 1
        worthwhile = padded <= (2.0 if short_rows else 1.25) * self.count
        return LANES if worthwhile and self.size(self.nodal) <= _LARGEST_INTERLEAVED else 1

    def _arrange(self, own: Ints) -> tuple[Ints, int]:
        """The elements by slot: class after class, and row after row in each. Those that touch
        another rank come first, and the number of their blocks is returned too."""
        lanes, on_border = self.lanes, self._on_border()
        order = own[np.lexsort((*self.mesh.row_keys()[:, own], self._classes[own]))]
        early, late = [], []
        for members in np.split(order, np.flatnonzero(np.diff(self._classes[order])) + 1):
            # Others of the class fill the border's last block, so that it mixes no classes.
            is_early = on_border[members]
            is_early[np.flatnonzero(~is_early)[: -is_early.sum() % lanes]] = True
            early.append(members[is_early])
            late.append(members[~is_early])
        order = np.concatenate(early + late)
        ends = [0, *itertools.accumulate(map(len, early + late))]
        for low, high in itertools.pairwise(ends):
            inner = order[-(-low // lanes) * lanes : high]
            if whole := len(inner) - len(inner) % (lanes * _RUN):
                inner[:whole] = inner[:whole].reshape(-1, lanes, _RUN).swapaxes(1, 2).flatten()
        return order, -(-ends[len(early)] // lanes)

    def _on_border(self) -> Bools:
        """For each element of the mesh, whether it has a vertex in common with another rank's."""
        mesh = self.mesh
        if self.world.size == 1:
            return np.zeros(mesh.n_elements, dtype=bool)
        labels = self.entities[-1].labels if mesh.orientations is None else vertex_labels(mesh)
        vertices = labels.reshape(mesh.n_elements, -1)
        return np.asarray(np.isin(vertices, vertices[self.owners != self.world.rank]).any(axis=1))

    def _width(self, axis: int) -> Floats:
        """Element widths as a coefficient: a single number if the whole mesh has just one."""
        widths = self.box_widths[:, axis]
        if (widths == widths[0]).all():
            return np.asarray(widths[0])
        return widths[self.elements].reshape(-1, *[1] * self.dimension)


def _per_direction(operator: object, dimension: int) -> tuple[SBPOperator, ...]:
    operators = tuple(operator) if isinstance(operator, list | tuple) else (operator,) * dimension
    if len(operators) != dimension:
        raise ValueError(
            f"operator must be one operator or one per direction ({dimension}), "
            f"got {len(operators)}"
        )
    checked = []
    for one in operators:
        if not isinstance(one, SBPOperator):
            raise TypeError(f"operator must be an SBPOperator, as sbp_operator gives, got {one!r}")
        checked.append(one)
    return tuple(checked)
