"""`Semidiscretization`: a mesh, an equation and an operator, as a system of ODEs."""

import functools
import html
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec import _checks, _declarations, _spectrum
from sbpfdec._arrays import Coordinates, Floats
from sbpfdec._boundaries import boundaries_by_side
from sbpfdec._diagnostics import Diagnostics, field_function, sample_fields
from sbpfdec._system import System
from sbpfdec._world import world
from sbpfdec.equations._conditions import Condition
from sbpfdec.equations._equation import Equation, FieldFunction
from sbpfdec.equations._excitation import Excitation, checked_sources
from sbpfdec.equations._grid import Grid
from sbpfdec.equations._sources import Source
from sbpfdec.meshes._tree import TreeMesh
from sbpfdec.operators import _tables as at
from sbpfdec.operators._layout import Layout, Operators
from sbpfdec.operators._program import Joining, Operation, Program
from sbpfdec.operators._projection import Conformer, degrees_of_freedom, sampled
from sbpfdec.operators._sbp import SBPOperator

if TYPE_CHECKING:
    from sbpfdec.operators._assembly import Sparse


class Semidiscretization:
    """An equation discretized in space: u' = rhs(u, t).

    A state `u` is a flat float64 array in a private order, which holds a copy of every shared
    node for each element. In a vector whose copies disagree, the first copy counts.

    Args:
        operator: one `SBPOperator`, or one per direction.
        initial_condition: `f(x, t)`, which returns a mapping from field name to values, or the
            name of one of the equation's solutions. By default everything starts at zero.
        boundary_conditions: one for all open sides, or a mapping over "x_neg", "x_pos", "y_neg",
            ... and "excluded". A condition is a name, a `PML` or `Prescribed` data.
        sources: such as `PointSource` and `PlaneWave`.
        form: "weak" or "strong". They agree for SBP operators.
        mass: "collocated", or "narrow", which has no spurious modes.

    Attributes:
        mesh, equations, initial_condition, boundary_conditions, sources, form, mass: as given.
        operators: the operator of each direction.
    """

    def __init__(
        self,
        mesh: TreeMesh,
        equations: Equation,
        operator: Operators,
        initial_condition: FieldFunction | str | None = None,
        *,
        boundary_conditions: Condition | Mapping[str, Condition] | None = None,
        sources: Iterable[Source] | Source = (),
        form: str = "weak",
        mass: str = "collocated",
    ) -> None:
        layout = self._layout = Layout(mesh, operator, form, mass, world())
        _declarations.check_class(equations)
        if mesh.dimension not in equations.dimensions:
            raise ValueError(
                f"{type(equations).__name__} needs a mesh in "
                f"{' or '.join(f'{d}D' for d in equations.dimensions)}, got {mesh.dimension}D"
            )
        self.mesh, self.equations = mesh, equations
        self.operators: tuple[SBPOperator, ...] = layout.operators
        self.form, self.mass = layout.form, layout.mass
        self.initial_condition: FieldFunction | None = None
        if initial_condition is not None:
            name = "initial_condition"
            self.initial_condition = field_function(name, initial_condition, equations)
        self.boundary_conditions = boundaries_by_side(mesh, equations, boundary_conditions)
        self.sources = checked_sources(sources)
        excitation = Excitation(layout)
        for source in self.sources:
            excitation.add(source, equations)
        self._system = System(equations, Grid(layout, self.boundary_conditions, excitation))
        _declarations.check_fields(equations, self._system.fields)
        excitation.check(self._system.title)
        self._storage = self._system.storage
        self._diagnostics = Diagnostics(self._system)
        vector_fields = [
            (field.space, self._system.indices[name][0])
            for name, field in self._system.fields.items()
            if field.space in ("Hcurl", "Hdiv") and field.continuous
        ]
        self._conformer = Conformer(self._storage, vector_fields)
        self._evaluations = 0

    @property
    def fields(self) -> tuple[str, ...]:
        """The names that initial conditions, errors and files use."""
        return tuple(self._system.observables)

    @property
    def n_nodes(self) -> int:
        """The number of nodes in the mesh, counting a shared one once."""
        return self._layout.nodes

    def project(self, f: FieldFunction | str | None, t: float = 0.0) -> Floats:
        """The state for the fields `f(x, t)`, by the projection that commutes with grad, curl and
        div: point values, and integrals that are accurate to round-off."""
        return self._project("f", f, _checks.finite("t", t))

    def rhs(self, du: Floats, u: Floats, t: float) -> None:
        """Write the time derivative of `u` to `du`."""
        self._check_vector("du", du)
        self._check_vector("u", u)
        if not du.flags.writeable or np.may_share_memory(du, u):
            raise ValueError("du must be a writable array of its own, but is read-only or shares u")
        self._evaluations += 1
        signals = self._system.signals
        amplitudes = signals.at(np.array([float(t)]))[0] if signals.count else None
        if self._rate(du, u, t, amplitudes) or not self._meets_hanging_faces(u):
            self._rate(du, self._single_valued(u), t, amplitudes)

    def energy(self, u: Floats) -> float:
        """The equation's energy, by the mass matrices."""
        return self._diagnostics.energy(self._state(u))

    def divergence(self, u: Floats) -> float:
        """The largest nodal value of any of the equation's constraints, such as |div D − ρ|."""
        return self._diagnostics.divergence(self._state(u))

    def constraints(self, u: Floats) -> dict[str, float]:
        """The largest nodal value of each constraint."""
        return self._diagnostics.constraints(self._state(u))

    def errors(self, u: Floats, exact: FieldFunction | str, t: float) -> dict[str, float]:
        """`l2_<field>` and `linf_<field>` at the nodes. L2 is not divided by the volume."""
        function = field_function("exact", exact, self.equations)
        return self._diagnostics.errors(self._state(u), function, _checks.finite("t", t))

    def evaluate(self, u: Floats, points: ArrayLike) -> dict[str, Floats]:
        """The fields at an (n, dimension) array of points. Where elements meet, their mean."""
        from sbpfdec.operators._probing import Probe

        probe = Probe(self._storage, list(self._system.observables.values()), points)
        return dict(zip(self.fields, probe(self._state(u)), strict=True))

    def sparse_matrix(self) -> "Sparse":
        """The matrix A of a linear right-hand side: `rhs` gives `A @ u`, plus any sources."""
        from sbpfdec.operators._assembly import Assembly, Sparse, from_entries, local_matrix

        self._layout.world.require_serial("sparse_matrix")
        system, storage = self._system, self._storage
        if not system.is_linear:
            raise ValueError(f"sparse_matrix needs a linear equation, but {system.title} is not")
        assembly = Assembly(storage)
        local = local_matrix(storage, storage, dict(enumerate(system.rates)))
        count = len(assembly.free)
        select = from_entries(
            np.arange(count), assembly.free, np.ones(count), (count, storage.size)
        )
        distinct = assembly.restrict(system.averaged) @ local @ assembly.expand
        matrix = Sparse(assembly.expand @ distinct @ select)
        matrix.eliminate_zeros()
        return matrix

    def __repr__(self) -> str:
        lines = "".join(f"\n  {name}: {text}" for name, text in self._summary().items())
        return f"Semidiscretization{lines}"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>"
            for name, text in self._summary().items()
        )
        return f"<table><caption>Semidiscretization</caption>{rows}</table>"

    def _summary(self) -> dict[str, str]:
        conditions = (f"{side}: {name}" for side, name in self.boundary_conditions.items())
        sources = [repr(source) for source in self.sources[:3]]
        sources += [f"and {len(self.sources) - 3} more"] * (len(self.sources) > 3)
        return {
            "equations": repr(self.equations),
            "mesh": ", ".join(f"{name} {text}" for name, text in self.mesh._summary().items()),
            "operator": ", ".join(dict.fromkeys(map(repr, self.operators))),
            "boundaries": ", ".join(conditions) or "periodic",
            **({"sources": ", ".join(sources)} if sources else {}),
            "scheme": f"{self.form} form, {self.mass} mass",
            "nodes": f"{self.n_nodes:,}",
        }

    @functools.cached_property
    def _spectral_bound(self) -> float:
        return _spectrum.linear_bound(self._system)

    def _project(self, name: str, f: FieldFunction | str | None, t: float) -> Floats:
        system, storage = self._system, self._storage
        u = storage.zeros()
        if f is not None:
            self._fill(u, name, f, t)
        for field, part, entries, values in self.equations._imposed(system.grid, t):
            u[storage.positions(system.indices[field][part], entries)] = values
        return u

    def _fill(self, u: Floats, name: str, f: FieldFunction | str, t: float) -> None:
        system, storage = self._system, self._storage
        function = field_function(name, f, self.equations)

        def sample(component: str, x: Coordinates) -> Floats:
            state = self.equations.state_from(sample_fields(system, name, function, x, t), x)
            return sampled(component, state.get(component, 0.0), x)

        for index, component in enumerate(storage.components):
            sampler = functools.partial(sample, system.names[index])
            for slots in self._layout.chunks():
                values = degrees_of_freedom(self._layout, component.kinds, sampler, slots)
                storage.write(u, index, slots, values)
        self._conformer(u)

    def _check_vector(self, name: str, vector: object) -> None:
        if not isinstance(vector, np.ndarray) or vector.dtype != np.float64:
            found = f"{vector.dtype} values" if isinstance(vector, np.ndarray) else type(vector)
            raise TypeError(f"{name} must be a float64 array, as project gives, got {found}")
        if vector.shape != (self._storage.size,) or not vector.flags.c_contiguous:
            raise ValueError(
                f"{name} must be a contiguous state of shape ({self._storage.size},), "
                f"got shape {vector.shape} with strides {vector.strides}"
            )

    def _state(self, u: Floats, name: str = "u") -> Floats:
        """`u`, checked and single-valued."""
        if isinstance(u, np.ndarray) and u.ndim == 1:
            u = np.ascontiguousarray(u)
        self._check_vector(name, u)
        if self._differs(u, u) or not self._meets_hanging_faces(u):
            return self._single_valued(u)
        return u

    def _single_valued(self, u: Floats) -> Floats:
        self._buffer[:] = u
        self._copy_first(self._buffer, self._buffer)
        return self._buffer

    def _meets_hanging_faces(self, u: Floats) -> bool:
        return self._layout.world.size > 1 or all(
            faces.is_met(self._storage.part(u, i)) for i, faces in self._storage.hanging.items()
        )

    def _joinings(self, mode: int) -> list[Joining]:
        if mode == at.COMPARE and self._layout.world.size > 1:
            return []  # It would cost a message; MPI ranks pass only states that the library made.
        buffer = at.SOURCE if mode == at.COMPARE else at.TARGET
        return [Joining(self._storage, i, mode, buffer) for i in range(len(self._system.rates))]

    @functools.cached_property
    def _rate(self) -> Operation:
        program = self._system.program(before=self._joinings(at.COMPARE))
        return Operation(program, self._system.signals.count)

    @functools.cached_property
    def _differs(self) -> Operation:
        return Operation(Program(self._layout, joinings=self._joinings(at.COMPARE)))

    @functools.cached_property
    def _copy_first(self) -> Operation:
        return Operation(Program(self._layout, joinings=self._joinings(at.COPY)))

    @functools.cached_property
    def _buffer(self) -> Floats:
        return self._storage.zeros()
