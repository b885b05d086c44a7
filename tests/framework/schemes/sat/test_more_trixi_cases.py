"""Further tests of Trixi.jl, mostly in 3D, against the stored L2 error of their first variable."""

import numpy as np
import pytest
from numpy import cos, pi, sin

import sbpfdec as sf

ADVECTION = sf.Advection((0.2, -0.7, 0.5))
RANOCHA = {"surface_flux": "ranocha", "volume_flux": "ranocha"}
NAIVE = {"surface_flux": "lax_friedrichs_naive"}


def cube(lower, upper, level, **options):
    return sf.TreeMesh([lower] * 3, [upper] * 3, periodic=True, refinement_level=level, **options)


def error(mesh, law, exact, end, step, degree=3, **options):
    semi = sf.Semidiscretization(
        mesh, law, sf.sbp_operator("lobatto", degree=degree), exact, **options
    )
    solution = sf.solve(semi, (0, end), **step)
    return next(iter(solution.semi.errors(solution.u, exact, end, norm="trixi").values()))


def stored(value):
    return pytest.approx(value, rel=1.5e-8)


def test_advection_with_mortars():
    patches = [((0, -1, -1), (1, 1, 1)), ((0, -0.5, -0.5), (0.5, 0.5, 0.5))]
    found = error(cube(-1, 1, 2, refine=patches), ADVECTION, "sine_wave", 5, {"cfl": 1.2})
    assert found == stored(0.001810141301577316)


def test_advection_with_an_adaptive_mesh():
    def gauss(x, t):
        shifted = [(one - a * t + 5) % 10 - 5 for one, a in zip(x, ADVECTION.velocity, strict=True)]
        return {"u": np.exp(-sum(one**2 for one in shifted))}

    amr = sf.AMRCallback(
        "value", base_level=4, med_level=5, med_threshold=0.1, max_level=6, max_threshold=0.6
    )
    found = error(cube(-5, 5, 4), ADVECTION, gauss, 0.3, {"cfl": 1.2, "callbacks": amr})
    assert found == stored(9.773852895157622e-6)


def test_euler_with_shock_capturing():
    options = RANOCHA | {"shock_capturing": True}
    found = error(cube(-2, 2, 3), sf.Euler(), "weak_blast_wave", 0.4, {"cfl": 1.4}, **options)
    assert found == stored(0.02570137197844877)


def test_euler_on_a_warped_cube():
    def warp(r):
        a, b, c = (pi * one for one in r)
        b = b + pi / 4 * cos(1.5 * a) * cos(b / 2) * cos(c / 2)
        a = a + pi / 4 * cos(a / 2) * cos(2 * b) * cos(c / 2)
        c = c + pi / 4 * cos(a / 2) * cos(b) * cos(c / 2)
        return [1.5 + 1.5 * one / pi for one in (a, b, c)]

    def blast(x, t):
        """At the corner, "outward" is the direction of the round-off in Trixi.jl's mapping."""
        at_corner = sum(one**2 for one in x) < 1e-20
        moved = [
            np.where(at_corner, 1e-9 * way, one) for one, way in zip(x, (1, 0, -1), strict=True)
        ]
        return sf.Euler().solutions["weak_blast_wave"](moved, t)

    mesh = sf.StructuredMesh(warp, (4, 4, 4), periodic=True)
    found = error(mesh, sf.Euler(5 / 3), blast, 0.25, {"cfl": 1}, degree=5, **RANOCHA)
    assert found == stored(0.011367083018614027)


def manufactured(x, t):
    r = 2 + 0.1 * sin(pi * (sum(x) - t))
    return {"rho": r, "rho_v": [r] * len(x), "rho_e": r**2}


def its_source(u, x, t):
    d, phase = len(x), pi * (x.sum() - t)
    r, g = 2 + 0.1 * sin(phase), 0.1 * pi * cos(phase)
    q = 0.4 * (2 * r - d / 2)
    return (d - 1) * g, [g * (d - 1 + q)] * d, g * (2 * (d - 1) * r + d * q)


def test_euler_with_mortars():
    mesh = cube(0, 2, 2, refine=([0.5] * 3, [1.5] * 3))
    found = error(mesh, sf.Euler(), manufactured, 1, {"cfl": 0.6}, sources=its_source, **NAIVE)
    assert found == stored(0.0019428114665068841)


def test_euler_with_dirichlet_sides_in_2d():
    options = NAIVE | {"sources": its_source, "boundary_conditions": sf.Dirichlet(manufactured)}
    found = error(
        sf.TreeMesh((0, 0), (2, 2), 16), sf.Euler(), manufactured, 2, {"cfl": 1}, **options
    )
    assert found == stored(2.259440511766445e-6)


def test_the_lid_driven_cavity_in_2d():
    """The stored value has the error of Trixi.jl's own steps, whose tolerance is 1e-8."""
    sides = dict.fromkeys(("x_neg", "x_pos", "y_neg"), "no_slip") | {"y_pos": sf.NoSlip((1, 0))}
    mesh, law, step = sf.TreeMesh((-1, -1), (1, 1), 16), sf.NavierStokes(0.001), {"rtol": 1e-9}

    def at_rest(x, t):
        return {"rho": 1, "p": 100 / 1.4}

    found = error(mesh, law, at_rest, 0.5, step, boundary_conditions=sides, **NAIVE)
    assert found == pytest.approx(0.00028716166408816073, abs=1e-8)
