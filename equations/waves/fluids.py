"""The coefficients of acoustics, which are what must be averaged where an interface cuts."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.equations.materials.material import Material, MaterialSpec, Shapes, Value
from sbpfdec.equations.materials.means import Mean
from sbpfdec.equations.materials.sampled import Sampled
from sbpfdec.meshes.mesh import Mesh


class Reciprocal(Material):
    """One over a positive material."""

    def __init__(self, name: str, spec: MaterialSpec) -> None:
        super().__init__(name, spec)
        self.constant = None if self.constant is None else 1 / self.constant

    def layer(self, k: int, x: Coordinates) -> Sampled:
        return super().layer(k, x).inverse()


class Compressibility(Material):
    """1 / (ρ c²), where ρ and c may each have shapes of their own. Its mean is arithmetic."""

    def __init__(self, density: Material, speed: Material) -> None:
        super().__init__("compressibility", 1.0)
        self._density, self._speed = density, speed
        is_uniform = density.constant is not None and speed.constant is not None
        self.constant = float(self.at(()).values) if is_uniform else None

    @property
    def parts(self) -> Sequence[Material]:
        return [self._density, self._speed]

    def on_mesh(self, mesh: Mesh) -> Self:
        density, speed = self._density.on_mesh(mesh), self._speed.on_mesh(mesh)
        is_same = density is self._density and speed is self._speed
        return self if is_same else type(self)(density, speed)

    def at(self, x: Coordinates) -> Sampled:
        density, speed = (one.constant or one.at(x).values for one in (self._density, self._speed))
        return Sampled(np.asarray(1 / (density * speed**2)))

    def in_layers(self, x: Coordinates, layers: Callable[[Material], Ints]) -> Sampled:
        density, speed = (one.in_layers(x, layers).values for one in (self._density, self._speed))
        return Sampled(np.asarray(1 / (density * speed**2)))

    def averaged(
        self,
        x: Coordinates,
        cell_lower: Coordinates,
        cell_upper: Coordinates,
        mean: Mean,
        slack: float | None = None,
    ) -> Sampled:
        speed, cells = self._speed, (x, cell_lower, cell_upper)
        speed.check_dimension(len(x))
        if not speed.shapes:
            volume = self._volume_outside(0).averaged(*cells, "arithmetic", slack).values
            return Sampled(volume / speed.at(x).values ** 2)
        points = np.broadcast_arrays(*x)
        total, below = np.zeros(points[0].shape), np.zeros(points[0].shape)
        for k in range(len(speed.layers)):
            # Uncovering the speed's next shape adds the mean of 1/ρ over the part that it shows.
            volume = self._volume_outside(k).averaged(*cells, "arithmetic", slack).values
            share: Floats = volume - below
            shown = share > 1e-12 * volume
            if shown.any():
                c = speed.layer(k, tuple(axis[shown] for axis in points)).values
                total[shown] += share[shown] / c**2
            below[...] = volume
        return Sampled(total)

    def _volume_outside(self, first: int) -> Material:
        """1/ρ, and zero in the speed's shapes from the `first` on."""
        density = self._density

        def inverse(k: int) -> Value:
            return lambda x: density.layer(k, x).inverse().values

        entries = [(shape, inverse(k)) for k, shape in enumerate(density.shapes, start=1)]
        entries += [(shape, 0.0) for shape in self._speed.shapes[first:]]
        return Material(density.name, Shapes(inverse(0), entries), rule="non_negative")
