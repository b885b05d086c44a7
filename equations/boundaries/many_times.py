"""Evaluates a user's `f(x, t)` at many times in one call, where that is certain to be right."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sbpfdec.core.arrays import Floats

_ELEMENTWISE = (np.where, np.clip, np.real, np.imag, np.sinc)


class _Rows(NDArrayOperatorsMixin):
    """A value for each time. It allows only what treats every time on its own, so a function
    that branches on it, converts it or reduces it fails instead of going wrong."""

    def __init__(self, values: Any) -> None:
        self.values = values

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.signature or ufunc.nout != 1:
            return NotImplemented
        return _applied(ufunc, inputs)

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        is_allowed = function in _ELEMENTWISE and not options
        return _applied(function, inputs) if is_allowed else NotImplemented

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("this stands for many times")

    __bool__ = __float__ = __array__


def _applied(function: Callable[..., Any], inputs: Any) -> _Rows:
    if any(not isinstance(one, _Rows) and np.ndim(one) > 1 for one in inputs):
        raise TypeError("an axis would be taken for that of the times")
    return _Rows(function(*(one.values if isinstance(one, _Rows) else one for one in inputs)))


def at_all_times(
    function: Callable[[Any], Mapping[str, object]], times: Floats, points: int
) -> dict[str, Floats] | None:
    """[time, point] for each name that `function(t)` gives. None if it must be called for each
    time on its own, which also reports any fault that it has."""
    try:
        with np.errstate(all="ignore"):
            given = function(_Rows(times[:, None]))
        arrays = {k: v.values if isinstance(v, _Rows) else np.asarray(v) for k, v in given.items()}
        result = {k: np.broadcast_to(v, (len(times), points)) for k, v in arrays.items()}
    except Exception:
        return None
    is_sound = all(v.dtype.kind in "biuf" and np.isfinite(v).all() for v in result.values())
    return result if is_sound else None
