"""The kinds of cell in mesh files: their nodes, and the quadrilaterals or hexahedra they become."""

import functools
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.meshes.curved import polynomials


class Family(NamedTuple):
    """A reference cell. Each word of the strings lists the digits of one corner, edge or facet.

    `simplex` is the number of leading coordinates whose sum is at most 1. The edges and facets
    are in the order of Gmsh's nodes.
    """

    corners: str
    edges: str
    facets: str
    simplex: int


FAMILIES = {
    "vertex": Family("0", "", "", 0),
    "line": Family("0 1", "", "0 1", 0),
    "triangle": Family("00 10 01", "01 12 20", "01 12 20", 2),
    "quad": Family("00 10 11 01", "01 12 23 30", "01 12 23 30", 0),
    "tetra": Family("000 100 010 001", "01 12 20 30 32 31", "021 013 032 312", 3),
    "wedge": Family(
        "000 100 010 001 101 011", "01 02 03 12 14 25 34 35 45", "021 345 0143 0352 1254", 2
    ),
    "hexahedron": Family(
        "000 100 110 010 001 101 111 011",
        "01 03 04 12 15 23 26 37 45 47 56 67",
        "0321 0154 0473 1265 2376 4567",
        0,
    ),
}

# The corners between which each further node lies, for the quadratic cells that Abaqus and
# meshio order differently from Gmsh, or that lack their inner nodes.
_HEXAHEDRON_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37"
_MIDPOINTS = {
    "quad8": "01 12 23 30",
    "tetra10": "01 12 20 03 13 23",
    "wedge15": "01 12 20 34 45 53 03 14 25",
    "hexahedron20": _HEXAHEDRON_EDGES,
    "hexahedron27": _HEXAHEDRON_EDGES + " 0473 1265 0154 2376 0321 4567 01234567",
}


def digits(words: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in words.split()]


class Cell:
    """A kind of cell, by meshio's name for it, such as "triangle6"."""

    def __init__(self, name: str) -> None:
        self.name, self.family = name, re.sub(r"\d", "", name)
        if self.family not in FAMILIES or (self.family == "wedge" and int(name[5:] or 0) > 18):
            raise ValueError(
                f"cells of the kind {name!r} cannot be split into hexahedra; use hexahedra, "
                "tetrahedra, or prisms of order 1 or 2"
            )
        family = FAMILIES[self.family]
        self.corners = np.array(digits(family.corners), float)
        self.facets = digits(family.facets)
        self.dimension = self.corners.shape[1] if self.facets else 0
        self.is_simplicial = family.simplex > 0
        self.node_count = int(name.removeprefix(self.family) or len(self.corners))

    @functools.cached_property
    def order(self) -> int:
        if self.name in _MIDPOINTS:
            return 2
        return next(p for p in range(1, 11) if len(self._exponents(p)) == self.node_count)

    def _exponents(self, order: int) -> Ints:
        powers = np.array(list(itertools.product(range(order + 1), repeat=self.dimension)))
        simplex = FAMILIES[self.family].simplex
        degrees = np.column_stack([powers[:, :simplex].sum(axis=1), powers[:, simplex:]])
        kept = degrees[:, 0] <= order
        if self.name in ("quad8", "wedge15", "hexahedron20"):
            kept &= (degrees == 2).sum(axis=1) <= 1
        return powers[kept]

    @functools.cached_property
    def nodes(self) -> Floats:
        """[node, axis]: the reference positions."""
        if self.name not in _MIDPOINTS:
            return _gmsh_nodes(self.family, self.corners, self.order)
        middles = [self.corners[around].mean(axis=0) for around in digits(_MIDPOINTS[self.name])]
        return np.vstack([self.corners, middles])

    def parts(self, split: bool) -> list[tuple[list[list[int]], Ints]]:
        """The elements that the cell becomes: itself, or with `split` one at each corner.

        For each: the cell's corners between which each of its own lies, and [axis, end], the
        facet that holds its face, or −1.
        """
        d, result = self.dimension, []
        facets = [set(facet) for facet in self.facets]
        ends = list(itertools.product((0, 1), repeat=d))
        if not split:
            on = [
                [set(np.flatnonzero(along == end).tolist()) for end in (0, 1)]
                for along in self.corners.T
            ]
            corners = [[self.corners.tolist().index(list(end))] for end in ends]
            return [(corners, np.array([[facets.index(face) for face in pair] for pair in on]))]
        whole = set(range(len(self.corners)))
        for corner in sorted(whole):
            around = [k for k, facet in enumerate(facets) if corner in facet]
            held = [[facets[k] for k, end in zip(around, e, strict=True) if not end] for e in ends]
            corners = [sorted(whole.intersection(*sets)) for sets in held]
            result.append((corners, np.column_stack([around, np.full(d, -1)])))
        return result

    def interpolation(self, part: Sequence[Sequence[int]], count: int) -> Floats:
        """[..., node]: from the cell's nodes to a table of `polynomials` for one of its parts."""
        d = self.dimension
        corners = np.array([self.corners[list(around)].mean(axis=0) for around in part])
        targets = polynomials.resample(corners.reshape(1, *[2] * d, d), [count] * d)
        matrix = np.linalg.solve(self._basis(self.nodes).T, self._basis(targets.reshape(-1, d)).T)
        return np.asarray(matrix.T, float).reshape(*[count] * d, -1)

    def _basis(self, points: Floats) -> Floats:
        values = chebvander(2 * points - 1, self.order)
        return np.asarray(values[:, range(self.dimension), self._exponents(self.order)].prod(-1))


def _gmsh_nodes(family: str, corners: Floats, order: int) -> Floats:
    """Corners, then the inner nodes of the edges, of the facets and of the cell itself."""
    if order == 0:
        return corners[:1]
    parts = [corners]
    parts += [_inner("line", corners[edge], order) for edge in digits(FAMILIES[family].edges)]
    if family in ("tetra", "wedge", "hexahedron"):
        for facet in digits(FAMILIES[family].facets):
            parts.append(_inner("triangle" if len(facet) == 3 else "quad", corners[facet], order))
    return np.vstack([*parts, _inner(family, corners, order)])


def _inner(family: str, corners: Floats, order: int) -> Floats:
    """The nodes inside a cell, which are those of a smaller one of its kind."""
    if family == "line":
        return np.linspace(corners[0], corners[1], order + 1)[1:-1]
    lost = FAMILIES[family].simplex + 1 if FAMILIES[family].simplex else 2
    if order < lost:
        return corners[:0]
    centre = corners.mean(axis=0)
    return _gmsh_nodes(family, centre + (corners - centre) * (order - lost) / order, order - lost)


@dataclass
class Contents:
    """What a mesh file holds. Cells are numbered from 0, through all blocks in turn.

    Attributes:
        points: [node, coordinate].
        blocks: each kind of cell with its nodes, [cell, node].
        label: what messages call a cell.
        groups: (name, cells), regions and boundaries. Where boundaries overlap, the last counts.
        facet_groups: (name, [row, (cell, facet)]), further boundaries, which override those.
        node_groups: sets of nodes, which name the boundary faces that nothing else does.
        translations: the shifts between periodic sides.
    """

    points: Floats
    blocks: list[tuple[Cell, Ints]]
    label: Callable[[int], str]
    groups: list[tuple[str, Ints]]
    facet_groups: Sequence[tuple[str, Ints]] = ()
    node_groups: Mapping[str, Ints] = field(default_factory=dict)
    translations: Sequence[Floats] = ()
