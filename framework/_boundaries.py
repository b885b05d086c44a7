"""Which boundary condition holds on which side of a mesh."""

from collections.abc import Mapping

from sbpfdec import _checks
from sbpfdec.equations._equation import Equation
from sbpfdec.meshes._neighbours import SIDES
from sbpfdec.meshes._tree import TreeMesh


def boundaries_by_side(mesh: TreeMesh, equations: Equation, given: object) -> dict[str, str]:
    """The checked name of the condition on every open side."""
    if isinstance(given, Mapping):
        chosen = {_open_side(mesh, side): condition for side, condition in given.items()}
    elif given is not None and not mesh._sides:
        raise ValueError(
            f"boundary_conditions must be left out when every side is periodic, got {given!r}"
        )
    else:
        chosen = {} if given is None else dict.fromkeys(mesh._sides, given)
    missing = [side for side in mesh._sides if side not in chosen]
    if missing:
        raise ValueError(
            f"boundary_conditions must cover every side that is not periodic, but has none for "
            f"{', '.join(missing)}; {type(equations).__name__} offers: "
            f"{', '.join(equations.boundaries) or 'none, so it needs a periodic mesh'}"
        )
    return {
        side: _checks.choice("boundary condition", chosen[side], equations.boundaries)
        for side in mesh._sides
    }


def _open_side(mesh: TreeMesh, name: object) -> str:
    sides = [side for pair in SIDES[: mesh.dimension] for side in pair]
    side = _checks.choice("side", name, [*sides, "excluded"])
    if side not in mesh._sides:
        reason = "the mesh excludes nothing" if side == "excluded" else "that side is periodic"
        raise ValueError(
            f"boundary_conditions names {side!r}, but {reason}; "
            f"open sides: {', '.join(mesh._sides) or 'none'}"
        )
    return side
