"""Which boundary condition holds on which side of a mesh."""

import dataclasses
from collections.abc import Mapping

from sbpfdec.core import checks
from sbpfdec.equations.boundaries.conditions import PML, Condition, Prescribed
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.waves.wave import WaveEquation
from sbpfdec.meshes.mesh import SIDES, Mesh


def boundaries_by_side(mesh: Mesh, equations: Equation, given: object) -> dict[str, Condition]:
    """The checked condition on every open side."""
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
            f"{', '.join(missing)}; {type(equations).__name__} offers: "
            f"{', '.join(equations.boundaries) or 'none, so it needs a periodic mesh'}"
        )
    conditions = {side: _checked(side, chosen[side], equations) for side in mesh.sides}
    _check_thickness(mesh, conditions)
    return conditions


def _checked(side: str, given: object, equations: Equation) -> Condition:
    """A name as the equation spells it, or an object with the name that it reduces to."""
    if isinstance(equations, WaveEquation) and (given is PML or str(given).lower() == "pml"):
        raise ValueError(f"a layer needs its thickness, as in PML(1.0), got {given!r}")
    if not isinstance(given, PML | Prescribed):
        return checks.choice("boundary condition", given, equations.boundaries)
    if not isinstance(equations, WaveEquation):
        raise ValueError(
            f"{type(given).__name__} needs Maxwell's equations or Acoustics; "
            f"{type(equations).__name__} offers: {', '.join(equations.boundaries) or 'none'}"
        )
    walls = [name for name in equations.boundaries if name != "absorbing"]
    natural = next(name for name in walls if not equations.boundaries[name])
    if isinstance(given, PML):
        if side == "excluded":
            raise ValueError(
                f"a PML must lie on an outer side of the domain, got {given!r} for 'excluded'; "
                "give boundary_conditions as a mapping over the sides"
            )
        wall = natural if given.wall is None else checks.choice("PML wall", given.wall, walls)
        return dataclasses.replace(given, wall=wall)
    traces = equations._pair.traces
    field, data = checks.choice("Prescribed field", given.field, sorted(traces)), given.data
    if isinstance(data, str):
        data = checks.choice("solution", data, equations.solutions)
    essential = next(name for name in walls if equations.boundaries[name])
    condition = Prescribed(field, data)
    vars(condition)["_wall"] = natural if field == traces[0] else essential
    return condition


def _check_thickness(mesh: Mesh, conditions: Mapping[str, Condition]) -> None:
    for axis, sides in enumerate(SIDES[: mesh.dimension]):
        layers = {s: one.thickness for s in sides if isinstance(one := conditions.get(s), PML)}
        width = mesh.upper[axis] - mesh.lower[axis]
        if sum(layers.values()) >= width * (1 - 1e-12):
            given = " and ".join(f"{size:g} on {side}" for side, size in layers.items())
            raise ValueError(
                f"PML thickness must leave room in the domain, which is {width:g} wide in "
                f"{'xyz'[axis]} and includes the layers, got {given}"
            )


def _open_side(mesh: Mesh, name: object) -> str:
    sides = [side for pair in SIDES[: mesh.dimension] for side in pair]
    side = checks.choice("side", name, [*sides, "excluded"])
    if side not in mesh.sides:
        reason = "the mesh excludes nothing" if side == "excluded" else "that side is periodic"
        raise ValueError(
            f"boundary_conditions names {side!r}, but {reason}; "
            f"open sides: {', '.join(mesh.sides) or 'none'}"
        )
    return side
