"""Which MPI rank gets which element."""

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.meshes.mesh import Mesh


def bisected(mesh: Mesh, ranks: int, costs: Floats | None = None) -> Ints:
    """Each element's rank, by recursive coordinate bisection into about equal total `costs`.

    The cuts are flat. Those of `Mesh.partition` are so only if the elements come in powers of two,
    and otherwise have about twice as many faces.
    """
    mesh.partition(ranks)  # This refuses more ranks than elements.
    owners = np.zeros(mesh.n_elements, np.int64)
    weights = np.ones(mesh.n_elements) if costs is None else costs
    pending = [(np.arange(mesh.n_elements), range(ranks))]
    while pending:
        elements, group = pending.pop()
        if len(group) == 1:
            owners[elements] = group[0]
            continue
        elements, few = _along_longest_axis(mesh, elements), len(group) // 2
        own = weights[elements]
        cut = np.searchsorted(np.cumsum(own) - own / 2, own.sum() * few / len(group))
        cut = np.clip(cut, few, len(elements) - len(group) + few)  # an element for every rank
        pending += [(elements[:cut], group[:few]), (elements[cut:], group[few:])]
    return owners


def _along_longest_axis(mesh: Mesh, elements: Ints) -> Ints:
    """The elements, layer after layer in the direction that has the most layers."""
    lower, upper = mesh.element_lower[elements], mesh.element_upper[elements]
    layers = (upper.max(axis=0) - lower.min(axis=0)) * (1 / (upper - lower)).mean(axis=0)
    axes = np.argsort(-layers.round(6), kind="stable")
    return elements[np.lexsort((lower + upper).T[axes[::-1]])]
