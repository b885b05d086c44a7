"""Absorbing layers that hold a source, or have too few nodes."""

import math
from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.boundaries.layer import interior, layers_along
from sbpfdec.equations.sources.placement import Concentrated, Spread
from sbpfdec.meshes.mesh import SIDES
from sbpfdec.schemes.fdec.model import Model

_SLACK = 1e-9  # relative to the domain: a source this close to a layer's edge lies on it
# The most that a wave may be damped from one node to the next, in nepers, on average.
_STEEPEST = 2.4
_THINNEST = 0.05  # wavelengths


def warn_of_sources_in_layers(model: Model) -> None:
    """A sheet or a line may run on into the layers at its sides."""
    mesh = model.layout.mesh
    lower, upper = np.array(interior(mesh, model.problem.conditions))
    if (lower == mesh.lower).all() and (upper == mesh.upper).all():
        return
    margin = _SLACK * np.subtract(mesh.upper, mesh.lower)
    free = np.array([lower - margin, upper + margin])
    for source, part in model.excitation.distributions:
        if isinstance(part, Concentrated):
            is_in = _in_layers(list(part.samples.points.T), free)
            is_lost = bool(is_in.any() if part.outline[0] == "points" else is_in.all())
        else:
            is_lost = _peaks_in_layers(model, part, free)
        if is_lost:
            box = " to ".join(f"({', '.join(f'{x:g}' for x in one)})" for one in (lower, upper))
            warn(
                f"{source!r} lies inside an absorbing layer, which damps its waves before they "
                f"get out. Move it into the free box from {box}"
            )
            return


def warn_of_thin_layers(model: Model) -> None:
    """Beyond the limit, several percent of a wave's amplitude come back, or more."""
    mesh = model.layout.mesh
    for axis, operator in enumerate(model.layout.operators):
        lower, upper = mesh.element_lower[:, axis], mesh.element_upper[:, axis]
        areas = mesh.element_widths.prod(axis=1) / mesh.element_widths[:, axis]
        for end, layer in layers_along(model.problem.conditions, axis).items():
            depths = mesh.upper[axis] - upper if end else lower - mesh.lower[axis]
            shares = ((layer.thickness - depths) / (upper - lower)).clip(0, 1)
            on_side = mesh.on_sides([SIDES[axis][end]]).any(axis=(1, 2))
            spacings = (operator.points - 1) * float(shares @ areas / areas[on_side].sum())
            needed = max(math.log(1 / layer.reflection) / (2 * _STEEPEST), 2.0)
            if spacings < needed * (1 - _SLACK):
                warn(
                    f"{layer!r} on {SIDES[axis][end]} is only {spacings:.2g} node spacings thick, "
                    f"and reflects. Its damping needs at least {math.ceil(needed)}, and 8 or more "
                    "to work well; make it thicker, or refine the mesh there"
                )
                return


def warn_of_long_waves(model: Model, omega: float) -> None:
    """A layer far thinner than the wavelength lies in the near field, which it stretches too
    steeply for its nodes. Waves that meet it head-on, as between periodic sides, are safe."""
    mesh = model.layout.mesh
    layers = [layers_along(model.problem.conditions, axis) for axis in range(mesh.dimension)]
    if sum(map(bool, layers)) < 2:
        return
    thinnest = min((one for axis in layers for one in axis.values()), key=lambda one: one.thickness)
    index = model.equation.refractive_index(tuple(np.array([mesh.lower, mesh.upper]).T)).max()
    share = thinnest.thickness * float(index) * omega / (2 * math.pi)
    if share < _THINNEST:
        warn(
            f"at the frequency {omega / (2 * math.pi):.4g}, {thinnest!r} is only {share:.2g} "
            "wavelengths thick, which can spoil what radiates into it; check the result with a "
            "thicker layer"
        )


def _in_layers(x: Sequence[Floats], free: Floats) -> Bools:
    beyond = [(axis < low) | (axis > high) for axis, low, high in zip(x, *free, strict=True)]
    return np.asarray(np.any(np.broadcast_arrays(*beyond), axis=0))


def _peaks_in_layers(model: Model, part: Spread, free: Floats) -> bool:
    """Whether a profile is at least twice as strong in the layers as anywhere else."""
    peaks = np.zeros(2)
    for slots in model.layout.chunks():
        x = model.layout.coordinates(slots)
        is_in = _in_layers(x, free)
        for size in (np.abs(sampler(x)) for sampler in part.components.values()):
            peaks = np.maximum(peaks, [(size * ~is_in).max(), (size * is_in).max()])
    outside, inside = model.layout.world.max(peaks)
    return bool(inside > 2 * outside)
