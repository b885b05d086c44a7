"""`Outside`: the complement of a shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.meshes.shapes.primitives import Shape


@dataclass(frozen=True)
class Outside(Shape):
    """Everything but the inside of `shape`. Excluded from a mesh, it leaves a cavity."""

    shape: Shape

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Shape):
            raise TypeError(f"Outside takes a shape, got {self.shape!r}")

    @property
    def wraps(self) -> bool:
        return False

    def translated(self, shift: Sequence[float]) -> "Outside":
        return Outside(self.shape.translated(shift))

    def check_dimension(self, dimension: int, owner: str = "") -> None:
        self.shape.check_dimension(dimension, owner)

    def _dimensions(self) -> tuple[int, ...]:
        return (1, 2, 3)

    def bounds(self, dimension: int) -> tuple[Floats, Floats]:
        return np.full((dimension, 1), -math.inf), np.full((dimension, 1), math.inf)

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        distance, normal = self.shape.nearest(points)
        return -distance, -normal

    def clip(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        volume, moment = self.shape.clip(lower, upper)
        return (upper - lower).prod(axis=0) - volume, moment
