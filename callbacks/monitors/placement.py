"""Warnings for a monitor that lies in an absorbing layer, or too close to a source."""

from collections.abc import Mapping

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.sources.plane_wave import PlaneWave
from sbpfdec.operators.sampling.samples import Samples
from sbpfdec.schemes.semidiscretization import Semidiscretization

_REACH = 6  # node spacings, over which finite differences spread a plane wave's source


def warn_if_in_layers(semi: Semidiscretization, name: str, points: Floats, whole: bool) -> None:
    """Warn if any of the (n, dimension) `points` is in a layer; with `whole`, only if all are,
    since a plane or an image may well run into the layers at its sides."""
    lower, upper = np.array(semi.interior)
    margin = 1e-9 * (upper - lower)
    in_layer = ((points < lower - margin) | (points > upper + margin)).any(axis=1)
    if in_layer.all() if whole else in_layer.any():
        place = ", ".join(f"{x:g}" for x in points[in_layer.argmax()])
        box = " to ".join(f"({', '.join(f'{x:g}' for x in corner)})" for corner in (lower, upper))
        warn(
            f"{name} samples inside an absorbing layer, at ({place}), where the fields are damped "
            f"and are not those of the open domain. Move it into the free box from {box}"
        )


def warn_if_beside_plane_wave(
    semi: Semidiscretization, name: str, faces: Mapping[int, Samples]
) -> None:
    """Warn if a face, by its normal, lies in the elements over which a `PlaneWave` is spread."""
    mesh = semi.mesh
    for wave in (source for source in semi.sources if isinstance(source, PlaneWave)):
        axis, sign = "xyz".index(wave.direction[1]), int(wave.direction[0] + "1")
        if axis not in faces:
            continue
        samples, operator, margin = faces[axis], semi.operators[axis], mesh.tolerances[axis]
        lower, upper = (c[samples.elements, axis] for c in (mesh.element_lower, mesh.element_upper))
        # A plane on a face belongs to the element that its wave enters.
        holds = (lower < wave.position + sign * margin) & (wave.position + sign * margin < upper)
        reach = upper - lower - 2 * margin
        if operator.degree < operator.points - 1:
            reach = np.minimum(reach, _REACH * (upper - lower) / (operator.points - 1))
        if (holds & (np.abs(samples.points[:, axis] - wave.position) < reach)).any():
            warn(
                f"{name} lies in the element that holds the PlaneWave at {'xyz'[axis]} = "
                f"{wave.position:g}, where the flux is wrong by up to tens of percent. Move one of "
                "them into another element"
            )
