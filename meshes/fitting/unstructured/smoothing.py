"""Move the free vertices of quadrilaterals so that they allow a long time step."""

import dataclasses

import numpy as np

from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.meshes.curved import polynomials
from sbpfdec.meshes.curved.elements import Elements, determinants

_SAMPLES = np.array([0.0, 0.5, 1.0])
_ITERATIONS = 60


def smooth(elements: Elements, is_fixed: Bools, sizes: Floats) -> Elements:
    """Minimise the sum over the elements of their stiffness, Σ_k |∇ξ_k|² times `sizes`².

    The bulges stay as they are, so curved sides do too. Vectors are complex numbers here.
    """
    from scipy.optimize import minimize  # slow to import

    n, unit = len(elements), np.array([1, 1j])
    vertices, free = elements.vertices.reshape(n, 4), np.flatnonzero(~is_fixed)
    value, slope = (polynomials.basis(2, _SAMPLES, derivative) for derivative in (False, True))
    # [corner, axis and sample]: what a corner adds to the two columns of the Jacobian.
    weights = np.vstack([np.kron(slope, value), np.kron(value, slope)]).T
    columns = [elements.on_grid(np.arange(n), _SAMPLES, k).reshape(n, -1, 2) for k in (0, 1)]
    initial = np.hstack(columns) @ unit / sizes[:, None]
    areas = np.abs((initial[:, :9].conj() * initial[:, 9:]).imag).mean(axis=1, keepdims=True)
    # Each vertex moves in units of its thinnest element, which evens out the problem's scales.
    steps = np.full(len(is_fixed), np.inf)
    np.minimum.at(steps, vertices, areas / np.abs(initial).max(axis=1)[:, None] * sizes[:, None])
    usual = np.median((np.abs(initial) ** 2).mean(axis=1) * 2 / areas[:, 0] ** 2)

    def shifts(variables: Floats) -> Floats:
        result = np.zeros((len(is_fixed), 2))
        result[free] = variables.reshape(-1, 2) * steps[free, None]
        return result

    def cost(variables: Floats) -> tuple[float, Floats]:
        both = initial + (shifts(variables) @ unit)[vertices] @ weights / sizes[:, None]
        a, b = both[:, :9], both[:, 9:]
        area, squares = (a.conj() * b).imag, (a.conj() * a + b.conj() * b).real
        # A positive stand-in for the area lets tangled elements unfold (Escobar's device).
        root = np.sqrt(area**2 + (0.02 * areas) ** 2)
        local = squares / ((area + root) / 2) ** 2 / usual
        stiffness = np.sqrt((local**2).mean(axis=1, keepdims=True))
        # The logarithm keeps elements that nothing can improve from drowning out the others.
        total = np.log1p(stiffness / 10).sum()
        share = local**2 / (9 * stiffness * (10 + stiffness))
        by_a, by_b = share * (a / squares + 1j * b / root), share * (b / squares - 1j * a / root)
        forces = (2 * np.hstack([by_a, by_b]) @ weights.T / sizes[:, None]).ravel()
        parts = [
            np.bincount(vertices.ravel(), part, len(steps)) for part in (forces.real, forces.imag)
        ]
        return 10 * total, 10 * (np.column_stack(parts)[free] * steps[free, None]).ravel()

    options = {"maxiter": _ITERATIONS, "ftol": 1e-5}
    found = minimize(cost, np.zeros(2 * len(free)), jac=True, method="L-BFGS-B", options=options)  # type: ignore[call-overload]
    # A tiny element counts for little in the sum, so it may have been sacrificed.
    moves, least = shifts(found.x), np.minimum(validity(elements), 0.1) / 2
    while True:
        moved = dataclasses.replace(elements, points=elements.points + moves)
        spoiled = vertices[(validity(moved) < least) & (least > 0)]
        if not moves[spoiled].any():
            return moved
        moves[spoiled] = 0


def validity(elements: Elements) -> Floats:
    """For each element, its least Jacobian over the largest in size."""
    result = np.empty(len(elements))
    is_curved = elements.bulge_rows >= 0
    for chosen, count in ((is_curved, 21), (~is_curved, 2)):
        column = np.flatnonzero(chosen).reshape(-1, 1, 1)
        points = polynomials.grid([polynomials.nodes(count)] * 2)
        areas = determinants(elements.jacobians(column, points))
        result[chosen] = areas.min(axis=(1, 2)) / np.abs(areas).max(axis=(1, 2))
    return result
