"""Runs of conservation laws that all rank counts must agree on; the argument is the result file."""

import itertools
import sys

import numpy as np

import sbpfdec as sf
from sbpfdec.meshes.curved.curved_mesh import CurvedMesh
from sbpfdec.meshes.curved.elements import Elements

LOBATTO = sf.sbp_operator("lobatto", degree=3)
CAPTURING = {"volume_flux": "ranocha", "shock_capturing": True, "limiter": True}


def ball(x, t):
    inside = sum((one + 0.2) ** 2 for one in x) < 0.15
    return {"rho": 1 + inside, "vx": 0.5, "p": 1 + 2 * inside}


def blast(dimension):
    periodic = [True, False, True][:dimension]
    mesh = sf.TreeMesh([-1] * dimension, [1] * dimension, 1, periodic, refinement_level=2)
    sides = {"y_neg": "no_slip", "y_pos": sf.Dirichlet(ball)} if dimension > 1 else None
    law = sf.NavierStokes(1e-3)
    semi = sf.Semidiscretization(mesh, law, LOBATTO, ball, boundary_conditions=sides, **CAPTURING)
    return semi, sf.AMRCallback(base_level=1, max_level=6 - dimension, max_threshold=0.08)


def turned():
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
    inner = np.arange(8).reshape(2, 2, 2)
    faces = [inner.take(end, axis) for axis in range(3) for end in (0, 1)]
    vertices = np.array([inner, *(np.stack([face, face + 8]) for face in faces)])
    rng = np.random.default_rng(0)
    turns = np.array([(rng.permutation(3) + 1) * rng.choice([-1, 1], 3) for _ in vertices])
    mesh = CurvedMesh(Elements.straight(np.vstack([corners / 2, corners]), vertices).turned(turns))
    law = sf.NavierStokes(1e-3)
    return sf.Semidiscretization(
        mesh, law, LOBATTO, ball, boundary_conditions="slip", **CAPTURING
    ), ()


def failure():
    def parting(x, t):
        return {"rho": 1.0, "vx": np.where(x[0] < 0.81, -3.0, 4.0), "p": 0.4}

    semi = sf.Semidiscretization(
        sf.TreeMesh(0, 1, 20), sf.Euler(), LOBATTO, parting, boundary_conditions="outflow"
    )
    try:
        sf.solve(semi, (0, 1))
    except sf.InstabilityError as error:
        return str(error)
    raise AssertionError("the run should have failed")


if __name__ == "__main__":
    results = {"message": failure()}
    cases = {
        "turned": (turned(), 0.1),
        "1D": (blast(1), 0.3),
        "3D": (blast(3), 0.05),
        "2D": (blast(2), 0.2),
    }
    for name, ((semi, amr), end) in cases.items():
        solution = sf.solve(semi, (0, end), cfl=0.5, callbacks=amr)
        semi, u = solution.semi, solution.u
        points = np.random.default_rng(0).uniform(-1, 1, (200, semi.mesh.dimension))
        results[f"{name} fields"] = list(semi.evaluate(u, points).values())
        results[f"{name} elements"] = semi.mesh.element_lower
        measures = semi.scheme.conserved_totals(u) | semi.scheme.entropy_budget(u, end)
        results[f"{name} measures"] = list((measures | semi.errors(u, ball, end, "trixi")).values())
    results["shares"] = np.diff(semi.scheme.layout.partition)
    if sf.is_root():
        np.savez(sys.argv[1], **results)
