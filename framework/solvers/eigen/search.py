"""The choice of a method for a semidiscretization's modes, and the work that it does once."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks, overrides
from sbpfdec.core.arrays import Bools, Complexes
from sbpfdec.core.warnings import warn
from sbpfdec.equations.boundaries.layer import Layer
from sbpfdec.equations.materials.measured.medium import check_media
from sbpfdec.equations.sources.excitation import SpuriousModeWarning
from sbpfdec.schemes.doubts.materials import warn_of_cut_metals
from sbpfdec.schemes.fdec.system import System
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.eigen import arnoldi
from sbpfdec.solvers.eigen.layer_modes import LayerTest
from sbpfdec.solvers.eigen.lossy import LossySearch
from sbpfdec.solvers.eigen.problem import Eigenproblem, Found, Matrices
from sbpfdec.solvers.eigen.subspace import ReducedSystem, block_search
from sbpfdec.solvers.harmonic.cost import require_memory
from sbpfdec.solvers.harmonic.factorisation import Numbers
from sbpfdec.solvers.harmonic.pencil import Pencil
from sbpfdec.timeintegrators.structure import halves, is_lossless

_INSTEAD = "ring the modes with a pulse, and pass a TimeSeriesCallback's record to resonances"


class Modes(NamedTuple):
    omega: Numbers  # in increasing order
    amplitude: Callable[[int], Complexes]  # the complex state of one
    in_layers: Bools


class ModeSearch:
    """For `count` modes of a linear `semi`, at any wavevector. Messages call it `user`."""

    def __init__(
        self,
        semi: Semidiscretization,
        user: str,
        count: int,
        near: float | None,
        keep_all: bool,
        needs_states: bool,
    ) -> None:
        self._semi, self._user, self._near, self._keep_all = semi, user, near, keep_all
        # A frequency's error is the square of its vector's.
        self._tolerance = 1e-10 if needs_states else 1e-5
        self._system = system = semi.scheme.require_system(user)
        self.count = checks.integer("count", count, minimum=1)
        self._target = 0.0 if near is None else checks.non_negative("near", near)
        overrides.current().on_solve(semi, ())
        conditions = semi.boundary_conditions.values()
        self._has_layers = any(isinstance(one, Layer) for one in conditions)
        self.is_lossless = not self._has_layers and (bool(halves(system)) or is_lossless(system))
        if not self.is_lossless and not self._target:
            raise ValueError(
                f"{system.title} does not keep its energy here, so its frequencies are complex and "
                "have no lowest: give near=, a positive ω to search around"
            )
        if semi.mass != "narrow" and any(one.has_spurious_modes for one in semi.operators):
            warn(
                f"{user} also lists the spurious (sawtooth) modes that this operator has with the "
                'collocated mass. Choose mass="narrow", or the "lobatto" operator',
                SpuriousModeWarning,
            )
        if self._target and semi.sources:  # Without sources, all frequencies have been checked.
            warn_of_cut_metals(system.model, [self._target])
        if self._target and self.is_lossless:
            # Beyond the fastest mode the same ones are nearest, but ever harder to tell apart.
            self._target = min(self._target, system.spectral_bound)

    def at(self, wavevector: ArrayLike | None, count: int | None = None) -> Modes:
        """The modes, or as many as there are."""
        count = count or self.count
        if not self.is_lossless:
            return self._lossy(wavevector, count)
        problem, (omega, vectors) = self._lossless(wavevector, count)
        if np.abs(omega.imag).max(initial=0) <= 1e-7 * np.abs(omega).max(initial=0):
            omega = omega.real
        check_media(self._semi.equations, omega.real / (2 * math.pi), self._user)
        order, size = np.argsort(omega.real, kind="stable"), self._system.storage.size

        def amplitude(k: int) -> Complexes:
            vector = vectors[:, order[k]]
            state = problem.amplitude(vector / vector[np.argmax(np.abs(vector))], omega[order[k]])
            return np.pad(state, (0, size - len(state)))

        return Modes(omega[order], amplitude, np.zeros(len(omega), dtype=bool))

    def require_count(self, found: int) -> None:
        if found < self.count:
            where = f"within a factor of 3.6 of near={self._near!r}"
            if self._has_layers and not self._keep_all:
                where += " that were found outside the layers (layer_modes=True lists the others)"
            raise ValueError(
                f"count must be at most {found}, the number of modes "
                f"{'that are not static' if self.is_lossless else where}, got {self.count}"
            )

    def _lossy(self, wavevector: ArrayLike | None, count: int) -> Modes:
        pencil, layers = self._pencil, self._layer_test
        search = LossySearch(pencil, self._target, layers, self._keep_all, wavevector)
        modes = sorted(search.nearest(count), key=lambda mode: mode.frequency.real)

        def amplitude(k: int) -> Complexes:
            joined = modes[k].vector[: pencil.joined or None]
            return pencil.state(modes[k].vector / joined[np.argmax(np.abs(joined))])

        omega = np.array([mode.frequency for mode in modes])
        check_media(self._semi.equations, omega.real / (2 * math.pi), self._user)
        return Modes(omega, amplitude, np.array([mode.in_layers for mode in modes], dtype=bool))

    def _lossless(
        self, wavevector: ArrayLike | None, count: int
    ) -> tuple[Eigenproblem | ReducedSystem, Found]:
        if wavevector is None and self._is_costly_to_factor():
            system, split = self._system, halves(self._system)
            if split and all(split):
                reduced = ReducedSystem(system, split, system.spectral_bound)
                if reduced.is_symmetric() and (found := block_search(reduced, count, self._target)):
                    return reduced, found
        problem = Eigenproblem(self._matrices, wavevector)
        return problem, arnoldi.search(problem, count, self._target, self._tolerance)

    @functools.cached_property
    def _layer_test(self) -> LayerTest:
        return LayerTest(self._semi)

    @functools.cached_property
    def _pencil(self) -> Pencil:
        require_memory(self._semi, self._user, _INSTEAD)
        return Pencil(self._system)

    @functools.cached_property
    def _matrices(self) -> Matrices:
        require_memory(self._semi, self._user, _INSTEAD)
        model = self._system.model
        return Matrices(self._system if model.real_model is model else System(model.real_model))

    def _is_costly_to_factor(self) -> bool:
        """In 3D a factorisation costs about nodes², and a filter nodes × diameter / spacing."""
        semi = self._semi
        mesh, gaps = semi.mesh, [np.diff(one.nodes).min() for one in semi.operators]
        finest = float((mesh.element_widths * gaps).min())
        return mesh.dimension == 3 and semi.n_nodes * finest > math.dist(mesh.lower, mesh.upper)
