"""Put elements together, and stack those of a plane into layers."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.meshes.curved import polynomials
from sbpfdec.meshes.curved.boxes import merge_close
from sbpfdec.meshes.curved.elements import Elements, label_rows


def assemble(straight: Sequence[Floats], curved: Sequence[Floats]) -> Elements:
    """Elements from their corners or their polynomials, which share the vertices that coincide."""
    d = straight[0].shape[-1]
    corners = np.concatenate([*straight, *(polynomials.resample(t, [2] * d) for t in curved)])
    x = corners.reshape(-1, d)
    noise = 1e-13 * np.abs(x).max()
    keys = [np.unique(merge_close(column, noise), return_inverse=True)[1] for column in x.T]
    labels = label_rows(np.column_stack(keys))
    # The first copy of a vertex counts, since the grid's are exact.
    points = x[np.unique(labels, return_index=True)[1]]
    elements = Elements.straight(points, labels.reshape(corners.shape[:-1]))
    if not curved:
        return elements
    table = np.concatenate(curved)
    return elements.curved(np.arange(len(corners) - len(table), len(corners)), table)


def extrude(plane: Elements, axis: int, heights: Floats) -> Elements:
    """A copy of the plane's elements between each two `heights` along `axis`."""
    layers, count = len(heights) - 1, len(plane.points)
    points = np.insert(np.tile(plane.points, (layers + 1, 1)), axis, heights.repeat(count), axis=1)
    lower = (plane.vertices + count * np.arange(layers).reshape(-1, 1, 1, 1)).reshape(-1, 2, 2)
    bulges = np.insert(plane.bulges, axis, 0, axis=-1)
    return dataclasses.replace(
        Elements.straight(points, np.stack([lower, lower + count], axis=axis + 1)),
        bulges=np.stack([bulges, bulges], axis=axis + 1),
        bulge_rows=np.tile(plane.bulge_rows, layers),
    )
