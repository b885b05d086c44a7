"""Many frequencies from few solves: a scattering matrix is nearly a rational function.

The fits are barycentric, with one denominator for all entries, as in the AAA algorithm. The next
solve goes where the last two fits differ most, and is a test of the fit before it joins the data.
"""

from collections.abc import Callable

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats, Ints

_FIRST = 5  # solves, before any fit
_CONFIRMATIONS = 2  # solves in a row that the fit must have foretold


def adaptive_sweep(solve: Callable[[float], Complexes], x: Floats, tolerance: float) -> Complexes:
    """`solve` at each of the increasing `x`: exactly at some, and to `tolerance` at the rest."""
    places = x[0] + (x[-1] - x[0]) * (1 - np.cos(np.linspace(0, np.pi, _FIRST))) / 2
    first = np.unique(np.abs(x[:, None] - places).argmin(axis=0)).tolist()
    solved = {k: solve(float(x[k])) for k in first}
    shape, confirmed = solved[first[0]].shape, 0
    before = np.zeros((len(x), solved[first[0]].size), complex)
    while True:
        known = np.array(sorted(solved))
        fit = _fitted(x, known, np.array([solved[k].ravel() for k in known]), tolerance / 30)
        doubt = np.abs(fit - before).max(axis=1)
        if len(known) == len(x) or (confirmed >= _CONFIRMATIONS and doubt.max() < tolerance):
            return fit.reshape(len(x), *shape)
        # Where two fits agree within the tolerance, the widest gap is the harder test.
        gaps = np.abs(x[:, None] - x[known]).min(axis=1)
        k = int(np.argmax(gaps * np.maximum(doubt, tolerance)))
        solved[k], before = solve(float(x[k])), fit
        confirmed = confirmed + 1 if np.abs(solved[k].ravel() - fit[k]).max() < tolerance else 0


def _fitted(x: Floats, known: Ints, values: Complexes, accuracy: float) -> Complexes:
    """[x, entry]. Data become nodes of the fit one by one, until it meets the others."""
    fit = np.tile(values.mean(axis=0), (len(x), 1))
    is_node = np.zeros(len(known), dtype=bool)
    rank = np.linalg.matrix_rank(values, tol=accuracy)
    while (misses := np.abs(fit[known] - values).max(axis=1) * ~is_node).max() > accuracy:
        if (np.sum(~is_node) - 1) * min(rank, 3) <= is_node.sum():
            break  # The other data would no longer determine the weights.
        is_node[misses.argmax()] = True
        with np.errstate(divide="ignore"):
            cauchy = np.nan_to_num(1 / (x[:, None] - x[known[is_node]]), posinf=0.0)
        differences = values[~is_node, :, None] - values[is_node].T
        loewner = (differences * cauchy[known[~is_node], None]).reshape(-1, is_node.sum())
        terms = cauchy * np.linalg.svd(loewner, full_matrices=False)[2][-1].conj()
        others = np.setdiff1d(np.arange(len(x)), known[is_node])
        fit[others] = terms[others] @ values[is_node] / terms[others].sum(axis=1, keepdims=True)
    fit[known] = values
    return fit
