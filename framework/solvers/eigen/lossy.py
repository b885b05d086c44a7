"""Modes with complex frequencies, by Arnoldi's method on the inverse of s − A."""

import cmath
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.operators.derham.coefficients import entry
from sbpfdec.operators.derham.products import integrated_axes
from sbpfdec.operators.kernels.memory.layout import along
from sbpfdec.solvers.eigen.layer_modes import MOSTLY, LayerTest
from sbpfdec.solvers.harmonic.pencil import Pencil

_OFF_AXIS = 1e-3  # keeps the shift regular when `near` is itself a frequency
_TOLERANCE = 1e-8
_IN_SIGHT = 0.3  # a residual at which a mode's place is roughly known
_SAME = 1e-6  # relative: frequencies this close may be copies of one
_MOST_VECTORS = 300  # beyond eight for each mode
# Fields that decay without oscillating are countless, and have a gain of 1/2 at most.
_LEAST_GAIN = 0.51


class Mode(NamedTuple):
    frequency: complex
    vector: Complexes
    in_layers: bool


class LossySearch:
    """The modes around ω = `near`. Unless `keep_all`, those that belong to the `layers` are
    passed over. They crowd each other and converge slowly, but most need not converge to be
    recognised.

    Vectors are orthonormal in the equation's own fields, scaled to their energy; the auxiliary
    ones follow from those.
    """

    def __init__(
        self,
        pencil: Pencil,
        near: float,
        layers: LayerTest,
        keep_all: bool,
        bloch: ArrayLike | None,
    ) -> None:
        self._pencil, self._size, self._near, self._keep_all = pencil, pencil.size, near, keep_all
        self._layers, self._bloch, self._scales = layers, bloch, _energy_scales(pencil)
        self._own = len(self._scales)
        self._layer_entries = np.flatnonzero(layers.slots[pencil.slots[: self._own]])
        self._verdicts: list[Mode] = []
        self._random = np.random.default_rng(0)
        self._aim(near * cmath.exp(1j * _OFF_AXIS))

    def nearest(self, count: int) -> list[Mode]:
        """So many modes, or as many as there are.

        One Krylov space holds a single copy of a multiple frequency. So the search is repeated
        from fresh vectors, until it has met each mode but the last again and nothing beside it.
        """
        modes, (found, sketches) = list[Mode](), self._run(count, may_stop_early=True)
        for mode in found:
            modes += self._new_part(mode, modes)
        wanted = count if sketches or len(modes) < len(found) else self._in_doubt(modes, [], count)
        sure: list[Mode] = []
        while wanted:
            before = len(modes)
            for mode in self._run(wanted, may_stop_early=False)[0]:
                new = self._new_part(mode, modes)
                overlaps = (np.vdot(one[: self._own], mode.vector[: self._own]) for one in sketches)
                is_seen = not new or any(abs(one) > 1 - 1e-6 for one in overlaps)
                modes, sure = modes + new, sure + [mode] * is_seen
            modes.sort(key=lambda mode: abs(mode.frequency - self._near))
            wanted = self._in_doubt(modes, sure, count) * (len(modes) > before)
        return [mode._replace(vector=self._physical(mode.vector)) for mode in modes[:count]]

    def _in_doubt(self, modes: Sequence[Mode], sure: Sequence[Mode], count: int) -> int:
        """How many distinct frequencies reach to the last that may lack a copy which counts."""
        distinct = [m for k, m in enumerate(modes[:count]) if not self._copies(m, modes[:k])]
        needed = distinct[: len(distinct) - (len(modes) >= count)]
        return max((k + 1 for k, m in enumerate(needed) if not self._copies(m, sure)), default=0)

    def _aim(self, omega: complex) -> None:
        self._s = -1j * omega
        vars(self).pop("_resolvent", None)  # Two sets of factors need not be held at once.
        self._resolvent = self._pencil.resolvent(self._s, self._bloch)

    def _physical(self, vector: Complexes) -> Complexes:
        """The resolvent removes what round-off has left in the auxiliary fields."""
        return self._resolvent(vector / np.append(self._scales, np.ones(self._size - self._own)))

    def _judged(self, omega: complex, vector: Complexes, share: float) -> Mode:
        mode = Mode(omega, vector, False)
        if not (known := self._copies(mode, self._verdicts)):
            verdict = self._layers.holds(omega, share, lambda: self._physical(vector), self._bloch)
            known = [mode._replace(in_layers=verdict)]
            self._verdicts += known
        return mode._replace(in_layers=known[0].in_layers)

    def _copies(self, mode: Mode, others: Sequence[Mode]) -> list[Mode]:
        return [one for one in others if abs(one.frequency - mode.frequency) <= _SAME * self._near]

    def _new_part(self, mode: Mode, known: Sequence[Mode]) -> list[Mode]:
        vector, own = mode.vector, self._own
        for other in self._copies(mode, known):
            vector = vector - other.vector * np.vdot(other.vector[:own], vector[:own])
        size = np.linalg.norm(vector[:own])
        return [mode._replace(vector=vector / size)] if size > 1e-3 else []

    def _run(self, count: int, may_stop_early: bool) -> tuple[list[Mode], list[Complexes]]:
        """The nearest modes in one Krylov space, which grows until they have converged.

        Modes that lie far apart converge much sooner around their middle. So it may stop once
        they are in sight, aim there, and return just their rough vectors.
        """
        # A vector in the range of A R² has no static part, and meets the joins.
        noise = np.pad(self._random.standard_normal(self._own), (0, self._size - self._own))
        start = self._apply(noise.astype(complex))
        space, size = _Krylov(self._s * self._apply(start) - start, self._own), 8 + 4 * count
        while True:
            is_last = space.extend(self._apply, size) or size >= _MOST_VECTORS + 8 * count
            omega, mixing, residuals, shares = self._candidates(space)
            modes: list[Mode] = []
            for k in range(len(omega)):
                if len(modes) == count or (residuals[k] > _TOLERANCE and not is_last):
                    break
                if residuals[k] <= _TOLERANCE:
                    mode = self._judged(omega[k], mixing[k] @ space.basis, shares[k])
                    modes += [mode] * (self._keep_all or not mode.in_layers)
            if len(modes) == count or is_last:
                return modes, []
            seen = omega[:count].real
            is_in_sight = len(seen) == count and _TOLERANCE < residuals[:count].max() < _IN_SIGHT
            if may_stop_early and is_in_sight and np.ptp(seen) > self._near / 2:
                self._aim(seen.min() + np.ptp(seen) * (0.65 + 0.15j))
                return [], list(mixing[:count] @ space.basis)
            size += max(6, size // 4)

    def _candidates(self, space: "_Krylov") -> tuple[Complexes, Complexes, Floats, Floats]:
        """Nearest first: frequencies, rows of coefficients, residuals and shares in the layers."""
        gains, mixing, residuals = space.ritz_pairs()
        omega = 1j * (self._s - 1 / gains)
        distances = np.abs(omega - self._near)
        is_near = (omega.real > 0) & (self._near * np.abs(omega) > _LEAST_GAIN * distances**2)
        order = np.flatnonzero(is_near)[np.argsort(distances[is_near], kind="stable")]
        parts = mixing[:, order].T @ space.basis.take(self._layer_entries, axis=1)
        shares = np.vecdot(parts, parts).real
        kept = self._keep_all | (shares <= MOSTLY)
        return omega[order[kept]], mixing.T[order[kept]], residuals[order[kept]], shares[kept]

    def _apply(self, vector: Complexes) -> Complexes:
        scaled = vector.copy()
        scaled[: self._own] /= self._scales
        result = self._resolvent(scaled)
        result[: self._own] *= self._scales
        return result


class _Krylov:
    """Arnoldi's basis, orthonormal in the first `own` entries, and its Hessenberg matrix."""

    def __init__(self, start: Complexes, own: int) -> None:
        self._own, self._done = own, 0
        self._vectors = start[None] / (np.linalg.norm(start[:own]) or 1)
        self._matrix = np.zeros((1, 1), complex)

    @property
    def basis(self) -> Complexes:
        return self._vectors[: self._done]

    def extend(self, apply: Callable[[Complexes], Complexes], size: int) -> bool:
        """Returns whether the space has stopped growing."""
        own, more = self._own, size + 1 - len(self._vectors)
        checks.fits_in_memory(f"a search among {size} modes", 2.0 * size * self._vectors[0].nbytes)
        if more > 0:  # Rows that are never written take no memory.
            known, self._vectors = (
                self._vectors,
                np.empty((2 * size, self._vectors.shape[1]), complex),
            )
            self._vectors[: self._done + 1] = known[: self._done + 1]
            self._matrix = np.pad(self._matrix, (0, 2 * size - len(known)))
        while self._done < size:
            vector, column = apply(self._vectors[self._done]), self._matrix[:, self._done]
            self._done += 1
            norms = [np.linalg.norm(vector[:own])]
            # Gram–Schmidt is repeated when cancellation has cost digits.
            while len(norms) < 2 or (norms[-1] < 0.1 * norms[-2] and len(norms) < 4):
                shares = (self.basis[:, :own] @ vector[:own].conj()).conj()
                vector -= shares @ self.basis
                column[: self._done] += shares
                norms.append(np.linalg.norm(vector[:own]))
            if not norms[-1] > 1e-12 * norms[0]:
                return True
            column[self._done], self._vectors[self._done] = norms[-1], vector / norms[-1]
        return False

    def ritz_pairs(self) -> tuple[Complexes, Complexes, Floats]:
        """The values, the vectors' coefficients, and the relative residuals."""
        done = self._done
        gains, mixing = scipy.linalg.eig(self._matrix[:done, :done], check_finite=False)
        gains[gains == 0] = 1e-100
        return gains, mixing, np.abs(self._matrix[done, done - 1] * mixing[-1] / gains)


def _energy_scales(pencil: Pencil) -> Floats:
    """Up to the last of the equation's own values: about the root of the mass matrix's diagonal."""
    system, layout = pencil.system, pencil.system.layout
    own = [(name, k, i) for name in system.model.own for k, i in enumerate(system.indices[name])]
    scales = np.ones(max(pencil.parts[index].stop for _, _, index in own))
    widths = layout.mesh.element_widths[layout.elements]
    for name, k, index in own:
        component = system.storage.components[index]
        shape, weight = layout.shape(component.kinds), entry(system.fields[name].weight, k, k)
        means = weight.reshape(len(weight), -1).mean(axis=1) if weight.ndim else weight
        masses = (np.where(means > 0, means, 1) * widths.prod(axis=1)).reshape(
            -1, *[1] * len(shape)
        )
        for axis, operator in enumerate(layout.operators):
            if axis in integrated_axes(component.kinds):
                factors = 1 / np.outer(widths[:, axis] ** 2, np.diff(operator.nodes))
            elif component.continuity[axis] == "H":  # It is stored at the nodes, times the width.
                factors = np.outer(widths[:, axis] ** -2, operator.weights)
            else:
                factors = operator.weights
            masses = masses * along(axis, layout.dimension, factors)
        scales[pencil.parts[index]] = np.sqrt(masses).ravel()
    return scales
