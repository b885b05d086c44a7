"""`Semidiscretization`: a mesh, an equation and an operator, as a system of ODEs."""

import copy
import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.core.world import SERIAL, require_same, world
from sbpfdec.equations.boundaries.assignment import boundaries_by_side, given_by_side
from sbpfdec.equations.boundaries.condition import Condition
from sbpfdec.equations.boundaries.layer import interior
from sbpfdec.equations.conservation.law import ConservationLaw, TwoPointFlux
from sbpfdec.equations.equation import Equation, FieldFunction
from sbpfdec.equations.sources.excitation import checked_sources
from sbpfdec.equations.sources.placement import Concentrated
from sbpfdec.equations.sources.source import Source
from sbpfdec.equations.term import Term
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.kernels.memory.layout import Layout, Operators
from sbpfdec.operators.kernels.ownership import address_of
from sbpfdec.operators.sbp.sbp_operator import SBPOperator
from sbpfdec.schemes.fdec import declarations
from sbpfdec.schemes.fdec.bloch import checked_wavevector
from sbpfdec.schemes.fdec.model import Problem
from sbpfdec.schemes.fdec_scheme import discretize
from sbpfdec.schemes.field_functions import field_function
from sbpfdec.schemes.preflight import preflight, sample_points
from sbpfdec.schemes.sat.layout import SeparateLayout
from sbpfdec.schemes.sat.model import Setup, SideCondition, SourceTerm, source_terms
from sbpfdec.schemes.sat.options import PositivityLimiter, ShockCapturing
from sbpfdec.schemes.sat.scheme import SATScheme
from sbpfdec.schemes.scheme import Scheme

if TYPE_CHECKING:
    from sbpfdec.operators.kernels.assembly import Sparse

AnyCondition = Condition | SideCondition

_FDEC_DEFAULTS = {"terms": (), "mass": "collocated", "bloch": None}
_SAT_DEFAULTS = {"surface_flux": "lax_friedrichs", "volume_flux": None}
_SAT_DEFAULTS |= {"shock_capturing": None, "limiter": None}


class Semidiscretization:
    """An equation discretized in space: u' = rhs(u, t).

    An `Equation` is discretized by SBP-FDEC, and a `ConservationLaw` by SBP-SAT.

    A state `u` is a flat float64 array in a private order, which holds a copy of every shared
    node for each element. In a vector whose copies disagree, the first copy counts.

    Args:
        operator: one `SBPOperator`, or one per direction.
        initial_condition: `f(x, t)`, which returns a mapping from field name to values, or the
            name of one of the equation's solutions. By default everything starts at zero.
        boundary_conditions: one for all open sides, or a mapping over "x_neg", "x_pos", "y_neg",
            ... and "excluded". A condition is a name, or an object such as a `PML` or
            `Dirichlet`.
        sources: such as `PointSource` and `PlaneWave`; for a conservation law, `s(u, x, t)`.
        terms: further physics for the equation, such as `Dispersion` or a `Term` of your own.
        form: "weak" or "strong". They agree for SBP operators.
        mass: "collocated", or "narrow", which has no spurious modes.
        bloch: an angular wavevector k, for complex fields with u(x + L) = exp(i k·L) u(x) over
            each period L of the mesh.
        surface_flux: for a conservation law, the flux between elements: a name, or a function
            `f(left, right, normal, law)`.
        volume_flux: a symmetric flux, with which flux differencing replaces the weak form.
        shock_capturing, limiter: True, or a `ShockCapturing` and a `PositivityLimiter`.
        comm: an mpi4py communicator whose ranks share the run; by default, all ranks.

    Attributes:
        mesh, equations, initial_condition, boundary_conditions, sources, terms, form, mass, bloch:
            the arguments, checked.
        operators: the operator of each direction.
    """

    def __init__(
        self,
        mesh: Mesh,
        equations: Equation | ConservationLaw,
        operator: Operators,
        initial_condition: FieldFunction | str | None = None,
        *,
        boundary_conditions: AnyCondition | Mapping[str, AnyCondition] | None = None,
        sources: Iterable[Source | SourceTerm] | Source | SourceTerm = (),
        terms: Iterable[Term] | Term = (),
        form: str = "weak",
        mass: str = "collocated",
        bloch: Sequence[float] | float | None = None,
        surface_flux: str | TwoPointFlux = "lax_friedrichs",
        volume_flux: str | TwoPointFlux | None = None,
        shock_capturing: ShockCapturing | bool | None = None,
        limiter: PositivityLimiter | bool | None = None,
        comm: object = None,
    ) -> None:
        if isinstance(equations, type) and issubclass(equations, ConservationLaw):
            raise TypeError(f"equations must be an instance, such as {equations.__name__}()")
        is_law = isinstance(equations, ConservationLaw)
        checked: Callable[[Any], tuple[Any, ...]] = source_terms if is_law else checked_sources
        self.sources = checked(sources)
        self.terms = (terms,) if isinstance(terms, Term) else tuple(terms)
        # What decides the rates away from sources and sides.
        options: dict[str, Any] = {"terms": self.terms, "form": form, "mass": mass, "bloch": bloch}
        options |= {"surface_flux": surface_flux, "volume_flux": volume_flux}
        options |= {"shock_capturing": shock_capturing, "limiter": limiter}
        _refuse_options_of_other_scheme(equations, options)
        parts = {"equations": equations, "operator": operator, "sources": self.sources, **options}
        parts |= {
            "initial_condition": initial_condition,
            "boundary_conditions": boundary_conditions,
        }
        ranks = world(comm)
        preflight(
            ranks,
            mesh,
            parts,
            lambda box: Semidiscretization(box, equations, operator, comm=SERIAL, **options).scheme,
        )
        layout = (SeparateLayout if is_law else Layout)(mesh, operator, form, mass, ranks)
        if bloch is not None:
            layout.bloch, layout.has_phases = checked_wavevector("bloch", bloch, mesh), True
        self.bloch = layout.bloch
        if not isinstance(equations, ConservationLaw):
            declarations.check_class(equations)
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
            self.initial_condition = field_function(name, initial_condition, equations.solutions)
        self.boundary_conditions: dict[str, Any]
        self.scheme: Scheme
        if isinstance(equations, ConservationLaw):
            assert isinstance(layout, SeparateLayout)
            title, names = type(equations).__name__, equations.boundaries
            sides = given_by_side(mesh, boundary_conditions, title, names)
            setup = Setup(
                equations, sides, self.sources, surface_flux, volume_flux, shock_capturing, limiter
            )
            self.scheme = scheme = SATScheme.build(setup, layout)
            self.boundary_conditions = scheme.model.conditions
            return
        self.boundary_conditions = boundaries_by_side(mesh, equations, boundary_conditions)
        problem = Problem(equations, self.boundary_conditions, self.sources, self.terms)
        self.scheme = discretize(problem, layout)

    @property
    def fields(self) -> tuple[str, ...]:
        """The names that initial conditions, errors and files use."""
        return tuple(self.scheme.observables)

    @property
    def n_nodes(self) -> int:
        """The number of nodes in the mesh, counting a shared one once."""
        return self.scheme.layout.nodes

    @property
    def interior(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The corners of the box that absorbing layers leave free."""
        return interior(self.mesh, self.boundary_conditions)

    @property
    def source_outlines(self) -> list[tuple[Source, str, Floats]]:
        """Each source that is not spread out, with its kind ("points", "segment" or "box") and
        the points that span it."""
        parts = self.scheme.system.model.excitation.distributions if self.scheme.system else []
        return [(source, *one.outline) for source, one in parts if isinstance(one, Concentrated)]

    def with_mesh(self, mesh: Mesh) -> Self:
        """The same problem on an adapted mesh."""
        other = copy.copy(self)
        other.mesh, other.scheme = mesh, self.scheme.with_mesh(mesh)
        return other

    def project(self, f: FieldFunction | str | None, t: float = 0.0) -> Floats:
        """The state for the fields `f(x, t)`, by the projection that commutes with grad, curl and
        div: point values, and integrals that are accurate to round-off."""
        function = None if f is None else field_function("f", f, self.equations.solutions)
        if self.scheme.world.size > 1:
            require_same(self.scheme.world, {"f": function, "t": t}, sample_points(self.mesh))
        return self.scheme.project("f", function, checks.finite("t", t))

    def rhs(self, du: Floats, u: Floats, t: float) -> None:
        """Write the time derivative of `u` to `du`."""
        # Few of NumPy's functions are called: after a sweep, each must be fetched from memory.
        if isinstance(u, np.ndarray) and u.ndim == 1 and not u.flags.c_contiguous:
            u = np.ascontiguousarray(u)  # SciPy's implicit solvers pass columns.
        self.scheme.check_vector("du", du)
        self.scheme.check_vector("u", u)
        if not du.flags.writeable or abs(address_of(du) - address_of(u)) < u.nbytes:
            raise ValueError("du must be a writable array of its own, but is read-only or shares u")
        self.scheme.rhs(du, u, t)

    def energy(self, u: Floats) -> float:
        """The equation's energy, by the mass matrices."""
        return self.scheme.energy(self.scheme.checked_state(u))

    def divergence(self, u: Floats) -> float:
        """The largest nodal value of any of the equation's constraints, such as |div D − ρ|."""
        if isinstance(self.equations, ConservationLaw) and not self.scheme.constraint_names:
            raise ValueError(
                f"{self.scheme.title} has no divergence to measure; a law names such vectors in "
                "divergence_free"
            )
        return self.scheme.divergence(self.scheme.checked_state(u))

    def constraints(self, u: Floats) -> dict[str, float]:
        """The largest nodal value of each constraint."""
        return self.scheme.constraints(self.scheme.checked_state(u))

    def errors(
        self, u: Floats, exact: FieldFunction | str, t: float, norm: str = "paper"
    ) -> dict[str, float]:
        """`l2_<field>` and `linf_<field>`.

        Args:
            norm: "paper" measures at the nodes, and does not divide L2 by the volume. "trixi"
                measures at the Lobatto nodes of twice the degree, and does.
        """
        function = field_function("exact", exact, self.equations.solutions)
        state = self.scheme.checked_state(u)
        return self.scheme.errors(state, function, checks.finite("t", t), norm)

    def evaluate(self, u: Floats, points: ArrayLike) -> dict[str, Floats]:
        """The fields at an (n, dimension) array of points. Where elements meet, their mean."""
        from sbpfdec.operators.sampling.probing import Probe

        require_same(self.scheme.world, {"points": self.mesh.point_array("points", points)})
        scheme = self.scheme
        probe = Probe(scheme.storage, scheme.with_imaginary([*scheme.observables.values()]), points)
        return dict(zip(self.fields, scheme.combined(probe(scheme.checked_state(u))), strict=True))

    def sparse_matrix(self) -> "Sparse":
        """The matrix A of a linear right-hand side: `rhs` gives `A @ u`, plus any sources."""
        self.scheme.world.require_serial("sparse_matrix")
        system = self.scheme.require_system("sparse_matrix")
        if not system.is_linear:
            raise ValueError(f"sparse_matrix needs a linear equation, but {system.title} is not")
        return system.sparse_matrix()

    def __repr__(self) -> str:
        lines = "".join(f"\n  {name}: {text}" for name, text in self.summary().items())
        return f"Semidiscretization{lines}"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>"
            for name, text in self.summary().items()
        )
        return f"<table><caption>Semidiscretization</caption>{rows}</table>"

    def summary(self) -> dict[str, str]:
        conditions = (f"{side}: {_shown(one)}" for side, one in self.boundary_conditions.items())
        sources = [_shown(source) for source in self.sources[:3]]
        sources += [f"and {len(self.sources) - 3} more"] * (len(self.sources) > 3)
        return {
            "equations": repr(self.equations),
            "mesh": ", ".join(f"{name} {text}" for name, text in self.mesh.summary().items()),
            "operator": ", ".join(dict.fromkeys(map(repr, self.operators))),
            "boundaries": ", ".join(conditions) or "periodic",
            **({"bloch": str(self.bloch)} if self.bloch is not None else {}),
            **({"sources": ", ".join(sources)} if sources else {}),
            **({"terms": ", ".join(map(repr, self.terms))} if self.terms else {}),
            "scheme": self.scheme.summary(),
            "nodes": f"{self.n_nodes:,}",
        }


def _shown(part: object) -> str:
    return str(getattr(part, "__name__", part))


def _refuse_options_of_other_scheme(equations: object, options: Mapping[str, object]) -> None:
    is_law = isinstance(equations, ConservationLaw)
    for name, default in (_FDEC_DEFAULTS if is_law else _SAT_DEFAULTS).items():
        given = options[name]
        if given is not False and (given is not None if default is None else given != default):
            raise ValueError(
                f"{name} is {'not ' * is_law}an option of conservation laws"
                f"{' only' * (not is_law)}, got {given!r} for {type(equations).__name__}"
            )
