"""Fields at one time, element by element: what files hold and pictures are made from."""

import abc
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.core.world import SERIAL, World
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.schemes.semidiscretization import Semidiscretization

_CHUNK = 2**18  # values that are handled at a time


class Nodes(NamedTuple):
    """What interpolation needs to know of an operator."""

    nodes: Floats
    degree: int
    points: int


class Maps(Protocol):
    """The part of `Mesh` that tells the shapes of curved elements."""

    def map_points(self, elements: Ints, reference: Sequence[Floats]) -> tuple[Floats, ...]: ...

    def locate(
        self, points: ArrayLike, name: str = ..., *, strict: bool = ...
    ) -> tuple[Ints, Ints, Floats]: ...


class Geometry(NamedTuple):
    """Where the elements are: their bounding boxes, and their maps unless they fill those.
    `periods` and `regions` are as in `Mesh`."""

    lower: Floats
    upper: Floats
    maps: Maps | None = None
    periods: Floats | None = None
    regions: Mapping[str, Ints] = {}

    @classmethod
    def of(cls, mesh: Mesh) -> "Geometry":
        maps = None if mesh.is_box.all() else mesh
        return cls(mesh.element_lower, mesh.element_upper, maps, mesh.periods, mesh.regions)

    def has_boxes_of(self, other: "Geometry") -> bool:
        return np.array_equal(self.lower, other.lower) and np.array_equal(self.upper, other.upper)

    def points(self, elements: Ints, reference: Sequence[Floats]) -> list[Floats]:
        """The coordinates of a grid of `reference` positions in each element. They broadcast to
        [element, position, ...]; in boxes each varies along its own axis only."""
        rows, *grid = np.ix_(elements, *(np.arange(len(one)) for one in reference))
        xi = [one[index] for one, index in zip(reference, grid, strict=True)]
        if self.maps is not None:
            return list(np.broadcast_arrays(*self.maps.map_points(rows, xi), rows, *xi)[: len(xi)])
        ends = [(self.lower[rows, axis], self.upper[rows, axis]) for axis in range(len(xi))]
        return [np.where(s == 1, b, a + s * (b - a)) for s, (a, b) in zip(xi, ends, strict=True)]


def vectors(fields: Sequence[str], omitted: Sequence[str] = ()) -> dict[str, list[str]]:
    """The components of each vector that `fields` holds whole: Ex and Ey under the name E."""
    found: dict[str, list[str]] = {}
    for name in (*fields, *omitted):
        if len(name) > 1 and name[-1] in "xyz":
            found.setdefault(name[:-1], []).append(name)
    return {
        name: parts
        for name, parts in found.items()
        # Bz or rho_vx may stand alone, but "density" and "flux" are no components.
        if set(parts) <= set(fields) and (len(parts) > 1 or len(name.rpartition("_")[2]) == 1)
    }


def field_names(name: str, given: object) -> tuple[str, ...] | None:
    """One name or several as a tuple; None stands for all."""
    if given is None:
        return None
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(one, str) for one in names):
        raise TypeError(f"{name} must be a name or a list of names, got {given!r}")
    if not names:
        raise ValueError(f"{name} must hold at least one name, got {given!r}")
    return tuple(names)


def chosen_fields(names: Sequence[str] | None, known: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(checks.choice("field", name, known) for name in names or known))


def element_chunks(elements: range, values_per_element: int) -> Iterator[range]:
    step = max(1, _CHUNK // values_per_element)
    return (elements[start : start + step] for start in range(0, len(elements), step))


class Snapshot(abc.ABC):
    """Nodal values in the mesh's order of elements. Each rank holds those that `is_own`."""

    t: float | None
    fields: tuple[str, ...]
    geometry: Geometry
    nodes: Sequence[Nodes]
    is_own: Bools
    world: World = SERIAL
    omitted: Sequence[str] = ()  # the equation's other fields
    is_complex = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(one.points for one in self.nodes)

    def coordinates(self, elements: range) -> list[Floats]:
        """Of the nodes, in any rank's elements. They broadcast to [element, node, ...]."""
        numbers = np.arange(elements.start, elements.stop)
        return self.geometry.points(numbers, [one.nodes for one in self.nodes])

    @abc.abstractmethod
    def nodal_values(self, fields: Sequence[str], elements: Ints) -> Floats:
        """[field, element, node, ...] for a few of the own elements, in increasing order. If the
        fields are complex, their real parts are followed by as many imaginary parts."""


class StateSnapshot(Snapshot):
    def __init__(self, semi: Semidiscretization, u: Floats, t: float | None) -> None:
        layout = self._layout = semi.scheme.layout
        self.t, self.fields, self._u = t, semi.fields, u
        self.semi, self.geometry = semi, Geometry.of(semi.mesh)
        self.nodes = [Nodes(one.nodes, one.degree, one.points) for one in semi.operators]
        self.world, self.is_complex = layout.world, semi.scheme.is_complex
        self.is_own = layout.slots >= 0
        self._point_values = semi.scheme.point_values

    def nodal_values(self, fields: Sequence[str], elements: Ints) -> Floats:
        # The kernel works on whole blocks, over which the elements lie scattered.
        layout, evaluate = self._layout, self._point_values
        blocks, lanes = np.divmod(layout.slots[elements], layout.lanes)
        needed, place = np.unique(blocks, return_inverse=True)
        outputs = [self.fields.index(name) for name in fields]
        outputs += [len(self.fields) + output for output in outputs] * self.is_complex
        result = np.empty((len(outputs), len(elements), *self.shape))
        for part in element_chunks(range(len(needed)), math.prod(evaluate.block_shape)):
            numbers = needed[part.start : part.stop]
            buffer = np.empty((len(part), *evaluate.block_shape))
            starts = np.flatnonzero(np.diff(numbers, prepend=-2) > 1).tolist()
            for start, stop in zip(starts, [*starts[1:], len(part)], strict=True):
                run = range(int(numbers[start]), int(numbers[stop - 1]) + 1)
                evaluate.fill(buffer[start:], self._u, run, self.t or 0.0)
            here = np.flatnonzero((place >= part.start) & (place < part.stop))
            for row, output in zip(result, outputs, strict=True):
                values = buffer[:, output]
                row[here] = values[place[here] - part.start, ..., lanes[here]]
        return result
