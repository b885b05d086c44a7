"""Functions of an operator that is a sum of 1D ones on a box, through their eigenvectors.

This is the fast diagonalisation of Lynch, Rice and Thomas, Numer. Math. 6 (1964).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.meshes.tree.tree_mesh import TreeMesh
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout, aligned_zeros

_LONGEST_AXIS = 3000  # nodes; the eigenvectors take seconds from here on
_WORTH_FOLDING = 64  # nodes


class Axis(NamedTuple):
    """One direction of a box.

    Attributes:
        cells: the row of elements that each slot lies in.
        numbers: [row, node], which counts from 0, or is −1 where the value is held at zero.
        masses: [row, node].
        terms: the operator in each row is the sum of `coefficient[row] * matrix`.
    """

    cells: Ints
    numbers: Ints
    masses: Floats
    terms: list[tuple[Floats, Floats]]

    def assembled(self) -> tuple[Floats, Floats]:
        """The stiffness matrix and the diagonal mass."""
        size = self.numbers.max() + 2  # The last place collects the entries numbered −1.
        stiffness, mass = np.zeros((size, size)), np.zeros(size)
        np.add.at(mass, self.numbers, self.masses)
        for coefficient, matrix in self.terms:
            blocks = -(coefficient[:, None] * self.masses)[:, :, None] * matrix
            np.add.at(stiffness, (self.numbers[:, :, None], self.numbers[:, None]), blocks)
        return stiffness[:-1, :-1], mass[:-1]


class Box(NamedTuple):
    layout: Layout
    axes: list[Axis]

    @property
    def shape(self) -> list[int]:
        return [int(axis.numbers.max()) + 1 for axis in self.axes]


def separated(layout: Layout, component: Component, node: Node) -> Box | None:
    """`node`, an expression in `component` alone, as a sum over the directions, if it is one."""
    is_plain = component.shared and component.kinds == layout.nodal and not component.weight.ndim
    if layout.world.size > 1 or not is_plain or not isinstance(layout.mesh, TreeMesh):
        return None
    axes = [_axis(layout, component, direction) for direction in range(layout.dimension)]
    mesh, box = layout.mesh, Box(layout, axes)
    is_full = math.prod(len(axis.numbers) for axis in axes) == mesh.n_elements
    if not is_full or len(mesh.hanging) or _has_gaps(layout):
        return None
    for term in node.terms if isinstance(node, ex.Sum) else (node,):
        if not isinstance(term, ex.Map) or not isinstance(term.argument, ex.Unknown):
            return None
        directions = [direction for direction, factors in enumerate(term.factors) if factors]
        if len(directions) != 1 or ex.varies_in_elements(term.coefficient):
            return None
        axis, values = axes[directions[0]], np.broadcast_to(term.coefficient.ravel(), layout.count)
        by_row = np.empty(len(axis.numbers))
        by_row[axis.cells] = values
        if not np.array_equal(by_row[axis.cells], values):
            return None
        axis.terms.append((by_row, layout.lines[directions[0]].matrix(term.factors[directions[0]])))
    return box if min(box.shape) > 0 and max(box.shape) <= _LONGEST_AXIS else None


def _has_gaps(layout: Layout) -> bool:
    mesh = layout.mesh
    volume = math.prod(high - low for low, high in zip(mesh.lower, mesh.upper, strict=True))
    return not math.isclose(mesh.element_widths.prod(axis=1).sum(), volume, rel_tol=1e-12)


def _axis(layout: Layout, component: Component, direction: int) -> Axis:
    mesh, operator = layout.mesh, layout.operators[direction]
    lower = mesh.element_lower[layout.elements, direction]
    _, first, cells = np.unique(lower, return_index=True, return_inverse=True)
    intervals = operator.points - 1
    numbers = np.add.outer(np.arange(len(first)) * intervals, np.arange(operator.points))
    if mesh.periodic[direction]:
        numbers[-1, -1] = 0
    if f"{'xyz'[direction]}_neg" in component.essential:
        numbers -= 1
    if f"{'xyz'[direction]}_pos" in component.essential:
        numbers[-1, -1] = -1
    widths = mesh.element_widths[layout.elements[first], direction]
    return Axis(cells, numbers, np.outer(widths, operator.weights), [])


class _Modes:
    """The eigenvectors of one direction. A mirror symmetry splits them into even and odd ones,
    which halves the work, and the halves may be symmetric again."""

    def __init__(self, stiffness: Floats, mass: Floats) -> None:
        self._halves: tuple[_Modes, _Modes] | None = None
        # On a periodic axis the first node is its own mirror image.
        for self._fixed in (0, 1) if len(mass) >= _WORTH_FOLDING else ():
            mirror = np.roll(np.arange(len(mass))[::-1], self._fixed)
            if _agree(mass[mirror], mass) and _agree(stiffness[mirror][:, mirror], stiffness):
                even, odd = self._fold(stiffness)
                even_mass = self._fold(mass)[0]
                odd_mass = even_mass[self._fixed :][: len(odd)]
                self._halves = (
                    _Modes(self._fold(even.T)[0], even_mass),
                    _Modes(self._fold(odd.T)[1], odd_mass),
                )
                self.values: Floats = np.concatenate([half.values for half in self._halves])
                return
        scale = mass**-0.5
        values, vectors = np.linalg.eigh(scale[:, None] * (stiffness + stiffness.T) / 2 * scale)
        self.values, self._vectors = np.maximum(values, 0), scale[:, None] * vectors

    def analyse(self, nodal: Floats, modal: Floats) -> None:
        """From `nodal[node, rest]`, weighted by the mass, to `modal[rest, mode]`."""
        if self._halves is None:
            np.matmul(nodal.T, self._vectors, out=modal)
            return
        even, odd = self._fold(nodal)
        self._halves[0].analyse(even, modal[:, : len(even)])
        self._halves[1].analyse(odd, modal[:, len(even) :])

    def synthesise(self, modal: Floats, nodal: Floats) -> None:
        """From `modal[rest, mode]` to `nodal[node, rest]`."""
        if self._halves is None:
            np.matmul(self._vectors, modal.T, out=nodal)
            return
        left, right = self._sides(nodal)
        count, odd = len(nodal) - len(left), np.empty(left.shape)
        self._halves[0].synthesise(modal[:, :count], nodal[:count])
        self._halves[1].synthesise(modal[:, count:], odd)
        np.subtract(left, odd, out=right)
        left += odd

    def _sides(self, nodal: Floats) -> tuple[Floats, Floats]:
        pairs = (len(nodal) - self._fixed) // 2
        return nodal[self._fixed : self._fixed + pairs], nodal[: -pairs - 1 : -1]

    def _fold(self, nodal: Floats) -> tuple[Floats, Floats]:
        left, right = self._sides(nodal)
        even = nodal[: len(nodal) - len(left)].copy()
        even[self._fixed : self._fixed + len(left)] += right
        return even, left - right


def _agree(one: Floats, other: Floats) -> bool:
    return bool(np.abs(one - other).max() <= 4e-15 * np.abs(other).max())


class Diagonalisation:
    """Attributes:
    squared_frequencies: minus the operator's eigenvalues.
    """

    def __init__(self, box: Box) -> None:
        layout, self._shape = box.layout, box.shape
        matrices = [axis.assembled() for axis in box.axes]
        self._modes = [_Modes(*pair) for pair in matrices]
        self._mass = functools.reduce(np.multiply.outer, (mass for _, mass in matrices)).ravel()
        values = functools.reduce(np.add.outer, (modes.values for modes in self._modes))
        self.squared_frequencies: Floats = values.ravel()

        # Entries that are held at zero, padding too, read the zero at the end of the buffers.
        size, shape = len(self._mass), (layout.count, *layout.shape(layout.nodal))
        numbers = [
            np.expand_dims(
                axis.numbers[axis.cells], [1 + k for k in range(len(box.axes)) if k != i]
            )
            for i, axis in enumerate(box.axes)
        ]
        places = np.ravel_multi_index(numbers, self._shape, mode="clip")
        places[np.min(np.broadcast_arrays(*numbers), axis=0) < 0] = size
        slots, nodes = np.indices((shape[0], math.prod(shape[1:])))
        self._spread = np.full(layout.blocks * layout.lanes * math.prod(shape[1:]), size)
        self._spread[layout.index(layout.nodal, slots, nodes).ravel()] = places.ravel()
        gather = np.empty(size + 1, np.int64)
        gather[self._spread] = np.arange(len(self._spread))
        self._gather, self._buffers = gather[:-1], [aligned_zeros(size + 1) for _ in range(2)]

    def multiply(self, values: Floats, gains: Floats) -> None:
        """Multiply each mode of a component by its gain, in place."""
        here, there = (buffer[:-1] for buffer in self._buffers)
        values.take(self._gather, out=here, mode="clip")
        here *= self._mass
        # Each product moves the first axis to the end, so all of them work on whole rows.
        for size, modes in zip(self._shape, self._modes, strict=True):
            modes.analyse(here.reshape(size, -1), there.reshape(-1, size))
            here, there = there, here
        here *= gains
        for size, modes in zip(self._shape[::-1], self._modes[::-1], strict=True):
            modes.synthesise(here.reshape(-1, size), there.reshape(size, -1))
            here, there = there, here
        self._buffers[0].take(self._spread, out=values, mode="clip")
