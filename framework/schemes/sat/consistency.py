"""Tries a law and its fluxes on two states, to refuse those that would give wrong results."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.equations.conservation.law import TwoPointFlux
from sbpfdec.equations.conservation.traced import TracedLaw
from sbpfdec.operators.kernels.codegen.tracing import Record, described, flattened


def check_law(law: TracedLaw) -> None:
    u, _, n = _samples(law)
    if _differ(_at(law.law.flux, u, -2 * n), -2 * _at(law.law.flux, u, n)):
        raise ValueError(
            f"{law.source_of('flux')} must be f(u)·normal, but is not linear in normal"
        )
    if (lowest := min(_at(law.law.wave_speed, u, way)[0] for way in (n, -n))) < 0:
        raise ValueError(f"{law.source_of('wave_speed')} must not be negative, got {lowest:.3g}")


def check_flux(law: TracedLaw, name: str, function: TwoPointFlux, flux: Record) -> None:
    a, b, n = _samples(law)
    value = _at(flux, a, b, n)
    if _differ(_at(flux, a, a, n), _at(law.law.flux, a, n)):
        rule = "equal the law's flux for equal states"
    elif name == "volume_flux" and _differ(_at(flux, b, a, -2 * n), -2 * value):
        rule = "be symmetric in the states and linear in the normal, as 'central' is"
    elif _differ(_at(flux, b, a, -n), -value):
        rule = "change its sign when the states are swapped and the normal is reversed"
    else:
        return
    raise ValueError(f"{name} must {rule}, but {described(function)} does not")


def _samples(law: TracedLaw) -> tuple[Floats, Floats, Floats]:
    """Two states and a unit normal. Scalars near 1 and short vectors suit most laws; where they
    do not, NaN passes every check."""
    rng = np.random.default_rng(0)
    is_scalar = [name in law.variables.quantities for name in law.variables.components]
    a, b = rng.uniform(0.1, 0.3, (2, law.size)) + is_scalar
    normal = rng.uniform(0.3, 1, law.dimension)
    return a, b, normal / np.linalg.norm(normal)


def _at(function: Callable[..., Any], *numbers: Floats) -> Floats:
    return np.array([float(value) for value in flattened(function(*numbers))])


def _differ(one: Floats, other: Floats) -> bool:
    return bool((np.abs(one - other) > 1e-8 * np.abs([one, other]).max() + 1e-13).any())
