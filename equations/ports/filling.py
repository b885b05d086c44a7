"""The materials that the scheme sees at a port's points, and ε(ω) there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Floats
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.materials.poles import Pole
from sbpfdec.equations.waves.dispersion import Dispersion
from sbpfdec.equations.waves.maxwell import Maxwell
from sbpfdec.operators.derham.coefficients import Weight, entry
from sbpfdec.operators.sampling.samples import Samples


class Filling(NamedTuple):
    epsilon: Floats  # [point, 3, 3], without dispersion
    mu: Floats
    conductivity: Floats  # [point]
    strengths: Floats  # [point, pole]
    poles: list[Pole]

    def permittivity(self, omega: float, slope: bool = False) -> NDArray[np.inexact]:
        """ε(ω), which is real if nothing absorbs. With `slope`, d(ωε)/dω instead."""
        added = 1j * self.conductivity / omega * (not slope)
        for strength, pole in zip(self.strengths.T, self.poles, strict=True):
            below = pole.resonance**2 - omega**2 - 1j * pole.gamma * omega
            factor = (pole.resonance**2 + omega**2) / below if slope else 1.0
            added = added + strength * pole.scale * factor / below
        values = added if added.imag.any() else added.real
        return np.asarray(self.epsilon + values[:, None, None] * np.eye(3))

    def repeats(self, other: "Filling") -> bool:
        """Whether this is `other` on each of several planes."""
        return all(
            np.allclose(ours.reshape(-1, *theirs.shape), theirs, rtol=1e-6, atol=1e-6)
            for ours, theirs in zip(self[:4], other[:4], strict=True)
            if isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray) and theirs.size
        )


def filling_at(
    samples: Samples, equations: Maxwell, dispersions: Sequence[Dispersion], grid: Grid
) -> Filling:
    """It is the same on every rank."""
    layout, own = grid.layout, samples.own
    slots = layout.slots[samples.elements[own]]
    weights = samples[own].interpolation().tocoo()
    rows, nodes = weights.coords

    def scalar(array: Floats) -> Floats:
        if not array.ndim:
            return np.full(len(samples), array)
        used, which = np.unique(slots, return_inverse=True)
        nodal = np.broadcast_to(array, (layout.count, *layout.shape(layout.nodal)))[used]
        nodal = nodal.reshape(len(used), layout.size(layout.nodal))
        mixed = np.bincount(rows, weights.data * nodal[which[rows], nodes], len(own))
        values = np.zeros(len(samples))
        values[own] = mixed.clip(nodal.min(axis=1)[which], nodal.max(axis=1)[which])
        return layout.world.sum(values)

    def tensor(weight: Weight, axes: Sequence[int]) -> Floats:
        values = np.tile(np.eye(3), (len(samples), 1, 1))
        for (row, i), (column, j) in ((a, b) for a in enumerate(axes) for b in enumerate(axes)):
            values[:, i, j] = scalar(entry(weight, row, column))
        return values

    def inverse(weight: Weight, axes: Sequence[int]) -> Floats:
        return np.asarray(np.linalg.inv(tensor(weight, axes)), np.float64)

    electric, magnetic = equations.electric_axes, equations.magnetic_axes
    # The strong field's material is corrected in cut elements, and only as an inverse.
    if equations.electric_unknown == "D":
        epsilon = inverse(equations.inverse_permittivity(grid), electric)
        mu = tensor(equations.permeability(grid), magnetic)
    else:
        epsilon = tensor(equations.permittivity(grid), electric)
        mu = inverse(equations.inverse_permeability(grid), magnetic)
    poles = [pole for term in dispersions for pole in term.poles]
    conductivities = [scalar(entry(grid.material(term.conductivity), 0, 0)) for term in dispersions]
    strengths = [scalar(entry(grid.material(pole.material), 0, 0)) for pole in poles]
    columns = np.reshape(strengths, (len(poles), len(samples))).T
    return Filling(epsilon, mu, np.sum(conductivities, axis=0), columns, poles)
