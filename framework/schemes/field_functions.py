"""The functions `f(x, t)` through which users give initial conditions and exact solutions."""

from collections.abc import Collection, Mapping

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.operators.derham.projection import complex_sampled, sampled


def field_function(
    name: str, given: object, solutions: Mapping[str, FieldFunction]
) -> FieldFunction:
    """`given` if it is a function of x and t, or the solution of that name."""
    if isinstance(given, str):
        return solutions[checks.choice("solution", given, solutions)]
    if not callable(given):
        raise TypeError(f"{name} must be a function f(x, t) or a solution's name, got {given!r}")
    checks.takes(name, given, "x", "t")
    return given


def called(name: str, function: FieldFunction, x: Coordinates, t: float) -> object:
    """What a user's function returns, with a hint if it fails on arrays."""
    try:
        return function(x, t)
    except (TypeError, ValueError) as error:
        error.add_note(
            f"{name} is given x as one NumPy array per direction, so it must work on arrays: "
            "np.cos rather than math.cos, np.where rather than if"
        )
        raise


def sample_fields(
    fields: Collection[str],
    name: str,
    function: FieldFunction,
    x: Coordinates,
    t: float,
    is_complex: bool = False,
) -> dict[str, Floats]:
    """Every observable as the user's function gives it, checked; those left out are zero."""
    result = called(name, function, x, t)
    if not isinstance(result, Mapping):
        raise TypeError(
            f"{name} must return a mapping over {', '.join(fields)}, got {type(result).__name__}"
        )
    values = dict.fromkeys(fields, np.zeros((1,) * (len(x) + 1)))
    for field, value in result.items():
        if field not in values:
            raise ValueError(f"{name}: {checks.unknown('field', field, values)}")
        values[field] = (complex_sampled if is_complex else sampled)(f"{field} of {name}", value, x)
    return values
