"""The medium around the scatterers, as it is found at the open sides of the domain."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.equations.boundaries.condition import Condition, vanishing_fields
from sbpfdec.equations.boundaries.layer import Layer
from sbpfdec.equations.incidence.media import SAME, Media, Medium
from sbpfdec.meshes.mesh import SIDES, Mesh

_SNAP = 1e-9  # relative to the domain


class Wall(NamedTuple):
    """An outer side that reflects everything: a ground plane, or a plane of symmetry."""

    side: str
    axis: int
    end: int
    position: float
    is_essential: bool  # whether the weak field vanishes on it, rather than its partner


class Background(NamedTuple):
    """Flat layers of `media`, which change at `faces` along `axis`, in increasing order."""

    axis: int
    faces: Floats
    media: Sequence[Medium]


def open_sides(conditions: Mapping[str, Condition]) -> list[str]:
    return [s for s, one in conditions.items() if one == "absorbing" or isinstance(one, Layer)]


def outer_walls(media: Media, conditions: Mapping[str, Condition]) -> list[Wall]:
    mesh, walls = media.layout.mesh, []
    for axis, end in np.ndindex(mesh.dimension, 2):
        name = conditions.get(SIDES[axis][end])
        if isinstance(name, str) and name != "absorbing":
            is_essential = media.pair.weak in vanishing_fields(media.equation, name)
            position = (mesh.lower, mesh.upper)[end][axis]
            walls.append(Wall(SIDES[axis][end], axis, end, position, is_essential))
    return walls


def find_background(
    media: Media, conditions: Mapping[str, Condition], axes: Sequence[int]
) -> Background:
    """Layers along the first of `axes` that explains what the elements at the open sides hold."""
    layout, mesh = media.layout, media.layout.mesh
    is_outer = mesh.on_sides(open_sides(conditions))[layout.elements].any(axis=(1, 2))
    parts = layout.world.allgather((layout.elements[is_outer], media.by_element[is_outer]))
    elements, table = map(np.concatenate, zip(*parts, strict=True))
    if not len(elements):
        raise ValueError(
            "an IncidentWave needs an open side to come from: a PML, an Absorber or 'absorbing'"
        )
    for axis in axes if not np.isnan(table).any() else ():
        if (found := _layers(media, axis, elements, table)) is not None:
            return found
    raise ValueError(
        "an IncidentWave needs a background that is uniform, or made of flat isotropic layers "
        "whose interfaces lie on element faces, but the medium at the open sides is neither. Keep "
        "the scatterers away from those sides, and let fitted_mesh follow the layers"
    )


def _layers(media: Media, axis: int, elements: Ints, table: Floats) -> Background | None:
    mesh = media.layout.mesh
    slack = _SNAP * (mesh.upper[axis] - mesh.lower[axis])
    lower, upper = (one[elements, axis] for one in (mesh.element_lower, mesh.element_upper))
    order = np.argsort(lower, kind="stable")
    lower, table, reach = lower[order], table[order], np.maximum.accumulate(upper[order])
    differs = np.abs(np.diff(table, axis=0)) > SAME * np.maximum(table[1:], table[:-1])
    changes = np.flatnonzero(differs.any(axis=1))
    if (lower[changes + 1] < reach[changes] - slack).any():
        return None
    faces = [
        _best_face(media, axis, (reach[k] - slack, lower[k + 1] + slack), table[k : k + 2])
        for k in changes
    ]
    if np.isnan(faces).any():
        return None
    return Background(axis, np.array(faces), [tuple(row) for row in table[[0, *changes + 1]]])


def _best_face(media: Media, axis: int, span: tuple[float, float], pair: Floats) -> float:
    """Between periodic sides or walls nothing shows where one medium ends. Any plane gives the
    same total field, so take the one that leaves the least volume of scatterers."""
    layout, mesh = media.layout, media.layout.mesh
    planes = _clear_planes(mesh, axis)
    planes = planes[(planes >= span[0]) & (planes <= span[1])]
    if len(planes) < 2:
        return float(planes[0]) if len(planes) else np.nan
    centres = (mesh.element_lower + mesh.element_upper)[layout.elements, axis] / 2
    below, above = (media.anywhere(media.is_other_than(row)) for row in pair)
    volumes = mesh.element_widths[layout.elements].prod(axis=1)
    costs = np.array([np.where(centres < x, below, above) @ volumes for x in planes])
    shares = layout.world.sum(costs) / np.prod(np.subtract(mesh.upper, mesh.lower))
    return float(planes[shares.round(12).argmin()])


def _clear_planes(mesh: Mesh, axis: int) -> Floats:
    """The positions along `axis` that no element straddles."""
    slack = _SNAP * (mesh.upper[axis] - mesh.lower[axis])
    lower, upper = np.sort(mesh.element_lower[:, axis]), np.sort(mesh.element_upper[:, axis])
    is_clear = np.searchsorted(lower, lower - slack) == np.searchsorted(upper, lower + slack)
    return np.unique(lower[is_clear])
