"""The mean of a material over the cells that an interface cuts."""

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.equations.materials.sampled import ROUNDING, Sampled
from sbpfdec.meshes.shapes.fractions import visible_fractions
from sbpfdec.meshes.shapes.primitives import Shape

Mean: TypeAlias = Literal["tensor", "arithmetic", "harmonic"]


def cell_means(
    shapes: Sequence[Shape],
    paint: Callable[[Ints, Ints], Sampled],
    lower: Floats,
    upper: Floats,
    slack: float,
    mean: Mean,
) -> tuple[Bools, Sampled]:
    """Which of these cells hold different values, and the cells' means. `paint(layers, cells)`
    gives the value of each layer at the node of each cell.

    The "tensor" mean is harmonic along the interface's normal and arithmetic across it (Kottke,
    Farjadpour and Johnson, Phys. Rev. E 77, 036611, 2008). Where a cell holds several normals, as
    at a corner, their tensors are weighted by area.
    """
    fractions = visible_fractions(shapes, lower, upper, slack)
    fractions[fractions < ROUNDING] = 0
    # One row for each layer that shows in each cell, ordered by cell.
    cell, layer = np.nonzero(fractions.T)
    starts = np.searchsorted(cell, np.arange(lower.shape[1]))
    parts = paint(layer, cell)

    def average(values: Floats) -> Floats:
        return np.add.reduceat((values.T * fractions[layer, cell]).T, starts)

    differs = (parts.values != parts.values[starts[cell]]).reshape(len(cell), -1).any(axis=1)
    mixed = np.logical_or.reduceat(differs, starts)
    if mean == "arithmetic":
        return mixed, Sampled(average(parts.values), parts.is_tensor)
    if mean == "harmonic":
        return mixed, Sampled(average(parts.inverse().values), parts.is_tensor).inverse()
    moment = np.zeros((len(starts), 3, 3))
    for shape, shown in zip(shapes, fractions[1:] > 0, strict=True):
        moment[shown] += shape.clip(lower[:, shown] + slack, upper[:, shown] - slack)[1]
    area = np.trace(moment, axis1=1, axis2=2)
    mixed &= area > 0
    moment /= np.where(mixed, area, 1)[:, None, None]
    if not parts.is_tensor:
        across, along = average(parts.values), 1 / average(1 / parts.values)
        blend = across[:, None, None] * (np.eye(3) - moment) + along[:, None, None] * moment
        return mixed, Sampled(blend, True)
    shares, normals = np.linalg.eigh(moment)
    blend = np.zeros_like(moment)
    for i in range(3):
        # The τ-transform, written without a frame: τ is averaged, then inverted.
        normal = normals[cell, :, i]
        flux = np.einsum("cij,cj->ci", parts.values, normal)
        along = np.einsum("ci,ci->c", flux, normal)
        across = average(parts.values - _outer(flux, along))
        tensor = across + _outer(average(flux / along[:, None]), average(1 / along))
        blend += shares[:, i, None, None] * tensor
    return mixed, Sampled(blend, True)


def _outer(vectors: Floats, divisor: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :] / divisor[:, None, None]
