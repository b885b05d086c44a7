"""What sampling each element's map tells: its extent, its validity and the step that it allows."""

from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.meshes.curved import polynomials
from sbpfdec.meshes.curved.elements import Elements, adjugates


class Survey(NamedTuple):
    """Arrays with a row per element.

    Attributes:
        lower, upper, widths: `Mesh.element_lower`, `element_upper` and `element_widths`.
        validity: the least Jacobian over the largest in size: 1 at best, and at most 0 if tangled.
        spacing: the edge of a cube that allows about the same time step.
    """

    lower: Floats
    upper: Floats
    widths: Floats
    validity: Floats
    spacing: Floats


def survey(elements: Elements, skip: Ints | None = None, noise: float = 0.0) -> Survey:
    """Measure the elements. Those in `skip` are boxes, which need no sampling."""
    n, d = len(elements), elements.dimension
    corners = elements.corners.reshape(n, -1, d)
    lower, upper = corners.min(axis=1), corners.max(axis=1)
    result = Survey(lower, upper, upper - lower, np.ones(n), np.empty(n))
    wanted = np.ones(n, dtype=bool)
    if skip is not None:
        wanted[skip] = False
        result.spacing[skip] = np.mean(result.widths[skip] ** -2.0, axis=1) ** -0.5
    degree = max(elements.bulges.shape[1:-1]) - 1
    is_curved = elements.bulge_rows >= 0
    count = 5 if degree < 6 else 7 if d == 3 else 13
    for kind, xi in ((~is_curved, np.array([0, 0.1, 0.9, 1])), (is_curved, _samples(count))):
        chosen = np.flatnonzero(wanted & kind)
        step = 1 + polynomials.CHUNK // (4 * d * len(xi) ** d)
        for start in range(0, len(chosen), step):
            _sample(elements, chosen[start : start + step], xi, noise, result)
    return result


def _samples(count: int) -> Floats:
    """Both ends, and between them about the span of an element's inner nodes."""
    return np.concatenate([[0], np.linspace(0.1, 0.9, count - 2), [1]])


def _sample(elements: Elements, which: Ints, xi: Floats, noise: float, result: Survey) -> None:
    n, d = len(which), elements.dimension
    x = elements.on_grid(which, xi).reshape(n, -1, d).transpose(0, 2, 1).copy()
    least, most = x.min(axis=2), x.max(axis=2)
    result.lower[which] = np.where(least < result.lower[which] - noise, least, result.lower[which])
    result.upper[which] = np.where(most > result.upper[which] + noise, most, result.upper[which])

    slopes = [elements.on_grid(which, xi, k).reshape(n, -1, d) for k in range(d)]
    weights = np.diff(np.concatenate([[0], (xi[1:] + xi[:-1]) / 2, [1]]))
    weights = np.prod(np.meshgrid(*[weights] * d), axis=0).ravel()
    for k, slope in enumerate(slopes):
        result.widths[which, k] = np.sqrt(np.einsum("npi,npi->np", slope, slope)) @ weights
    cofactors = adjugates(np.stack(slopes, axis=-1))
    volumes = np.einsum("npi,npi->np", cofactors[..., 0, :], slopes[0])
    tiny = np.finfo(float).tiny
    result.validity[which] = volumes.min(axis=1) / (np.abs(volumes).max(axis=1) + tiny)

    local = np.abs(volumes) / np.sqrt(np.einsum("npki,npki->np", cofactors, cofactors) / d + tiny)
    inner = local.reshape(n, *[len(xi)] * d)[:, *[slice(1, -1)] * d].reshape(n, -1).min(axis=1)
    # A node on the border shares its mass with the neighbours, which halves the exponent.
    result.spacing[which] = np.sqrt(inner * local.min(axis=1))
