"""`check_operator`: what the schemes need of an operator, beyond what its constructor checks."""

import math
from collections.abc import Iterator

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.world import world
from sbpfdec.equations.waves.acoustics import Acoustics
from sbpfdec.meshes.tree.tree_mesh import TreeMesh
from sbpfdec.operators.derham.de_rham_complex import DeRhamComplex
from sbpfdec.operators.sbp.sbp_operator import SBPOperator
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.eigen.modes import eigenmodes
from sbpfdec.testing.equation_checks import report

_ROUND_OFF = 1e-9  # The constructor accepts coefficients of 12 digits.


def check_operator(
    operator: SBPOperator, *, degree: int | None = None, interior_order: int | None = None
) -> None:
    """Check the SBP identity, the accuracy, the complex built on `operator`, and its narrow mass.

    Args:
        degree: the polynomial degree that every row should differentiate exactly.
        interior_order: the same for the middle row, which needs enough points to be a central one.
    """
    if not isinstance(operator, SBPOperator):
        raise TypeError(f"operator must be an SBPOperator, got {operator!r}")
    world().require_serial("check_operator")
    failures = list(_accuracy(operator, degree, interior_order))
    if operator.is_sbp:
        failures += [*_complex(operator), *_narrow_mass(operator)]
    else:
        failures.append("WD + (WD)^T is not diag(-1, 0, ..., 0, 1)")
    report(repr(operator), failures)


def _accuracy(operator: SBPOperator, degree: int | None, interior: int | None) -> Iterator[str]:
    if degree is not None and operator.degree < checks.integer("degree", degree, 1):
        yield f"it is exact to degree {operator.degree}, not {degree}"
    if interior is not None:
        middle = operator.points // 2
        row, offsets = operator.derivative[middle], operator.nodes - operator.nodes[middle]
        for power in range(2, checks.integer("interior_order", interior, 1) + 1):
            terms = row * offsets**power
            if abs(terms.sum()) > _ROUND_OFF * np.abs(terms).sum():
                yield f"its middle row, {middle}, has order {power - 1}, not {interior}"
                break


def _complex(operator: SBPOperator) -> Iterator[str]:
    """On a mesh with hanging faces, whose interpolation is derived from the operator."""
    mesh = TreeMesh((0, 0), (2, 1), elements=(2, 1), refine=[((0, 0), (1, 1))])
    try:
        spaces = DeRhamComplex(mesh, operator)
    except ValueError as error:
        yield f"it cannot be used on a refined mesh: {error}"
        return
    p = operator.degree
    f = spaces.project("H1", lambda x: (x[0] / 2) ** p * x[1] ** p)
    x, y = spaces.nodes.T
    slope = np.concatenate([p / 2 * (x / 2) ** (p - 1) * y**p, p * (x / 2) ** p * y ** (p - 1)])
    noise = np.random.default_rng(0).standard_normal(len(f))
    v = spaces.grad @ noise
    square = v @ (spaces.mass("Hcurl") @ v)
    defects = {
        f"the gradient of a polynomial of degree {p}": (
            spaces.point_values("Hcurl") @ (spaces.grad @ f) - slope
        )
        / operator.points**2,
        "curl grad = 0": spaces.scalar_curl @ v,
        "integration by parts": 1 + noise @ (spaces.mass("H1") @ (spaces.weak_div @ v)) / square,
    }
    for what, defect in defects.items():
        if not np.abs(defect).max() <= _ROUND_OFF:
            yield f"on a refined mesh, {what} is off by {np.abs(defect).max():.2g}"


def _narrow_mass(operator: SBPOperator) -> Iterator[str]:
    """A false mode shows as a frequency far below the true one of its number."""
    if operator.narrow_term is None:
        return
    count = 6
    # Few large elements show false modes best; the modes compared get 8 nodes a half wave.
    mesh = TreeMesh([0], [math.pi], elements=math.ceil(8 * count / (operator.points - 1)))
    semi = Semidiscretization(
        mesh, Acoustics(), operator, boundary_conditions="wall", mass="narrow"
    )
    found = eigenmodes(semi, count).frequencies
    if np.abs(found / np.arange(1, count + 1) - 1).max() > 0.05:
        yield (
            f'with mass="narrow" the frequencies 1 to {count} of a pipe come out as '
            f"{np.array2string(found, precision=3)}; check narrow_coefficients"
        )
