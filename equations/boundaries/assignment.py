"""Which boundary condition holds on which side of a mesh."""

from collections.abc import Iterable, Mapping

from sbpfdec.core import checks
from sbpfdec.equations.boundaries.absorbing import AbsorbingSides
from sbpfdec.equations.boundaries.condition import BoundaryCondition, Condition
from sbpfdec.equations.boundaries.layer import Layer
from sbpfdec.equations.equation import Equation, Wave
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.term import Term
from sbpfdec.equations.wave_pair import WavePair
from sbpfdec.meshes.mesh import SIDES, Mesh


def boundaries_by_side(mesh: Mesh, equations: Equation, given: object) -> dict[str, Condition]:
    """The checked condition on every open side."""
    chosen = given_by_side(mesh, given, type(equations).__name__, condition_names(equations))
    conditions = {side: _checked(side, one, mesh, equations) for side, one in chosen.items()}
    _check_thickness(mesh, conditions)
    return conditions


def given_by_side(mesh: Mesh, given: object, title: str, names: Iterable[str]) -> dict[str, object]:
    """What the user gave for every open side. `title` is the equation, which offers `names`."""
    if isinstance(given, Mapping):
        chosen = {_open_side(mesh, side): condition for side, condition in given.items()}
    elif given is not None and not mesh.sides:
        raise ValueError(
            f"boundary_conditions must be left out when every side is periodic, got {given!r}"
        )
    else:
        chosen = {} if given is None else dict.fromkeys(mesh.sides, given)
    missing = [side for side in mesh.sides if side not in chosen]
    if missing:
        raise ValueError(
            f"boundary_conditions must cover every side that is not periodic, but has none for "
            f"{', '.join(missing)}; {title} offers: "
            f"{', '.join(names) or 'none, so it needs a periodic mesh'}"
        )
    return {side: chosen[side] for side in mesh.sides}


def condition_names(equations: Equation) -> list[str]:
    """The conditions that the equation takes by name alone."""
    for_waves = ["absorbing"] if isinstance(equations.wave, Wave) else []
    return list(dict.fromkeys([*equations.boundaries, *for_waves]))


def boundary_terms(
    conditions: Mapping[str, Condition], equations: Equation, grid: Grid
) -> list[Term]:
    """The terms of all sides' conditions, the outermost first."""
    by_class: dict[type[BoundaryCondition], dict[str, BoundaryCondition]] = {}
    for side, condition in conditions.items():
        if isinstance(condition, BoundaryCondition):
            by_class.setdefault(type(condition), {})[side] = condition
    classes = sorted(by_class, key=lambda kind: not kind.stretches)
    terms = [term for kind in classes for term in kind.terms(by_class[kind], equations, grid)]
    absorbing = [side for side, condition in conditions.items() if condition == "absorbing"]
    if absorbing and isinstance(equations.wave, Wave):
        terms.append(AbsorbingSides(WavePair(equations, grid, "'absorbing'"), absorbing))
    return terms


def _checked(side: str, given: object, mesh: Mesh, equations: Equation) -> Condition:
    """A name as the equation spells it, or a checked object."""
    if isinstance(given, BoundaryCondition):
        return given.checked(side, mesh, equations)
    name = given.__name__ if isinstance(given, type) else str(given)
    if name.lower() in ("pml", "absorber") and name not in equations.boundaries:
        kind = "PML" if name.lower() == "pml" else "Absorber"
        raise ValueError(f"a layer needs its thickness, as in {kind}(1.0), got {given!r}")
    return checks.choice("boundary condition", given, condition_names(equations))


def _check_thickness(mesh: Mesh, conditions: Mapping[str, Condition]) -> None:
    for axis, sides in enumerate(SIDES[: mesh.dimension]):
        layers = {s: one.thickness for s in sides if isinstance(one := conditions.get(s), Layer)}
        width = mesh.upper[axis] - mesh.lower[axis]
        if sum(layers.values()) >= width * (1 - 1e-12):
            given = " and ".join(f"{size:g} on {side}" for side, size in layers.items())
            kind = type(conditions[next(iter(layers))]).__name__
            raise ValueError(
                f"{kind} thickness must leave room in the domain, which is {width:g} wide in "
                f"{'xyz'[axis]} and includes the layers, got {given}"
            )


def _open_side(mesh: Mesh, name: object) -> str:
    sides = [side for pair in SIDES[: mesh.dimension] for side in pair]
    side = checks.choice("side", name, dict.fromkeys([*mesh.sides, *sides, "excluded"]))
    if side not in mesh.sides:
        reason = "the mesh excludes nothing" if side == "excluded" else "that side is periodic"
        if side != "excluded" and not mesh.periodic[sides.index(side) // 2]:
            reason = "the mesh has no side of that name"
        raise ValueError(
            f"boundary_conditions names {side!r}, but {reason}; "
            f"open sides: {', '.join(mesh.sides) or 'none'}"
        )
    return side
