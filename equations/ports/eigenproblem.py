"""The guided modes of a cross-section at one frequency.

The weak field u solves curl (a curl u) = ω² b u, with (a, b) = (1/ε, μ) for H and (1/μ, ε) for E.
With the unknowns of `spaces` that is A x = −β² B x, for symmetric A and B.
"""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Bools, Complexes, Floats
from sbpfdec.equations.ports.section import Section

if TYPE_CHECKING:
    from sbpfdec.operators.kernels.assembly import Sparse

Pairs: TypeAlias = tuple[NDArray[Any], NDArray[Any]]  # β², and the vectors as columns

DEGENERATE = 1e-7  # modes whose β differ by less than this share are mixed at will
_SPARE, _MOST_UNGUIDED, _IN_AN_OCTAVE = 2, 40, 6
# The largest field at an open rim, relative to the peak: for a mode that is slower than anything
# at the rim, and for one that is not, such as that of a rib or a microstrip.
_RIM_IF_SLOWER, _RIM_OTHERWISE = 0.6, 0.1


class Modes(NamedTuple):
    """∫ (E × H) · n = 1 for each, without a complex conjugate."""

    beta: Complexes  # [..., mode]
    fields: Complexes  # [..., mode, E or H, node, component]


def overlaps(section: Section, first: Complexes, second: Complexes) -> Complexes:
    """[i, j]: ∫ (E_i × H_j) · n, for E from the `first` fields and H from the `second`."""
    port = section.port
    j, k = (port.axis + 1) % 3, (port.axis + 2) % 3
    electric, magnetic = first[:, 0] * section.weights[:, None], second[:, 1]
    return np.asarray(
        port.sign * (electric[..., j] @ magnetic[..., k].T - electric[..., k] @ magnetic[..., j].T)
    )


def orthonormal(section: Section, fields: Complexes) -> Complexes:
    """The nearest orthonormal fields, by Löwdin's method."""
    from scipy.linalg import sqrtm

    gram = overlaps(section, fields, fields)
    root = np.asarray(sqrtm((gram + gram.T) / 2), complex)
    return np.asarray(np.tensordot(np.linalg.inv(root), fields, 1), complex)


def rim_share(section: Section, fields: Complexes, nodes: Bools) -> Floats:
    """[mode]: the weak field's largest length at these nodes, over its peak."""
    lengths = np.linalg.norm(fields[:, int(section.weak_field == "H")], axis=-1)
    return np.asarray(lengths[:, nodes].max(axis=1, initial=0) / lengths.max(axis=1))


def group_index(section: Section, frequency: float, fields: Complexes) -> Floats:
    """[mode]: dβ/dω, which is the energy per length over the power."""
    filling, flip = section.filling, 1 - 2 * np.eye(3)[section.port.axis]
    tensors = np.array([filling.permittivity(2 * math.pi * frequency, slope=True), filling.mu])
    density = (np.einsum("fpij,mfpj->mfpi", tensors, fields) * fields * flip).sum(axis=(1, 3))
    return np.asarray((density @ section.weights).real / 2)


class Eigenproblem:
    def __init__(self, section: Section, frequency: float) -> None:
        self._section, self._omega = section, 2 * math.pi * frequency
        epsilon, mu = section.filling.permittivity(self._omega), section.filling.mu
        strong, weak = (epsilon, mu) if section.weak_field == "H" else (mu, epsilon)
        self._stiffness, self._is_real = np.linalg.inv(strong), np.isrealobj(epsilon)
        a, b = (_blocks(one * section.weights[:, None, None]) for one in (self._stiffness, weak))
        spaces = section.spaces
        self._left, self._right = (
            curl.T @ (a @ curl) - self._omega**2 * (value.T @ (b @ value))
            for curl, value in zip(spaces.curls, spaces.values, strict=True)
        )
        equations = section.equations
        pairs = [(i, j) for i in equations.electric_axes for j in equations.magnetic_axes if i != j]
        squares = np.array([(epsilon[:, i, i] * mu[:, j, j]).real for i, j in pairs])
        self._rim = np.sqrt(squares[:, section.rim].clip(0)).ravel() * self._omega
        # Just above every β², or well above if a metal may carry slower waves on its surface.
        has_metal, dielectric = squares.min() < 0, max(squares.max(), -1e-3 * squares.min())
        self._shift = (4.0 if has_metal else 1.02) * dielectric * self._omega**2
        self._plasmons = list(self._slow_plasmons(squares, dielectric)) if has_metal else []
        self._search = self._around(self._shift)

    def _slow_plasmons(self, squares: Floats, dielectric: float) -> Iterator[Pairs]:
        """A thin film or gap has a plasmon of any index, as has a metal whose ε is nearly minus its
        neighbour's. So search each octave of β² above the shift, as far as the thinnest cell allows
        for one. Such modes stand alone, and converge at once."""
        ratios = -squares[squares < 0] / dielectric
        ratio = min(float(np.minimum(ratios, 1 / ratios).max()), 0.99)
        bound = self._omega * math.sqrt(dielectric / (1 - ratio))
        bound += 2 * math.atanh(ratio) / self._section.thinnest_cell
        low = self._shift
        while low < 1.5 * bound**2:
            found, vectors = self._around(1.5 * low)(_IN_AN_OCTAVE, 2)
            is_new = (found.real > low) & (found.real <= 2 * low)
            yield found[is_new], vectors[:, is_new]
            low *= 2

    def guided(self, count: int) -> Modes:
        """By falling β: at least `count` of them, with their degenerate partners, or else all."""
        floor = self._rim.min(initial=np.inf) * (1 - 1e-6) if len(self._rim) else 0.0
        asked = count + _SPARE
        while True:
            squares, vectors = self._nearest(asked)
            beta = np.sqrt(squares.astype(complex))
            # The unknowns ψ alone give solutions with β = 0, which are no waves.
            is_wave = (squares.real > 1e-8 * self._shift) & (beta.real > floor)
            modes = self._modes(beta[is_wave], vectors[:, is_wave])
            is_whole = len(modes.beta) >= count and (
                abs(beta[-1] / modes.beta[count - 1] - 1) > 100 * DEGENERATE
            )
            is_all = not is_wave.all() or len(beta) < asked
            if is_whole or is_all or asked > count + _MOST_UNGUIDED:
                return modes
            asked *= 2

    def _nearest(self, count: int) -> Pairs:
        """By falling β²: the slow plasmons, and so many solutions around the shift."""
        squares, vectors = self._search(count, None)
        for slow, theirs in self._plasmons:
            is_other = ~np.isclose(squares[:, None], slow, rtol=1e-6, atol=0).any(axis=1)
            squares = np.append(squares[is_other], slow)
            vectors = np.hstack([vectors[:, is_other], theirs])
        order = np.argsort(-squares.real, kind="stable")
        return squares[order], vectors[:, order]

    def _around(self, shift: float) -> Callable[[int, int | None], Pairs]:
        """Gives so many solutions with β² nearest to `shift`. With a limit on the restarts, it
        gives those that have converged."""
        from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

        right, size = self._right, self._right.shape[0]
        factors = splu(
            (self._left + shift * right).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
        dtype = np.float64 if self._is_real else np.complex128
        operator = LinearOperator((size, size), lambda x: factors.solve(right @ x), dtype=dtype)
        start = np.random.default_rng(0).standard_normal(size).astype(dtype)

        def search(count: int, restarts: int | None) -> Pairs:
            try:
                if size < max(60, 4 * count):
                    values, vectors = np.linalg.eig(factors.solve(right.toarray()))
                else:
                    basis = min(size, 2 * count + 24)
                    values, vectors = eigs(
                        operator, count, v0=start, ncv=basis, tol=1e-11, maxiter=restarts
                    )
            except ArpackNoConvergence as partial:
                if restarts is None:
                    raise
                values, vectors = partial.eigenvalues, partial.eigenvectors.reshape(size, -1)
            nearest = np.argsort(-np.abs(values))[:count]
            return shift - 1 / values[nearest], vectors[:, nearest]

        return search

    def _modes(self, beta: Complexes, vectors: Complexes) -> Modes:
        """The guided ones among these solutions."""
        section = self._section
        betas, parts = [], [np.empty((0, 2, len(section.weights), 3), complex)]
        starts = np.flatnonzero(np.abs(np.diff(beta)) > DEGENERATE * np.abs(beta[1:])) + 1
        for group in np.split(np.arange(len(beta)), starts) if len(beta) else ():
            shared, basis = complex(beta[group].mean()), vectors[:, group]
            if self._is_real:
                if abs(shared.imag) > DEGENERATE * shared.real:
                    continue  # Such modes come in pairs, and carry no power.
                basis = np.linalg.svd(np.hstack([basis.real, basis.imag]), full_matrices=False)[0]
                shared, basis = shared.real, basis[:, : len(group)]
            fields = self._fields(shared, basis)
            is_slower = shared.real > self._rim.max(initial=0) * (1 + 1e-6)
            limit = _RIM_IF_SLOWER if is_slower else _RIM_OTHERWISE
            is_forward = overlaps(section, fields, fields.conj()).trace().real > 0
            if is_forward and rim_share(section, fields, section.rim).max() < limit:
                betas += [shared] * len(group)
                parts.append(orthonormal(section, fields))
        return Modes(np.array(betas, complex), np.concatenate(parts))

    def _fields(self, beta: complex, x: NDArray[Any]) -> Complexes:
        u, curl = (
            (first @ x + 1j * beta * (second @ x)).T.reshape(x.shape[1], -1, 3)
            for first, second in self._section.spaces
        )
        dual = np.einsum("pij,mpj->mpi", self._stiffness, curl) * 1j / self._omega
        return np.stack((dual, u) if self._section.weak_field == "H" else (u, -dual), axis=1)


def _blocks(tensors: NDArray[Any]) -> "Sparse":
    from scipy.sparse import bsr_array

    count = len(tensors)
    matrix: Sparse = bsr_array((tensors, np.arange(count), np.arange(count + 1))).tocsr()
    matrix.eliminate_zeros()
    return matrix
