"""Fields at one time, element by element: what files hold and pictures are made from."""

import abc
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.world import SERIAL, World
from sbpfdec.schemes.semidiscretization import Semidiscretization

_CHUNK = 2**18  # values that are handled at a time


class Nodes(NamedTuple):
    """What interpolation needs to know of an operator."""

    nodes: Floats
    degree: int
    points: int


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
    """Nodal values in the mesh's order of elements. Each rank holds those in `own`."""

    t: float | None
    fields: tuple[str, ...]
    element_lower: Floats
    element_upper: Floats
    nodes: Sequence[Nodes]
    own: range
    world: World = SERIAL
    omitted: Sequence[str] = ()  # the equation's other fields

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(one.points for one in self.nodes)

    @abc.abstractmethod
    def nodal_values(self, fields: Sequence[str], elements: Ints) -> Floats:
        """[field, element, node, ...] for a chunk's worth of own elements, in increasing order."""


class StateSnapshot(Snapshot):
    def __init__(self, semi: Semidiscretization, u: Floats, t: float | None) -> None:
        layout = self._layout = semi.scheme.layout
        self.t, self.fields, self._u = t, semi.fields, u
        self.element_lower, self.element_upper = semi.mesh.element_lower, semi.mesh.element_upper
        self.nodes = [Nodes(one.nodes, one.degree, one.points) for one in semi.operators]
        self.world = layout.world
        self.own = range(*layout.partition[layout.world.rank : layout.world.rank + 2].tolist())
        self._point_values = semi.scheme.point_values

    def nodal_values(self, fields: Sequence[str], elements: Ints) -> Floats:
        # The kernel works on whole blocks, over which the elements lie scattered.
        layout, evaluate = self._layout, self._point_values
        blocks, lanes = np.divmod(layout.slots[elements], layout.lanes)
        needed, place = np.unique(blocks, return_inverse=True)
        result = np.empty((len(fields), len(elements), *self.shape))
        for part in element_chunks(range(len(needed)), math.prod(evaluate.block_shape)):
            numbers = needed[part.start : part.stop]
            buffer = np.empty((len(part), *evaluate.block_shape))
            starts = np.flatnonzero(np.diff(numbers, prepend=-2) > 1).tolist()
            for start, stop in zip(starts, [*starts[1:], len(part)], strict=True):
                run = range(int(numbers[start]), int(numbers[stop - 1]) + 1)
                evaluate.fill(buffer[start:], self._u, run, self.t or 0.0)
            here = np.flatnonzero((place >= part.start) & (place < part.stop))
            for row, name in zip(result, fields, strict=True):
                values = buffer[:, self.fields.index(name)]
                row[here] = values[place[here] - part.start, ..., lanes[here]]
        return result
