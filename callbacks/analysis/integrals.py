"""Integrals over the domain of a user's own functions of the fields."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.schemes.scheme import Scheme

Integrand: TypeAlias = Callable[[Any, Coordinates, float], ArrayLike]


class _Fields(dict[str, Floats]):
    """Nodal values, as `u.rho` or `u["rho"]`."""

    def __missing__(self, name: str) -> Floats:
        raise KeyError(checks.unknown("field", name, self))

    def __getattr__(self, name: str) -> Floats:
        if name not in self:
            raise AttributeError(checks.unknown("field", name, self))
        return self[name]


def checked_integrands(given: object) -> dict[str, Integrand]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and callable(function) for name, function in given.items()
    ):
        raise TypeError(f"integrals must map names to functions f(u, x, t), got {given!r}")
    for name, function in given.items():
        checks.takes(f"the integrand {name!r}", function, "u", "x", "t")
    return dict(given)


def integrate(
    scheme: Scheme, integrands: Mapping[str, Integrand], u: Floats, t: float
) -> dict[str, float]:
    """By the scheme's own quadrature. Collective."""
    layout, sums = scheme.layout, np.zeros(len(integrands))
    for slots in layout.chunks(cost=len(scheme.observables)) if integrands else ():
        values = scheme.point_values(u, slots, t)
        values.flags.writeable = False
        fields = _Fields(zip(scheme.observables, scheme.combined(values), strict=True))
        x, weights = layout.coordinates(slots), layout.quadrature(slots)
        for k, (name, function) in enumerate(integrands.items()):
            result = np.asarray(function(fields, x, t))
            if result.dtype.kind not in "biuf" or result.ndim not in (0, values.ndim - 1):
                raise ValueError(
                    f"the integrand {name!r} must return one real number for each node, "
                    f"got {result.dtype} values of shape {result.shape}"
                )
            sums[k] += (result * weights).sum()
    return dict(zip(integrands, scheme.world.sum(sums).tolist(), strict=True))
