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


def unit_elements(
    elements: tuple[int, ...], degree: int, layer: float = 0, **materials: Any
) -> sf.Semidiscretization:
    """Maxwell on Lobatto elements of size 1: periodic, or with a PML that is `layer` thick."""
    mesh = sf.TreeMesh((0,) * len(elements), elements, elements, periodic=not layer)
    equations = (sf.MaxwellTE if len(elements) == 2 else sf.Maxwell3D)(**materials)
    operator = sf.sbp_operator("lobatto", degree=degree)
    conditions = sf.PML(layer) if layer else None
    return sf.Semidiscretization(mesh, equations, operator, boundary_conditions=conditions)


def open_cube() -> sf.Semidiscretization:
    return unit_elements((14, 14, 14), 4, layer=1)


def half_of_open_cube() -> sf.Semidiscretization:
    """The same work as one of two cores has, with a mirror plane in place of the other half."""
    mesh = sf.TreeMesh((0, 0, 0), (7, 14, 14), (7, 14, 14))
    conditions = {**dict.fromkeys(mesh.sides, sf.PML(1)), "x_pos": "pec"}
    operator = sf.sbp_operator("lobatto", degree=4)
    return sf.Semidiscretization(mesh, sf.Maxwell3D(), operator, boundary_conditions=conditions)
