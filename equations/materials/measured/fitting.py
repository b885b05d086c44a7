"""Fits ε(ω) = ε∞ + Σ a / (ω₀² − ω² − iγω) to a complex index, with as few poles as will do.

The bounds a ≥ 0, γ ≥ 0 and ε∞ ≥ 1 make every fit stable and passive at all frequencies, outside
the band too. Poles are added one at a time: the best few of a grid of candidates are each refined
together with those already there. For given poles, ε∞ and the strengths solve a linear problem.
"""

from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats

# How far above the band a pole may lie. Far ones shorten the time step, so near ones come first.
_REACHES = (2.5, 8.0)
_STARTS = 3
_WORTH_A_POLE = 0.85  # the factor by which it must at least lower the residual
_CLEARANCE = 1.1  # between the band and a pole without loss


class Oscillator(NamedTuple):
    strength: float  # a
    resonance: float
    gamma: float


class PoleFit(NamedTuple):
    epsilon: float
    oscillators: list[Oscillator]

    def index_at(self, omega: Floats) -> Complexes:
        terms = (a / (w**2 - omega**2 - 1j * g * omega) for a, w, g in self.oscillators)
        return np.sqrt(sum(terms, np.full(np.shape(omega), self.epsilon + 0j)))


def fit_poles(
    omega: Floats, index: Complexes, tolerance: float, most: int, acceptable: float
) -> PoleFit:
    """Stops once the relative error of the index is below `tolerance`, or no pole helps.

    A pole below the band makes ε negative at low frequencies, where a guide then has backward
    waves, which a PML amplifies. A dielectric does without, if its error stays `acceptable`.
    """
    top, is_dielectric = float(omega.max()), bool((index.real > index.imag).all())
    for allows_low in (not is_dielectric, True):
        problem = _Problem(omega / top, index, allows_low)
        poles = _grown(problem, tolerance, most)
        if allows_low or problem.error(poles) <= acceptable:
            break
    excess, *strengths = problem.solve(poles)[0].tolist()
    # A resonance far below the band is a Drude pole, which needs one field less.
    oscillators = [
        Oscillator(a * top**2, w * top * (w > 1e-4 * omega.min() / top), gamma * top)
        for a, (w, gamma) in zip(strengths, poles.tolist(), strict=True)
        if a > 0
    ]
    return PoleFit(1 + excess, oscillators)


def _grown(problem: "_Problem", tolerance: float, most: int) -> Floats:
    poles = np.empty((0, 2))
    while len(poles) < most and problem.error(poles) > tolerance:
        trials = []
        for reach in _REACHES:
            trials.append(problem.extended(poles, reach))
            if problem.error(trials[-1]) <= tolerance:
                break
        # A far pole must earn its cost, as one more pole must.
        near, far = trials[0], trials[-1]
        is_better = problem.cost(far) < _WORTH_A_POLE * problem.cost(near)
        best = far if is_better or problem.error(far) <= tolerance else near
        is_enough = problem.error(best) <= tolerance
        if not is_enough and problem.cost(best) > _WORTH_A_POLE * problem.cost(poles):
            break
        poles = best
    return poles


class _Problem:
    """`poles` has a row (ω₀, γ) for each. The band ends at ω = 1."""

    def __init__(self, omega: Floats, index: Complexes, allows_low: bool) -> None:
        self._omega, self._index = omega, index
        self._lowest = 0.0 if allows_low else float(omega.min())
        self._is_lossless = not index.imag.any()
        # A weak absorption would vanish beside n, and counts relative to its own size.
        loss = np.clip(10 * index.imag.max(), 1e-3 * np.abs(index), np.abs(index))
        self._scales = np.concatenate([np.abs(index), loss])
        self._target = self._rows((index**2 - 1)[:, None])[:, 0]

    def _rows(self, epsilon: Complexes) -> Floats:
        """The relative changes of n and k that these columns of changes of ε make."""
        change = epsilon / (2 * self._index[:, None])
        return np.asarray(np.vstack([change.real, change.imag]) / self._scales[:, None])

    def solve(self, poles: Floats) -> tuple[Floats, Floats]:
        """ε∞ − 1 and the strengths, and the residual."""
        from scipy.optimize import nnls

        w = self._omega[:, None]
        terms = 1 / (poles[:, 0] ** 2 - w**2 - 1j * poles[:, 1] * w + 1e-14j)
        matrix = self._rows(np.hstack([np.ones_like(w), terms]))
        norms = np.linalg.norm(matrix, axis=0)
        strengths = nnls(matrix / norms, self._target, maxiter=200)[0] / norms
        return strengths, matrix @ strengths - self._target

    def cost(self, poles: Floats) -> float:
        return float(np.linalg.norm(self.solve(poles)[1]))

    def error(self, poles: Floats) -> float:
        return float(np.hypot(*self.solve(poles)[1].reshape(2, -1)).max())

    def extended(self, poles: Floats, reach: float) -> Floats:
        low = float(self._omega.min())
        centres = np.append(0.0, np.geomspace(low / 2, reach, 24))
        centres = centres[centres >= self._lowest]
        if self._is_lossless:
            outside = centres[(centres < low / _CLEARANCE) | (centres > _CLEARANCE)]
            candidates = [(w, 0.0) for w in outside]
        else:
            candidates = [(w, g * max(w, low)) for w in centres for g in (0.01, 0.1, 0.3, 1.0)]
        starts = sorted((np.vstack([poles, one]) for one in candidates), key=self.cost)
        return min((self._refined(one, reach) for one in starts[:_STARTS]), key=self.cost)

    def _refined(self, poles: Floats, reach: float) -> Floats:
        from scipy.optimize import least_squares

        lower, upper = np.zeros_like(poles), np.maximum(poles, reach)
        lower[:, 0] = self._lowest
        is_free = np.ones(poles.shape, dtype=bool)
        is_free[:, 0] = poles[:, 0] > 0
        if self._is_lossless:
            is_free[:, 1], is_above = False, poles[:, 0] > 1
            lower[is_above, 0], upper[~is_above, 0] = _CLEARANCE, self._omega.min() / _CLEARANCE

        def placed(values: Floats) -> Floats:
            result = poles.copy()
            result[is_free] = values
            return result

        def residual(values: Floats) -> Floats:
            return self.solve(placed(values))[1]

        if not is_free.any():
            return poles
        found = least_squares(
            residual,
            poles[is_free],
            bounds=(lower[is_free], upper[is_free]),
            ftol=1e-5,
            gtol=1e-14,
            max_nfev=40,
        )
        return placed(found.x)
