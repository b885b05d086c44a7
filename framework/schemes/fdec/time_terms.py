"""Terms that depend on time and position alone, as sources of an equation that is then linear."""

import functools
from collections.abc import Mapping

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.derham.forms import Form
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.layout import Layout


def as_sources(rates: Mapping[str, Form]) -> dict[str, Form]:
    """The `rates` with such terms as signals, if nothing else in them is nonlinear."""
    roots = [node for rate in rates.values() for node in rate.nodes]
    if ex.is_linear(roots) or not all(
        _is_given(node) for node in ex.walk(roots) if isinstance(node, ex.Pointwise)
    ):
        return dict(rates)
    layout = next(iter(rates.values())).layout
    replace = functools.cache(functools.partial(_signal, layout))
    return {
        name: Form(
            layout,
            rate.space,
            [ex.substituted(layout, node, replace) for node in rate.nodes],
            rate.is_conforming,
        )
        for name, rate in rates.items()
    }


def _is_given(node: ex.Node) -> bool:
    return not any(
        isinstance(part, ex.Unknown | ex.Signal) or (isinstance(part, ex.Map) and any(part.factors))
        for part in ex.walk([node])
    )


def _signal(layout: Layout, node: ex.Node) -> ex.Signal | None:
    if not isinstance(node, ex.Pointwise | ex.Known):
        return None
    from scipy.sparse import coo_array

    # The function is evaluated only along the axes on which it varies.
    full = (layout.count, *layout.shape(node.kinds))
    shape = _evaluate(node, np.zeros((1,) * (len(full) + 1))).shape[1:]
    columns = np.arange(np.prod(shape)).reshape(shape)
    entries = np.broadcast_to(columns, full).ravel()
    profiles = coo_array(
        (np.ones(len(entries)), (np.arange(len(entries)), entries)), (len(entries), columns.size)
    )
    at = functools.partial(_amplitudes, node, shape)
    return ex.Signal(node.kinds, profiles, ex.Amplitudes(columns.size, at, separable=False))


def _amplitudes(node: ex.Node, shape: tuple[int, ...], times: Floats) -> Floats:
    return _evaluate(node, times.reshape(-1, *[1] * len(shape))).reshape(len(times), -1)


def _evaluate(node: ex.Node, t: Floats) -> Floats:
    """[time, slot, node, ...], of size 1 along the later axes where it is constant."""
    parts = [_evaluate(child, t) for child in node.children]
    with np.errstate(all="ignore"):
        if isinstance(node, ex.Pointwise):
            return t if node.function == "time" else np.asarray(getattr(np, node.function)(*parts))
        if isinstance(node, ex.Map):
            return parts[0] * node.coefficient
        return sum(parts, start=0 * t + (node.values if isinstance(node, ex.Known) else 0))
