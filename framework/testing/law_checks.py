"""What `check_equation` checks of a conservation law, on its functions at single points."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.equations.conservation import ConservationLaw
from sbpfdec.equations.conservation.traced import TracedLaw
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.operators.kernels.codegen import symbols

_POINTS = 50
_TOLERANCE = 1e-6  # relative; second derivatives are difference quotients


def law_failures(
    law: ConservationLaw, dimension: int, around: FieldFunction | None
) -> Iterator[str]:
    traced, generator = TracedLaw(law, dimension), np.random.default_rng(0)
    u = _states(traced, around or next(iter(law.solutions.values()), None), generator)
    if not (traced.evaluated(traced.positive_values(traced.unknowns), u) > 0).all():
        yield f"the trial states lack a positive {' or '.join(traced.positive)}; give around="
        return
    one, other = generator.standard_normal((2, dimension))
    normal, state, methods = one / np.linalg.norm(one), traced.unknowns, traced.law
    flux, second, mixed = (
        traced.evaluated(methods.flux(state, n), u) for n in (normal, other, 2 * normal - other)
    )
    if not np.isfinite(flux).all():
        yield "the flux is not finite; give around= if not every state is allowed"
        return
    if np.abs(2 * flux - second - mixed).max() > _TOLERANCE * np.abs(flux).max():
        yield "flux must be linear in the normal, which may have any length"
    matrices = _jacobians(lambda v: traced.evaluated(methods.flux(state, normal), v), u)
    if not traced.is_conservative:
        right = symbols.inputs(traced.size)
        product = methods.nonconservative_flux(state, right, normal)
        matrices += _jacobians(lambda v: _values(product, [*state, *right], [*u, *v]), u)
    yield from _speed_failures(traced, u, normal, np.linalg.eigvals(matrices))
    if traced.has_entropy:
        yield from _entropy_failures(traced, u, matrices)


def _states(traced: TracedLaw, around: FieldFunction | None, generator: Any) -> Floats:
    """[component, point]: values of `around`, or ones, with some noise."""
    x = tuple(generator.uniform(-1, 1, (traced.dimension, _POINTS)))
    u = np.ones((traced.size, _POINTS))
    if around is not None:
        u = traced.state_at("around", around(x, 0.0), x)
    elif traced.positive:  # Speeds below that of sound keep a gas's pressure positive.
        for name in set(traced.original.vectors) & set(traced.variables.quantities):
            u[traced.variables.indices(name)] = 0.1
    return np.asarray(u * generator.uniform(0.99, 1.01, u.shape) + 1e-3 * (u == 0))


def _values(formulas: Sequence[Any], leaves: Sequence[Any], arrays: Sequence[Any]) -> Any:
    values = symbols.evaluated(formulas, dict(zip(leaves, arrays, strict=True)))
    return np.array([np.broadcast_to(value, _POINTS) for value in values])


def _jacobians(function: Callable[[Any], Any], u: Floats) -> Floats:
    """[point, value, component], exactly, by a complex step."""
    columns = [np.imag(function(u + 1e-100j * unit[:, None])) / 1e-100 for unit in np.eye(len(u))]
    return np.transpose(columns)


def _speed_failures(traced: TracedLaw, u: Floats, normal: Floats, speeds: Any) -> Iterator[str]:
    state, margin = traced.unknowns, _TOLERANCE * np.abs(speeds).max()
    formulas = [traced.law.wave_speed(state, normal), *traced.law.signal_speeds(state, normal)]
    largest, lowest, highest = traced.evaluated(formulas, u)
    # A variable that only carries data has the speed 0, which no flux needs to know.
    moving = np.where(np.abs(speeds) > margin, speeds.real, ((lowest + highest) / 2)[:, None])
    worst = np.argmax(np.abs(speeds).max(axis=1) - largest)
    if np.abs(speeds.imag).max() > margin:
        yield "the flux's Jacobian has complex eigenvalues, so the law is not hyperbolic"
    elif (fastest := np.abs(speeds[worst]).max()) > largest[worst] + margin:
        yield f"wave_speed gives {largest[worst]:.6g} where the flux has the speed {fastest:.6g}"
    elif ((lowest - margin > moving.T) | (highest + margin < moving.T)).any():
        yield "the flux has a wave whose speed lies outside signal_speeds"


def _entropy_failures(traced: TracedLaw, u: Floats, matrices: Floats) -> Iterator[str]:
    """An entropy has a flux just if its Hessian makes the flux's Jacobian symmetric."""
    entropy = [traced.law.entropy(traced.unknowns)]
    free = [index for index in range(traced.size) if index not in traced.fixed]

    def gradient(v: Floats) -> Floats:
        return _jacobians(lambda w: traced.evaluated(entropy, w), v)[:, 0, free]

    step = 1e-5 * np.abs(u).max()
    shifts = step * np.eye(traced.size)[free, :, None]
    hessians = np.stack([gradient(u + s) - gradient(u - s) for s in shifts], axis=1) / (2 * step)
    products = hessians @ matrices[:, free][:, :, free]
    if np.linalg.eigvalsh(hessians).min() < -_TOLERANCE * np.abs(hessians).max():
        yield "entropy is not convex; for a gas, take minus the physical entropy"
    elif np.abs(products - products.mT).max() > 100 * _TOLERANCE * np.abs(products).max():
        yield "entropy is not conserved by smooth solutions of this flux"
