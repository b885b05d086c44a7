"""Boundary conditions, and viscous flows between walls."""

import numpy as np
import pytest
from numpy import cos, pi, sin

import sbpfdec as sf

LOBATTO = sf.sbp_operator("lobatto", degree=3)


def bent(r):
    return r[0] + 0.2 * sin(r[1] + 1), r[1] + 0.2 * r[0] ** 2


@pytest.mark.parametrize(
    ("law", "exact", "field"),
    [
        (sf.Euler(), "sine_wave", "rho"),
        (sf.AdvectionDiffusion((1, -0.5), 0.05), "sine_wave", "u"),
    ],
)
@pytest.mark.parametrize(
    "mesh",
    [
        lambda n: sf.TreeMesh(
            (-1, -1), (1, 1), n, refine=((0, -1), (1, 0)), exclude=((0, 0), (1, 1))
        ),
        lambda n: sf.StructuredMesh(bent, (n, n)),
    ],
)
def test_dirichlet_sides_keep_the_order(law, exact, field, mesh):
    errors = []
    for elements in (6, 12):
        semi = sf.Semidiscretization(
            mesh(elements), law, LOBATTO, exact, boundary_conditions=sf.Dirichlet(exact)
        )
        errors.append(semi.errors(sf.solve(semi, (0, 0.3)).u, exact, 0.3)[f"l2_{field}"])
    assert np.log2(errors[0] / errors[1]) > 3.4


def symmetric(x, t):
    bump, v = (
        1 + 0.1 * cos(pi * x[0]) * cos(pi * x[1]),
        [0.1 * sin(pi * x[0]), 0.2 * sin(pi * x[1]) * cos(pi * x[0])],
    )
    return {"rho": bump, "p": bump**2, "v": v}


@pytest.mark.parametrize(
    ("law", "tolerance"),
    [(sf.LinearizedEuler(), 1e-13), (sf.Euler(), 1e-4), (sf.NavierStokes(0.02), 1e-4)],
)
def test_slip_walls_act_as_mirrors(law, tolerance):
    """A gas has its own Riemann solver at the wall, so it agrees only to the scheme's error."""
    points = np.random.default_rng(0).random((30, 2))
    whole = sf.Semidiscretization(sf.TreeMesh((-1, -1), (1, 1), 12, True), law, LOBATTO, symmetric)
    quarter = sf.Semidiscretization(
        sf.TreeMesh((0, 0), (1, 1), 6), law, LOBATTO, symmetric, boundary_conditions="slip"
    )
    states = [sf.solve(semi, (0, 0.4), dt=0.004).u for semi in (whole, quarter)]
    fields = [
        list(s.evaluate(u, points).values()) for s, u in zip((whole, quarter), states, strict=True)
    ]
    np.testing.assert_allclose(*fields, atol=tolerance)
    if isinstance(law, sf.Euler):
        before, after = map(
            quarter.scheme.conserved_totals, (quarter.project(symmetric), states[1])
        )
        assert [after["rho"], after["rho_e"]] == pytest.approx(
            [before["rho"], before["rho_e"]], abs=1e-13
        )


def test_a_pulse_leaves_through_an_outflow_side():
    def pulse(x, t):
        return {"u": np.exp(-100 * (x[0] - 0.5 - t) ** 2)}

    sides = {"x_neg": sf.Dirichlet({"u": 0}), "x_pos": "outflow"}
    semi = sf.Semidiscretization(
        sf.TreeMesh(0, 1, 32), sf.Advection(1), LOBATTO, pulse, boundary_conditions=sides
    )
    for end, error in ((0.5, 5e-4), (1.2, 1e-9)):
        assert semi.errors(sf.solve(semi, (0, end)).u, pulse, end)["linf_u"] < error


class Travelling(sf.FluxBoundary):
    def __init__(self, speed):
        self.speed = speed

    def outer_state(self, u, at):
        return 1 + sin(pi * (at.x.sum() - self.speed * at.t)) / 2


def travelling(u, normal, x, t):
    if normal @ (1, -0.5) > 0:
        return u
    return {"u": 1 + sin(pi * (x[0] + x[1] - 0.5 * t)) / 2}


@pytest.mark.parametrize("own", [travelling, Travelling(0.5)])
def test_a_users_condition_does_what_dirichlet_does(own):
    mesh, law = sf.StructuredMesh(bent, (3, 4)), sf.Advection((1, -0.5))
    built_in, found = (
        sf.solve(
            sf.Semidiscretization(mesh, law, LOBATTO, "sine_wave", boundary_conditions=one), (0, 1)
        ).u
        for one in (sf.Dirichlet("sine_wave"), own)
    )
    np.testing.assert_allclose(found, built_in, atol=1e-13)


@pytest.mark.parametrize("dimension", [2, 3])
def test_couette_flow_reaches_its_steady_state(dimension):
    """Friction heats the gas, and only the moving wall lets heat out."""
    law, speed = sf.NavierStokes(0.2, prandtl=0.7), 0.8
    lower, upper = [0] * dimension, [1] * dimension
    mesh = sf.TreeMesh(
        lower, upper, [1, 2, 1][:dimension], periodic=[True, False, True][:dimension]
    )
    lid = sf.NoSlip([speed, 0, 0][:dimension], temperature=1.0)
    sides = {"y_neg": "no_slip", "y_pos": lid}
    semi = sf.Semidiscretization(
        mesh, law, LOBATTO, lambda x, t: {"rho": 1, "p": 1}, boundary_conditions=sides
    )
    solution = sf.solve(semi, (0, 25))
    y = np.linspace(0, 1, 9)
    fields = semi.evaluate(solution.u, np.column_stack([0.3 + 0 * y, y, 0 * y][:dimension]))
    np.testing.assert_allclose(fields["vx"], speed * y, atol=1e-5)
    heating = 0.7 * 0.4 / 1.4 * speed**2 / 2
    np.testing.assert_allclose(fields["p"] / fields["rho"], 1 + heating * (1 - y**2), atol=2e-5)
    assert semi.scheme.conserved_totals(solution.u)["rho"] == pytest.approx(1, abs=1e-12)


def test_sound_decays_at_the_classical_rate():
    """The amplitude falls as exp(−k² μ (4/3 + (γ − 1)/Pr) t / 2ρ), here along the diagonal."""
    mu, size, k = 0.002, 1e-6, pi * np.sqrt(2)

    def wave(x, t):
        decay = np.exp(-(k**2) * mu * (4 / 3 + 0.4 / 0.72) * t / 2)
        p = size * decay * sin(pi * (x[0] + x[1]) - k * t)
        return {"rho": 1 + p, "v": [p / np.sqrt(2)] * 2, "p": 1 / 1.4 + p}

    mesh = sf.TreeMesh((-1, -1), (1, 1), 8, periodic=True)
    semi = sf.Semidiscretization(mesh, sf.NavierStokes(mu), LOBATTO, wave)
    end = 5 * 2 * pi / k
    assert semi.errors(sf.solve(semi, (0, end)).u, wave, end)["linf_vx"] < 0.004 * size


def test_diffusion_is_symmetric_on_a_curved_mesh():
    mesh = sf.StructuredMesh(bent, (2, 3))
    law = sf.AdvectionDiffusion((0, 0), 1.0)
    semi = sf.Semidiscretization(mesh, law, LOBATTO, boundary_conditions="outflow")
    rng = np.random.default_rng(0)
    u, v = (semi.project(lambda x, t: {"u": rng.random(x[0].shape)}) for _ in range(2))
    du, dv = semi.project(None), semi.project(None)
    semi.rhs(du, u, 0.0)
    semi.rhs(dv, v, 0.0)
    products = [
        semi.scheme.conserved_totals(product)["u"] for product in (du * v, dv * u, du * u, du)
    ]
    assert products[0] == pytest.approx(products[1], rel=1e-12)
    assert products[2] < -1
    assert abs(products[3]) < 1e-12
