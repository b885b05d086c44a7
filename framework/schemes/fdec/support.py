"""In which elements an auxiliary field, which starts at zero, can ever be anything else."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.layout import Layout


def supports(
    layout: Layout, rates: Sequence[ex.Node], auxiliary: Collection[int]
) -> dict[int, Bools]:
    """For each `auxiliary` component, [slot]: whether anything drives it there, joins aside."""
    found = {index: np.zeros(layout.count, dtype=bool) for index in auxiliary}
    nonzero = functools.cache(functools.partial(_nonzero_data, layout))
    while True:
        done: dict[ex.Node, Bools] = {}
        grown = {index: _support(rates[index], found, nonzero, done) for index in auxiliary}
        if not any((grown[index] & ~found[index]).any() for index in auxiliary):
            return found
        found = {index: found[index] | grown[index] for index in auxiliary}


def _support(
    node: ex.Node,
    unknowns: Mapping[int, Bools],
    nonzero: Callable[[ex.Node], Bools],
    done: dict[ex.Node, Bools],
) -> Bools:
    if node not in done:
        parts = [_support(child, unknowns, nonzero, done) for child in node.children]
        if isinstance(node, ex.Unknown) and node.index in unknowns:
            done[node] = unknowns[node.index]
        elif isinstance(node, ex.Sum):
            done[node] = functools.reduce(np.logical_or, parts, np.zeros((), dtype=bool))
        elif isinstance(node, ex.Pointwise) and node.function != "multiply":
            done[node] = parts[0] if node.function == "divide" else np.ones((), dtype=bool)
        else:
            done[node] = functools.reduce(np.logical_and, parts, nonzero(node))
    return done[node]


def _nonzero_data(layout: Layout, node: ex.Node) -> Bools:
    if isinstance(node, ex.Signal):
        slots = node.profiles.coords[0] // layout.size(node.kinds)
        return np.bincount(slots, minlength=layout.count) > 0
    values: Floats = np.ones(())
    if isinstance(node, ex.Map | ex.Known):
        values = node.coefficient if isinstance(node, ex.Map) else node.values
    return np.asarray(values.any(axis=tuple(range(1, values.ndim))))
