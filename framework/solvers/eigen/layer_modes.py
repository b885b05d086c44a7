"""Telling a structure's resonances from those of the absorbing layers around it."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Complexes
from sbpfdec.equations.boundaries.layer import Layer
from sbpfdec.schemes.fdec.bloch import BlochModel
from sbpfdec.schemes.fdec.model import Model
from sbpfdec.schemes.fdec.system import System
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.eigen.volume import layer_slots
from sbpfdec.solvers.harmonic.pencil import Pencil

# Shares of a mode's energy in the layers. In between, a leaky mode and a layer's look alike.
MOSTLY, _LITTLE = 0.93, 0.25
_STRONG_GROWTH = 1.5  # nepers, across the domain: then even a faint echo can sustain a mode
_CHANGE = 1e-3  # relative, of the damping
_SENSITIVE = 0.02  # the frequency's relative change, over the damping's


class LayerTest:
    """A true resonance does not move when the layers' damping does.

    Attributes:
        slots: whether each element lies in a layer.
    """

    def __init__(self, semi: Semidiscretization) -> None:
        self._semi, self.slots = semi, layer_slots(semi)
        corner = tuple(np.array([x]) for x in semi.mesh.lower)
        model = semi.scheme.require_system("eigenmodes").model
        index = model.equation.refractive_index(corner).max() if self.slots.any() else 0.0
        self._crossing = float(index) * math.dist(*semi.interior)

    def holds(
        self, omega: complex, share: float, vector: Callable[[], Complexes], bloch: ArrayLike | None
    ) -> bool:
        """Whether the mode with this `share` of its energy in the layers belongs to them."""
        if share > MOSTLY or (share < _LITTLE and -omega.imag * self._crossing < _STRONG_GROWTH):
            return bool(share > MOSTLY)
        resolvent, joined = self._changed.resolvent(-1j * omega, bloch), self._changed.joined
        before = resolvent(vector())
        after = resolvent(before)
        shift = np.linalg.norm(before[:joined]) / np.linalg.norm(after[:joined])
        return bool(shift > _SENSITIVE * _CHANGE * abs(omega))

    @functools.cached_property
    def _changed(self) -> Pencil:
        model = self._semi.scheme.require_system("eigenmodes").model
        conditions = {
            side: dataclasses.replace(one, reflection=one.reflection ** (1 - _CHANGE))
            if isinstance(one, Layer)
            else one
            for side, one in model.problem.conditions.items()
        }
        with warnings.catch_warnings(action="ignore"):  # They have all been given.
            changed = Model(model.problem._replace(conditions=conditions), model.layout)
        return Pencil(System(changed if model.layout.bloch is None else BlochModel(changed)))
