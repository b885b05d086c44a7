"""`check_equation` and `check_solution`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.core.world import world
from sbpfdec.equations.conservation import ConservationLaw
from sbpfdec.equations.equation import Equation, FieldFunction
from sbpfdec.equations.term import Term
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.tree.tree_mesh import TreeMesh
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.operators.sbp.strand import strand
from sbpfdec.schemes.fdec import declarations
from sbpfdec.schemes.field_functions import field_function
from sbpfdec.schemes.semidiscretization import AnyCondition, Semidiscretization
from sbpfdec.solvers.time_loop import solve
from sbpfdec.testing.law_checks import law_failures
from sbpfdec.timeintegrators.stability import InstabilityError

_ROUND_OFF = 1e-9  # relative, in a difference quotient
_STEP = 1e-3  # of the state's size
_EDGES = ([-1.0, 0.2, 1.0], [-1.0, -0.3, 1.0], [-1.0, 0.1, 1.0])  # unequal, to expose wrong weights
_DEGREES = (6, 12)


def report(subject: str, failures: Sequence[str]) -> None:
    if failures:
        raise AssertionError("\n- ".join([f"{subject} fails these checks:", *failures]))


def check_equation(
    equation: Equation | ConservationLaw,
    *,
    energy: str | None = "conserved",
    mesh: Mesh | None = None,
    around: FieldFunction | str | None = None,
    terms: Sequence[Term] | Term = (),
) -> None:
    """Check on rough states that the rates keep the energy and every constraint.

    Of a conservation law, check that its wave speeds and its entropy agree with its flux.

    Args:
        energy: "conserved", "dissipated", or None for no check. A boundary may always take
            energy away, but none may add any.
        mesh: by default [-1, 1] in each of the equation's dimensions, both periodic and bounded.
            Each boundary name is tried on all sides of a bounded mesh.
        around: a function `f(x, t)` or a solution's name, for an equation that holds only near
            some states, such as those of positive depth.
        terms: additions to the equation, which are checked with it.
    """
    world().require_serial("check_equation")
    if not isinstance(equation, ConservationLaw):
        declarations.check_class(equation)
    if energy is not None:
        energy = checks.choice("energy", energy, ("conserved", "dissipated"))
    if around is not None:
        around = field_function("around", around, equation.solutions)
    failures = []
    if isinstance(equation, ConservationLaw):
        for d in equation.dimensions if mesh is None else [mesh.dimension]:
            failures += [f"in {d}D: {failure}" for failure in law_failures(equation, d, around)]
        return report(type(equation).__name__, failures)
    for one, boundary in _cases(equation, mesh):
        semi = Semidiscretization(
            one, equation, strand(4, 9), boundary_conditions=boundary, terms=terms
        )
        where = f"in {one.dimension}D, " + (f"with {boundary!r}" if boundary else "periodic")
        found = _structure(semi, "dissipated" if energy and boundary else energy, around)
        failures += [f"{where}: {failure}" for failure in found]
    report(type(equation).__name__, failures)


def check_solution(
    equation: Equation | ConservationLaw,
    exact: FieldFunction | str,
    mesh: Mesh | None = None,
    *,
    boundary_conditions: AnyCondition | Mapping[str, AnyCondition] | None = None,
    tspan: tuple[float, float] = (0.0, 0.4),
    **options: Any,
) -> None:
    """Check that runs converge to the smooth solution `exact`.

    From Lobatto degree 6 to 12 the error of every field must fall tenfold, or to round-off.

    Args:
        mesh: by default [-1, 1] in each of the equation's dimensions, with two elements along
            each, and periodic unless there are `boundary_conditions`.
        options: further arguments of `Semidiscretization`, such as `sources` or `terms`.
    """
    world().require_serial("check_solution")
    if not isinstance(equation, ConservationLaw):
        declarations.check_class(equation)
    exact = field_function("exact", exact, equation.solutions)
    periodic, is_law = boundary_conditions is None, isinstance(equation, ConservationLaw)
    boxes = (TreeMesh([-1] * d, [1] * d, 2, periodic) for d in equation.dimensions)
    failures = []
    for one in boxes if mesh is None else [mesh]:
        errors, size = [], 0.0
        for degree in _DEGREES:
            semi = Semidiscretization(
                one,
                equation,
                lobatto(degree),
                exact,
                boundary_conditions=boundary_conditions,
                **options,
            )
            try:
                end = solve(semi, tspan)
            except InstabilityError as error:
                failures.append(f"in {one.dimension}D, with degree {degree}: {error}")
                break
            errors.append(semi.errors(end.u, exact, end.t))
            size = float(np.abs(end.u).max()) if is_law else _size(semi, end.u)
        else:
            failures += [
                f"in {one.dimension}D the error of {name} goes from {coarse:.2g} to {fine:.2g}, "
                "not down tenfold: the rates, the solution and the boundaries disagree, or the "
                "mesh is too coarse"
                for name in semi.fields
                for coarse, fine in [[level[f"l2_{name}"] for level in errors]]
                if not fine <= max(coarse / 10, _ROUND_OFF * size)
            ]
    report(type(equation).__name__, failures)


def _cases(equation: Equation, mesh: Mesh | None) -> Iterator[tuple[Mesh, str | None]]:
    if mesh is not None and not isinstance(mesh, Mesh):
        raise TypeError(f"mesh must be a Mesh, such as a TreeMesh, got {mesh!r}")
    boxes = (
        TreeMesh.from_edges(_EDGES[:dimension], periodic=periodic)
        for dimension in equation.dimensions
        for periodic in ((True, False) if equation.boundaries else (True,))
    )
    for one in boxes if mesh is None else [mesh]:
        if one.sides and equation.boundaries:
            yield from ((one, name) for name in equation.boundaries)
        else:
            yield one, None


def _structure(
    semi: Semidiscretization, energy: str | None, around: FieldFunction | None
) -> Iterator[str]:
    gains, drifts = [], {name: [0.0] for name in semi.scheme.constraint_names}
    for u in _rough_states(semi, around):
        rate = np.empty_like(u)
        semi.rhs(rate, u, 0.0)
        if not np.isfinite(rate).all():
            yield "the rates are not finite; give around= if not every state is allowed"
            return
        if energy and semi.scheme.is_linear and not semi.energy(u) > 0:
            yield f"the energy must be positive to bound the fields, got {semi.energy(u):.2g}"
            return
        if rate.any():
            rate *= np.abs(u).max() / np.abs(rate).max()
        if energy:
            gains.append(_relative_slope(semi.energy, u, rate))
        for name, drift in drifts.items():
            drift.append(_drift(semi, name, u, rate))
    if energy and not np.max(gains) <= _ROUND_OFF:
        yield (
            f"the energy can grow (relative rate {np.max(gains):.2g}); check the signs, the "
            "fields' weights, and which fields vanish on the boundary"
        )
    elif energy == "conserved" and min(gains) < -_ROUND_OFF:
        yield (
            f"the energy decays (relative rate {min(gains):.2g}); "
            'pass energy="dissipated" if it should'
        )
    for name, drift in drifts.items():
        if not np.max(drift) <= _ROUND_OFF:
            yield f"the constraint {name} changes (relative rate {np.max(drift):.2g})"


def _rough_states(semi: Semidiscretization, around: FieldFunction | None) -> Iterator[Floats]:
    """Noise, and the same with each field reversed: a wrong coupling then gains energy in some."""
    system, offsets = semi.scheme.require_system("check_equation"), semi.scheme.storage.offsets
    base, noise = semi.project(around), system.noise()
    if around is not None and base.any():
        noise *= 0.01 * _size(semi, base)
    yield base + noise
    for indices in system.indices.values():
        part = slice(offsets[indices.start], offsets[indices.stop])
        flipped = noise.copy()
        flipped[part] *= -1
        yield base + flipped


def _size(semi: Semidiscretization, u: Floats) -> float:
    return max(semi.errors(u, lambda x, t: {}, 0.0).values())


def _drift(semi: Semidiscretization, name: str, u: Floats, rate: Floats) -> float:
    def largest(state: Floats) -> float:
        return semi.constraints(state)[name]

    if ex.is_linear(semi.scheme.require_system("check_equation").constraints[name].nodes):
        return largest(rate) / (largest(u) or 1.0)
    # Only the largest value is at hand, and a short step keeps it at one node.
    return abs(_relative_slope(largest, u, rate, _STEP / 100))


def _relative_slope(
    function: Callable[[Floats], float], u: Floats, direction: Floats, step: float = _STEP
) -> float:
    """The derivative along `direction`, by differences of order 4, over the function's size."""
    far_back, back, forth, far_forth = (function(u + k * step * direction) for k in (-2, -1, 1, 2))
    slope = (8 * (forth - back) - (far_forth - far_back)) / (12 * step)
    return slope / (abs(function(u)) or 1.0)
