"""Tries a law and its fluxes on two states, to refuse those that would give wrong results."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.equations.conservation.law import TwoPointFlux
from sbpfdec.equations.conservation.traced import TracedLaw
from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.tracing import described


def check(law: TracedLaw, surface_flux: TwoPointFlux, volume_flux: TwoPointFlux | None) -> None:
    left, right = (law.state(symbols.inputs(law.size)) for _ in range(2))
    normal = symbols.inputs(law.dimension)

    def at(formulas: Iterable[Any], *values: Floats) -> Floats:
        leaves = dict(zip([*left, *right, *normal], np.concatenate(values), strict=True))
        return np.array(symbols.evaluated(formulas, leaves))

    # Scalars near 1 and short vectors suit most laws. Where they do not, NaN passes every check.
    rng = np.random.default_rng(0)
    is_scalar = [name in law.variables.quantities for name in law.variables.components]
    a, b = rng.uniform(0.1, 0.3, (2, law.size)) + is_scalar
    n = rng.uniform(0.3, 1, law.dimension)
    n /= np.linalg.norm(n)

    physical = law.law.flux(left, normal)
    flux = at(physical, a, a, n)
    if _differ(at(physical, a, a, -2 * n), -2 * flux):
        raise ValueError(
            f"{law.source_of('flux')} must be f(u)·normal, but is not linear in normal"
        )
    speed = [law.law.wave_speed(left, normal)]
    if (lowest := min(at(speed, a, a, n)[0], at(speed, a, a, -n)[0])) < 0:
        raise ValueError(f"{law.source_of('wave_speed')} must not be negative, got {lowest:.3g}")
    for name, function in (("surface_flux", surface_flux), ("volume_flux", volume_flux)):
        if function is None:
            continue
        formulas = law.traced(function, left, right, normal, law.law)
        value, rule = at(formulas, a, b, n), None
        if _differ(at(formulas, a, a, n), flux):
            rule = "equal the law's flux for equal states"
        elif name == "volume_flux" and _differ(at(formulas, b, a, -2 * n), -2 * value):
            rule = "be symmetric in the states and linear in the normal, as 'central' is"
        elif _differ(at(formulas, b, a, -n), -value):
            rule = "change its sign when the states are swapped and the normal is reversed"
        if rule:
            raise ValueError(f"{name} must {rule}, but {described(function)} does not")


def _differ(one: Floats, other: Floats) -> bool:
    return bool((np.abs(one - other) > 1e-8 * np.abs([one, other]).max() + 1e-13).any())
