"""The problems that are timed."""

from typing import Any

import numpy as np

import sbpfdec as sf


def order_6(points: int = 12) -> sf.SBPOperator:
    return sf.sbp_operator("strand", order=6, points=points)


def standing_wave(
    elements: int | tuple[int, int],
    operator: sf.SBPOperator | None = None,
    equations: sf.Equation | None = None,
    refine: Any = (),
    mass: str = "collocated",
) -> sf.Semidiscretization:
    """The paper's periodic case, by default with order 6 on elements of 12 points."""
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements, periodic=True, refine=refine)
    return sf.Semidiscretization(
        mesh, equations or sf.MaxwellTE(), operator or order_6(), "standing_wave", mass=mass
    )


def periodic_box(elements: int | tuple[int, int, int]) -> sf.Semidiscretization:
    mesh = sf.TreeMesh((-1, -1, -1), (1, 1, 1), elements, periodic=True)
    return sf.Semidiscretization(mesh, sf.Maxwell3D(), order_6())


def random_state(semi: sf.Semidiscretization) -> Any:
    """Every mode at once, so that no solver profits from smooth data."""
    return semi.scheme.system.noise()


def largest_error(solution: sf.Solution) -> float:
    errors = solution.semi.errors(solution.u, "standing_wave", solution.t)
    return float(np.max([value for name, value in errors.items() if name.startswith("l2_")]))
