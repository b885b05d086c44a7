import re

import numpy as np
import pytest

import sbpfdec as sf

LOBATTO = sf.sbp_operator("lobatto", degree=3)
CAPTURING = {"volume_flux": "ranocha", "shock_capturing": True}


def sedov(x, t):
    inside = x[0] ** 2 + x[1] ** 2 <= 0.1**2
    return {"rho": 1.0, "p": np.where(inside, 0.4 / (np.pi * 0.1**2), 1e-5)}


def test_sedovs_blast_runs_and_has_the_similarity_radius():
    mesh = sf.TreeMesh((-1.2, -1.2), (1.2, 1.2), 32, periodic=True)
    semi = sf.Semidiscretization(mesh, sf.Euler(), LOBATTO, sedov, limiter=True, **CAPTURING)
    solution = sf.solve(semi, (0, 0.8), "ssprk33", cfl=0.5)
    first = semi.scheme.conserved_totals(semi.project(sedov))
    assert semi.scheme.conserved_totals(solution.u) == pytest.approx(first, abs=1e-12)
    # In the plane and for γ = 1.4, the shock is at 1.004 (E t²/ρ)^¼.
    r = np.linspace(0, 1.19, 500)
    for direction in ((1, 0), (0.6, 0.8)):
        density = semi.evaluate(solution.u, np.outer(r, direction))["rho"]
        assert r[density > 2].max() == pytest.approx(
            1.004 * (first["rho_e"] * 0.64) ** 0.25, rel=0.04
        )
        assert 3 < density.max() < 6


def near_vacuum(x, t):
    return {"rho": 1.0, "vx": np.where(x[0] < 0.4, -3.0, 3.0), "p": 0.4}


def tube(**options):
    mesh = sf.TreeMesh(0, 1, 40)
    return sf.Semidiscretization(
        mesh, sf.Euler(), LOBATTO, near_vacuum, boundary_conditions="outflow", **options
    )


def test_a_negative_pressure_stops_the_run_with_its_place_and_keeps_the_checkpoint():
    semi = tube()
    with pytest.raises(sf.InstabilityError, match=r"the (pressure|density) is -") as caught:
        sf.solve(semi, (0, 0.1), cfl=0.1, callbacks=sf.SaveRestartCallback(interval=1))
    place, time = map(float, re.search(r"x = \((\S+)\).* t = ([^,]+)", str(caught.value)).groups())
    assert abs(place - 0.4) < 0.03
    assert 0 < time < 0.01
    last = sf.solve(semi, (0, 0.1), cfl=0.1, restart="out", callbacks=sf.Callback(lambda run: True))
    assert 0 < last.t < time
    assert semi.scheme.find_invalid(last.u) is None


def test_the_limiter_carries_the_same_run_through():
    semi, lowest = tube(limiter=sf.PositivityLimiter(1e-4)), []

    def watch(run):
        values = semi.scheme.point_values(run.u, slice(0, 40))
        lowest.append(values[[0, -1]].min())

    solution = sf.solve(semi, (0, 0.05), "ssprk33", cfl=0.2, callbacks=sf.Callback(watch))
    assert min(lowest) == pytest.approx(1e-4, rel=0.2)
    assert min(lowest) > 1e-4 * (1 - 1e-9)
    # Only the two ends, which the waves have not reached, let mass out.
    assert semi.scheme.conserved_totals(solution.u)["rho"] == pytest.approx(1 - 6 * 0.05, abs=1e-7)


@pytest.mark.parametrize(("flux", "is_sharp"), [("hllc", True), ("hll", False)])
def test_only_hllc_keeps_a_contact_and_a_shear_layer_at_rest(flux, is_sharp):
    def layers(x, t):
        side = np.sign(np.broadcast_arrays(*x)[0].mean(axis=(1, 2), keepdims=True))
        return {"rho": 2 + side, "vy": side, "p": 1.0}

    mesh = sf.TreeMesh((-1, -1), (1, 1), 2, periodic=True)
    semi = sf.Semidiscretization(mesh, sf.Euler(), LOBATTO, surface_flux=flux)
    du = semi.project(None)
    semi.rhs(du, semi.project(layers), 0.0)
    assert (np.abs(du).max() < 1e-13) == is_sharp


@pytest.mark.parametrize("operator", [LOBATTO, sf.sbp_operator("strand", order=6, points=14)])
def test_shock_capturing_leaves_a_smooth_flow_alone(operator):
    mesh = sf.TreeMesh(-1, 1, 16, periodic=True)
    plain, captured = (
        sf.solve(
            sf.Semidiscretization(mesh, sf.Euler(), operator, "sine_wave", **options), (0, 0.2)
        ).u
        for options in ({"volume_flux": "ranocha"}, CAPTURING)
    )
    np.testing.assert_allclose(plain, captured, atol=1e-13)


def test_a_state_below_the_limiters_threshold_warns():
    semi = sf.Semidiscretization(
        sf.TreeMesh(0, 1, 4, periodic=True),
        sf.ShallowWater(),
        sf.sbp_operator("lobatto", degree=2),
        limiter=True,
    )
    with pytest.warns(sf.SetupWarning, match=r"depth is at most 2e-06.*lower threshold"):
        semi.project(lambda x, t: {"h": 2e-6})
