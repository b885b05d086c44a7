"""The matrix s − A of a linear system, with all that is local to an element eliminated.

Only the fields that elements join, usually the weak one, remain in the sparse system. The others
are solved for element by element. So a layer becomes a complex stretch and a pole becomes ε(ω),
and a user's term likewise becomes whatever it is at that frequency.
"""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Complexes, Ints
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.assembly import Assembly, Sparse, copy_periods, element_matrices
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.schemes.fdec.system import System
from sbpfdec.solvers.harmonic.blocks import LocalInverse
from sbpfdec.solvers.harmonic.factorisation import Numbers, factorised, nested_dissection

_MOST_DENSE_POINTS = 10


class Pencil:
    """It acts on vectors of `size` values: each element's own values of the joined components,
    and then those of the others. All that depends on neither s nor the wavevector is done here.

    Attributes:
        entries: for each component, the entries `slot * size + node` that a vector holds.
        parts: where in a vector those are.
        joined: the number of values of the joined components.
        mass: each element's mass matrix for those.
    """

    def __init__(self, system: System) -> None:
        self.system, layout = system, system.layout
        indices = range(system.real_count)
        self._joined = [index for index in indices if index in system.joined]
        order = self._joined + [index for index in indices if index not in self._joined]
        self.entries = {index: self._held(index) for index in order}
        ends = np.cumsum([len(entries) for entries in self.entries.values()]).tolist()
        self.parts = dict(zip(order, map(slice, [0, *ends], ends), strict=False))
        self.size: int = ends[-1]
        self.joined: int = sum(len(self.entries[index]) for index in self._joined)

        masses = {
            index: node
            for name, own in system.indices.items()
            if not set(own).isdisjoint(self._joined)
            for index, node in zip(own, system.model.with_mass(name), strict=True)
        }
        rates = self.matrix({index: system.rates[index] for index in order})
        n = self.joined
        self.mass = self.matrix({index: masses[index] for index in self._joined})[:, :n]
        weighted = Sparse(self.mass @ rates[:n])
        self._own, self._back = weighted[:, :n], weighted[:, n:]
        self._forth, local = rates[n:, :n], rates[n:, n:]
        # Most local values have rates that only the joined fields give: for them it is 1 / s.
        is_coupled = np.diff(local.indptr) > 0
        is_coupled[local.indices] = True
        self._coupled, plain = np.flatnonzero(is_coupled), np.flatnonzero(~is_coupled)
        self._stiffness = Sparse(self._back[:, plain] @ self._forth[plain])
        self._inverse = LocalInverse(local[self._coupled][:, self._coupled])
        self._around = self._back[:, self._coupled], self._forth[self._coupled]

        # SciPy would otherwise make complex copies in every product.
        self.mass, self._back, self._forth = (
            one.astype(complex) for one in (self.mass, self._back, self._forth)
        )

        components = [replace(system.storage.components[i], bloch=None) for i in self._joined]
        self._storage = Storage(layout, components)
        self._positions = np.concatenate(
            [np.zeros(0, np.int64)]
            + [self._storage.positions(k, self.entries[i]) for k, i in enumerate(self._joined)]
        )
        self._expand = Assembly(self._storage).expand[self._positions]

    def matrix(self, outputs: Mapping[int, ex.Node]) -> Sparse:
        """What the elements compute on their own, with a row for each entry of the `outputs`."""
        layout = self.system.layout

        @functools.cache
        def leaf(node: ex.Node) -> Sparse:
            assert isinstance(node, ex.Unknown)
            entries, part = self.entries[node.index], self.parts[node.index]
            rows = layout.count * layout.size(node.kinds)
            starts = np.searchsorted(entries, np.arange(rows + 1)).astype(np.int32)
            columns = np.arange(part.start, part.stop, dtype=np.int32)
            selection = np.ones(len(entries)), columns, starts
            return Sparse(selection, shape=(rows, self.size))

        slots = np.arange(layout.count)
        matrices = element_matrices(layout, list(outputs.values()), slots, leaf, self.size)
        pairs = zip(matrices, map(self.entries.__getitem__, outputs), strict=True)
        rows = [one if len(held) == one.shape[0] else one[held] for one, held in pairs]
        return Sparse(sp.vstack([Sparse((0, self.size)), *rows], format="csr"))

    def expansion(self, wavevector: ArrayLike | None) -> Sparse:
        """From the distinct joined values to each element's, for a field with this Bloch phase."""
        if wavevector is None or not np.any(wavevector):
            return self._expand
        angles = self.system.layout.mesh.periods @ np.asarray(wavevector)
        return Sparse(sp.diags_array(np.exp(1j * (self._periods @ angles))) @ self._expand)

    def resolvent(self, s: complex, wavevector: ArrayLike | None = None) -> "Resolvent":
        """(s − A)⁻¹. A field that goes as exp(−iωt) has s = −iω."""
        inverse, (back, forth) = self._inverse.at(s), self._around
        local = s * self.mass - self._own - self._stiffness / s - back @ inverse @ forth
        return Resolvent(self, s, Sparse(local), inverse, self.expansion(wavevector))

    def eliminated(self, s: complex, inverse: Sparse, rates: Numbers) -> Numbers:
        """The local values that these `rates` of theirs give, if the joined ones are zero."""
        values = rates * (1 / s)
        values[self._coupled] = inverse @ rates[self._coupled]
        return np.asarray(values)

    def load(self, rates: Numbers, local: Numbers) -> Numbers:
        """What `rates` of the joined values, and `local` values, add to the elements' loads."""
        return np.asarray(self.mass @ rates + self._back @ local)

    def local_rates(self, joined: Numbers) -> Numbers:
        return np.asarray(self._forth @ joined)

    def state(self, vector: Numbers) -> Complexes:
        """A vector in the order of a state, with its Bloch run's real components alone filled."""
        state = np.zeros(self.system.storage.size, complex)
        state[self._state_positions] = vector
        return state

    def from_state(self, columns: Sparse) -> Sparse:
        """Columns of real states as complex vectors."""
        result, count = columns[self._state_positions], self.system.real_count
        if count < len(self.system.rates):
            result = (
                result + 1j * columns[self._state_positions + self.system.storage.offsets[count]]
            )
        return Sparse(result)

    @functools.cached_property
    def slots(self) -> Ints:
        """The slot of each value's element."""
        layout, components = self.system.layout, self.system.storage.components
        return np.concatenate(
            [entries // layout.size(components[i].kinds) for i, entries in self.entries.items()]
        )

    @functools.cached_property
    def order(self) -> Ints | None:
        """That of the elimination. Large elements are sparse within, which minimum degree uses."""
        layout, mesh = self.system.layout, self.system.layout.mesh
        if any(one.points > _MOST_DENSE_POINTS for one in layout.operators) or mesh.dimension == 1:
            return None
        copies, unknowns = self._expand.tocoo().coords
        centres = (mesh.element_lower + mesh.element_upper)[layout.elements] / 2
        return nested_dissection(centres, self.slots[copies], unknowns.astype(np.int64))

    @functools.cached_property
    def _periods(self) -> Ints:
        return copy_periods(self._storage)[self._positions]

    @functools.cached_property
    def _state_positions(self) -> Ints:
        storage = self.system.storage
        return np.concatenate([storage.positions(i, own) for i, own in self.entries.items()])

    def _held(self, index: int) -> Ints:
        system = self.system
        entries = system.storage.entries(index)
        if index not in system.supports:
            return entries
        size = system.layout.size(system.storage.components[index].kinds)
        return np.asarray(entries[system.supports[index][entries // size]])


class Resolvent:
    """Solves (s − A) u = rates, for vectors of a `Pencil` or columns of them."""

    def __init__(
        self, pencil: Pencil, s: complex, local: Sparse, inverse: Sparse, expand: Sparse
    ) -> None:
        self._pencil, self._s, self._inverse = pencil, s, inverse
        # With a unit diagonal of the mass, the pivots of small and large elements are comparable.
        masses = abs(expand).power(2).T @ np.abs(pencil.mass.diagonal())
        scaling = sp.diags_array(np.where(masses > 0, masses, 1) ** -0.5, dtype=complex)
        self._expand = Sparse(expand @ scaling)
        self._gather = Sparse(self._expand.conj().T)
        self._matrix = Sparse(self._gather @ local @ self._expand)
        self._solve = factorised(self._matrix, pencil.order)

    def __call__(self, rates: Numbers, refine: bool = False) -> Complexes:
        """With `refine`, a second solve removes the error that small pivots may have left."""
        pencil, n = self._pencil, self._pencil.joined
        local = pencil.eliminated(self._s, self._inverse, rates[n:])
        load = self._gather @ pencil.load(rates[:n], local)
        distinct = self._solve(load)
        if refine:
            distinct += self._solve(load - self._matrix @ distinct)
        joined = self._expand @ distinct
        local += pencil.eliminated(self._s, self._inverse, pencil.local_rates(joined))
        return np.concatenate([joined, local])
