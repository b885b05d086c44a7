"""`Domain`: the box or lattice cell that is to be meshed."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from sbpfdec.core import arguments, checks
from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.meshes.mesh import SIDES

# Surfaces closer than this, relative to the domain, touch.
_TOUCHING = 1e-8


@dataclasses.dataclass(frozen=True)
class Domain:
    """The points `u @ basis` for u in `box`.

    Attributes:
        box, inner: [lower or upper, direction], the whole and the part within the frame.
        basis: unit vectors as rows; the identity unless the lattice is oblique.
    """

    box: Floats
    inner: Floats
    periodic: Bools
    basis: Floats

    @classmethod
    def checked(
        cls, lower: object, upper: object, periodic: object, frame: object, lattice: object
    ) -> Self:
        """From the arguments of `fitted_mesh`."""
        box = np.array(
            arguments.corners(arguments.point("lower", lower), arguments.point("upper", upper))
        )
        d = box.shape[1]
        joined = np.array(arguments.per_direction("periodic", periodic, d, checks.flag))
        vectors = _lattice(lattice, d)
        lengths = np.linalg.norm(vectors, axis=1)
        box, basis = box * lengths, vectors / lengths[:, None]
        inner = box + _thicknesses(frame, joined) * [[1], [-1]]
        if (inner[0] >= inner[1]).any():
            raise ValueError(f"frame must leave room between opposite sides, got {frame!r}")
        domain = cls(box, inner, joined, basis)
        if domain.is_oblique and (inner != box)[:, :2].any():
            raise ValueError(f"frame must be 0 in the plane of an oblique lattice, got {frame!r}")
        return domain

    @property
    def dimension(self) -> int:
        return len(self.basis)

    @property
    def is_oblique(self) -> bool:
        return bool((self.basis != np.eye(self.dimension)).any())

    @property
    def tolerance(self) -> float:
        return float(max(_TOUCHING * np.ptp(self.box, axis=0).max(), 1e-13 * abs(self.box).max()))

    @property
    def periods(self) -> Floats:
        """As `Mesh.periods`."""
        return np.asarray((np.ptp(self.box, axis=0) * self.periodic)[:, None] * self.basis)

    @property
    def bounds(self) -> Floats:
        """The bounding box."""
        reaches = self.box[:, :, None] * self.basis
        return np.array([reaches.min(axis=0).sum(axis=0), reaches.max(axis=0).sum(axis=0)])

    def local(self, x: Floats) -> Floats:
        """u for the points x, both as [coordinate, point]."""
        return np.asarray(np.linalg.solve(self.basis.T, x)) if self.is_oblique else x

    def holds(self, box: Floats, x: Floats, margin: float = 0.0) -> Bools:
        """Whether each of the points [coordinate, point] is within `margin` of `box`."""
        u = self.local(x).T
        return np.asarray(((u >= box[0] - margin) & (u <= box[1] + margin)).all(axis=1))

    def section(self, axes: Sequence[int]) -> Self:
        """The domain in some of its directions."""
        return dataclasses.replace(
            self,
            box=self.box[:, axes],
            inner=self.inner[:, axes],
            periodic=self.periodic[list(axes)],
            basis=self.basis[np.ix_(axes, axes)],
        )


def _lattice(lattice: object, d: int) -> Floats:
    vectors = np.eye(d)
    if lattice is None:
        return vectors
    given = arguments.real_array("lattice", lattice)
    if given.shape not in ((d, d), (2, 2)) or len(given) > d:
        raise ValueError(f"lattice must have {d} vectors of {d} coordinates, got {lattice!r}")
    vectors[: len(given), : len(given)] = given
    if abs(np.linalg.det(vectors)) <= 1e-6 * np.linalg.norm(vectors, axis=1).prod():
        raise ValueError(f"lattice must have independent vectors, got {lattice!r}")
    if d == 3 and (vectors[:2, 2].any() or vectors[2, :2].any() or vectors[2, 2] < 0):
        raise ValueError(
            f"lattice must have two vectors in the xy plane and the third along z, got {lattice!r}"
        )
    return vectors


def _thicknesses(frame: object, periodic: Bools) -> Floats:
    """[lower or upper, direction]."""
    if not isinstance(frame, Mapping):
        return np.tile(checks.non_negative("frame", frame) * ~periodic, (2, 1))
    names = [side for pair in SIDES[: len(periodic)] for side in pair]
    result = np.zeros((2, len(periodic)))
    for key, value in frame.items():
        axis, end = divmod(names.index(checks.choice("side in frame", key, names)), 2)
        result[end, axis] = checks.non_negative(f"frame[{key!r}]", value)
        if periodic[axis] and result[end, axis]:
            raise ValueError(f"frame must be 0 on the periodic side {key!r}, got {value!r}")
    return result
