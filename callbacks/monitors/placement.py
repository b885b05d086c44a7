"""The warning for a monitor that lies in an absorbing layer."""

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.warnings import warn
from sbpfdec.schemes.semidiscretization import Semidiscretization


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
