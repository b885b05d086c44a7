"""Checks of what an equation declares, so that its author's mistakes are named where they are."""

from collections.abc import Mapping

import numpy as np

from sbpfdec.core import checks
from sbpfdec.equations.equation import Equation, Field
from sbpfdec.operators.derham.coefficients import is_scalar, values_of

_METHODS = {
    "fields": ("grid",),
    "rhs": ("u", "grid"),
    "energy": ("u", "grid"),
    "constraints": ("u", "grid"),
    "observables": ("u", "grid"),
    "flux": ("u", "grid", "axis"),
    "state_from": ("values", "x"),
}


def check_class(equation: object) -> None:
    """What can be told without a mesh."""
    if isinstance(equation, type) and issubclass(equation, Equation):
        name = equation.__name__
        raise TypeError(f"equations must be an Equation such as {name}(), got the class itself")
    if not isinstance(equation, Equation):
        raise TypeError(f"equations must be an Equation such as MaxwellTE(), got {equation!r}")
    title = type(equation).__name__
    for name, arguments in _METHODS.items():
        method = getattr(equation, name)
        if not callable(method):
            raise TypeError(
                f"{title}.{name} must be a method of (self, {', '.join(arguments)}), got {method!r}"
            )
        checks.takes(f"{title}.{name}", method, *arguments)
    dimensions, boundaries = equation.dimensions, equation.boundaries
    if not (_is_list_of(int, dimensions) and dimensions and set(dimensions) <= {1, 2, 3}):
        raise TypeError(
            f"{title}.dimensions must list some of 1, 2 and 3, such as (2,), got {dimensions!r}"
        )
    if not isinstance(boundaries, Mapping) or not all(
        isinstance(names, str) or _is_list_of(str, names) for names in boundaries.values()
    ):
        raise TypeError(
            f"{title}.boundaries must map each name to the fields that vanish there, such as "
            f"{{'free': (), 'fixed': ('u',)}}, got {boundaries!r}"
        )


def check_fields(equation: Equation, fields: Mapping[str, Field]) -> None:
    """Declarations that the discretization would otherwise ignore in silence."""
    title = type(equation).__name__
    for boundary, names in equation.boundaries.items():
        for name in [names] if isinstance(names, str) else names:
            if fields[name].space in ("L2", "points") or not fields[name].continuous:
                raise ValueError(
                    f"{title}.boundaries: {name} cannot be held at zero on {boundary!r}, as only "
                    "continuous fields in H1, Hcurl and Hdiv have a trace. Leave it out: what a "
                    "weak derivative acts on vanishes wherever its partner is not listed"
                )
    for name, field in fields.items():
        # Only numbers are looked at, since they are the same on every rank.
        weight = values_of(field.weight) if is_scalar(field.weight) else np.ones(())
        if weight.ndim == 0 and not 0 <= weight < np.inf:
            raise ValueError(
                f"{title}.fields: the weight of {name} must be finite and not negative, "
                f"got {weight}"
            )


def _is_list_of(kind: type, items: object) -> bool:
    return isinstance(items, list | tuple | set | range) and all(isinstance(i, kind) for i in items)
