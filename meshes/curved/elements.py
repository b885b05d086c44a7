"""`Elements`: a list of curved elements, before anything is known of their neighbours."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.meshes.curved import polynomials

Scalar = TypeVar("Scalar", bound=np.generic)


@dataclasses.dataclass(frozen=True)
class Elements:
    """Each element is the multilinear map of its corners plus, if it is curved, a polynomial.

    Attributes:
        points: [vertex, coordinate].
        vertices: [element, end of axis 0, ..., end of the last axis], rows of `points`.
        bulges: a table of `polynomials` that vanish at the corners.
        bulge_rows: [element], its row of `bulges`, or −1.
        face_sides: [element, axis, end], the number of the face's name, or −1.
        origins: [element], the caller's number for it, which its parts inherit.
    """

    points: Floats
    vertices: Ints
    bulges: Floats
    bulge_rows: Ints
    face_sides: Ints
    origins: Ints

    @classmethod
    def straight(cls, points: Floats, vertices: Ints) -> Self:
        """Multilinear elements whose faces have no names."""
        n, d = len(vertices), points.shape[1]
        bulges = np.empty((0, *[2] * d, d))
        return cls(points, vertices, bulges, np.full(n, -1), np.full((n, d, 2), -1), np.arange(n))

    @classmethod
    def from_samples(cls, samples: Floats, axes: Sequence[Floats]) -> Self:
        """Unconnected elements through `samples[element, i, ..., coordinate]`, which lie at the
        reference positions `axes[0][i]` and so on."""
        n, d = len(samples), len(axes)
        matrices = [np.asarray(np.linalg.inv(polynomials.basis(len(xi), xi)), float) for xi in axes]
        nodes = polynomials.transform(samples, matrices)
        points = polynomials.resample(nodes, [2] * d).reshape(-1, d)
        return cls.straight(points, np.arange(len(points)).reshape(n, *[2] * d)).curved(
            np.arange(n), nodes
        )

    def curved(self, which: Ints, nodes: Floats) -> Self:
        """A copy in which the elements `which` are the table of polynomials `nodes`."""
        bulges = nodes - polynomials.resample(self.corners[which], nodes.shape[1:-1])
        rows = np.full(len(self), -1)
        rows[which] = np.arange(len(which))
        return dataclasses.replace(self, bulges=bulges, bulge_rows=rows)

    def __len__(self) -> int:
        return len(self.vertices)

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @functools.cached_property
    def corners(self) -> Floats:
        """[element, end of axis 0, ..., coordinate]."""
        return self.points[self.vertices]

    def positions(
        self, which: Ints, reference: Sequence[Floats], derivative: int | None = None
    ) -> Floats:
        """[..., coordinate]: the maps, or their slopes along the axis `derivative`."""
        result = polynomials.evaluate(self.corners, which, reference, derivative)
        rows = self.bulge_rows[which]
        if (rows >= 0).any():
            result += polynomials.evaluate(self.bulges, rows, reference, derivative)
        return result

    def jacobians(self, which: Ints, reference: Sequence[Floats]) -> Floats:
        """[..., i, k]: ∂x_i/∂ξ_k."""
        return np.stack([self.positions(which, reference, k) for k in range(self.dimension)], -1)

    def on_grid(self, which: Ints, xi: Floats, derivative: int | None = None) -> Floats:
        """`positions` on the tensor grid that has the points `xi` along every axis."""
        column = which.reshape(-1, *[1] * self.dimension)
        return self.positions(column, polynomials.grid([xi] * self.dimension), derivative)

    def nodes(self, which: Ints) -> Floats:
        """The whole maps, as a table of `polynomials`."""
        axes = [polynomials.nodes(count) for count in self.bulges.shape[1:-1]]
        return self.positions(which.reshape(-1, *[1] * self.dimension), polynomials.grid(axes))

    def centres(self) -> Floats:
        """[element, coordinate]: the images of the reference element's centre."""
        return self.positions(np.arange(len(self)), [np.array(0.5)] * self.dimension)

    def take(self, which: Ints | Bools) -> Self:
        """Some of the elements, or all in another order."""
        rows = self.bulge_rows[which]
        is_curved = rows >= 0
        return dataclasses.replace(
            self,
            vertices=self.vertices[which],
            bulges=self.bulges[rows[is_curved]],
            bulge_rows=np.where(is_curved, np.cumsum(is_curved) - 1, -1),
            face_sides=self.face_sides[which],
            origins=self.origins[which],
        )

    def turned(self, turns: Ints) -> Self:
        """A copy whose axis k runs along (+) or against (−) the present axis m, where
        `turns[element, k]` is ±(m + 1)."""
        d = self.dimension
        changed = np.flatnonzero((turns != np.arange(1, d + 1)).any(axis=1))
        if not len(changed):
            return self
        counts = np.array(self.bulges.shape[1:-1])
        if (counts[np.abs(turns[self.bulge_rows >= 0]) - 1] != counts).any():
            counts[:] = counts.max()
        bulges = polynomials.resample(self.bulges, counts.tolist()).copy()
        vertices, sides = self.vertices.copy(), self.face_sides.copy()
        kinds = label_rows(turns[changed])
        for kind in range(kinds.max() + 1):
            which = changed[kinds == kind]
            turn, rows = turns[which[0]], self.bulge_rows[which]
            vertices[which] = _turn(vertices[which], turn)
            if len(rows := rows[rows >= 0]):
                bulges[rows] = _turn(bulges[rows], turn)
            moved = sides[which][:, np.abs(turn) - 1]
            sides[which] = np.where(turn[:, None] < 0, moved[..., ::-1], moved)
        return dataclasses.replace(self, vertices=vertices, bulges=bulges, face_sides=sides)

    def halved(self) -> Self:
        """Every element split in two along each axis, with the same geometry."""
        n, d = len(self), self.dimension
        # A new vertex is known by the old ones whose middle it is.
        choices = itertools.product([[0, 0], [0, 1], [1, 1]], repeat=d)
        parents = np.stack([_block(self.vertices, c).reshape(n, -1) for c in choices], axis=1)
        labels = label_rows(np.sort(parents.reshape(-1, 2**d), axis=1)).reshape(n, *[3] * d)
        points = np.empty((labels.max() + 1, d))
        points[labels] = self.on_grid(np.arange(n), np.array([0, 0.5, 1]))
        curved = np.flatnonzero(self.bulge_rows >= 0)
        column = curved.reshape(-1, *[1] * d)
        own_nodes = [polynomials.nodes(count) for count in self.bulges.shape[1:-1]]
        vertices, sides, nodes = [], [], []
        for halves in itertools.product((0, 1), repeat=d):
            vertices.append(_block(labels, np.add.outer(halves, (0, 1)).tolist()))
            sides.append(np.where(np.array(halves)[:, None] == (0, 1), self.face_sides, -1))
            axes = [(half + xi) / 2 for half, xi in zip(halves, own_nodes, strict=True)]
            nodes.append(self.positions(column, polynomials.grid(axes)))
        children = dataclasses.replace(
            self.straight(points, np.concatenate(vertices)),
            face_sides=np.concatenate(sides),
            origins=np.tile(self.origins, 2**d),
        )
        which = (n * np.arange(2**d)[:, None] + curved).ravel()
        return children.curved(which, np.concatenate(nodes))


def _block(array: Ints, choices: Sequence[Sequence[int]]) -> Ints:
    for axis, choice in enumerate(choices, start=1):
        array = array.take(choice, axis)
    return array


def _turn(array: NDArray[Scalar], turn: Ints) -> NDArray[Scalar]:
    moved = np.moveaxis(array, np.abs(turn).tolist(), range(1, len(turn) + 1))
    return np.flip(moved, tuple(k + 1 for k in range(len(turn)) if turn[k] < 0))


def label_rows(rows: Ints) -> Ints:
    """A number for each row, from 0 up, that equal rows share."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    labels = np.zeros(len(rows), np.int64)
    labels[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return labels


def by_face(array: NDArray[Scalar], dimension: int) -> NDArray[Scalar]:
    """From [element, end of axis 0, ..., *rest] to [face, corner of the face, *rest].

    Faces are numbered as the flattened [element, axis, end].
    """
    faces = [array.take(end, axis + 1) for axis in range(dimension) for end in (0, 1)]
    return np.stack(faces, axis=1).reshape(-1, 2 ** (dimension - 1), *array.shape[dimension + 1 :])


def face_points(elements: Elements, faces: Ints, along: Sequence[float]) -> Floats:
    """[face, point, coordinate]: a tensor grid on each face, in the order of `by_face`."""
    d = elements.dimension
    result = np.empty((len(faces), len(along) ** (d - 1), d))
    owners, kinds = np.divmod(faces, 2 * d)
    for axis, end in np.ndindex(d, 2):
        chosen = kinds == 2 * axis + end
        axes = [np.array([end] if k == axis else along, float) for k in range(d)]
        values = elements.positions(owners[chosen].reshape(-1, *[1] * d), polynomials.grid(axes))
        result[chosen] = values.reshape(-1, *result.shape[1:])
    return result


def determinants(matrices: Floats) -> Floats:
    """Of [..., d, d]. For d ≤ 3 this is many times faster than LAPACK."""
    return np.asarray((_cofactor_row(matrices, 0) * matrices[..., 0]).sum(axis=-1))


def adjugates(matrices: Floats) -> Floats:
    """The inverses of [..., d, d], times the determinants."""
    return np.stack([_cofactor_row(matrices, k) for k in range(matrices.shape[-1])], axis=-2)


def _cofactor_row(matrices: Floats, k: int) -> Floats:
    d = matrices.shape[-1]
    if d == 3:
        return np.asarray(np.cross(matrices[..., (k + 1) % 3], matrices[..., (k + 2) % 3]), float)
    if d == 2:
        return np.asarray(matrices[..., ::-1, 1 - k] * ((-1.0, 1.0) if k else (1.0, -1.0)))
    return np.ones_like(matrices[..., 0])
