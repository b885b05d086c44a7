"""`solve`: its steps, its arguments, and what it does about a step that is too large."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbpfdec as sf

EXPLICIT = ["ssprk33", "carpenter_kennedy_2n54", "leapfrog", "symplectic"]


def periodic(operator=None, elements=2, initial="standing_wave", **options):
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements, periodic=True, **options)
    operator = operator or sf.sbp_operator("strand", order=6, points=12)
    return sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, initial)


@pytest.fixture(scope="module")
def semi():
    return periodic()


def rough(semi):
    """A state with every mode in it."""
    size = semi.project(None).size
    return np.random.default_rng(0).normal(size=size)


def test_the_defaults_print_nothing_and_are_accurate(semi, capfd):
    solution = sf.solve(semi, (0, 1))
    assert capfd.readouterr() == ("", "")
    assert (solution.t, type(solution.integrator)) == (1, sf.CarpenterKennedy2N54)
    assert_allclose(semi.errors(solution.u, "standing_wave", 1)["l2_Bz"], 5.705334e-3, rtol=0.2)


def test_cfl_multiplies_the_smallest_weight_of_one_direction():
    mesh = sf.TreeMesh.from_edges([[0, 0.5, 2], [0, 0.4, 1]], periodic=True)
    operators = [sf.sbp_operator("strand", order=4, points=9), sf.sbp_operator("lobatto", degree=2)]
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operators)
    assert_allclose(sf.solve(semi, (0, 0), cfl=0.5).dt, 0.5 * 17 / 48 * 0.5 / 8)


@pytest.mark.parametrize(
    ("end", "dt", "steps"), [(1, 0.01, 100), (0.7, 0.007, 100), (1, 0.013, 77)]
)
def test_rounding_adds_no_step(semi, end, dt, steps):
    solution = sf.solve(semi, (0, end), "ssprk33", dt=dt)
    assert (solution.t, solution.steps, solution.dt) == (end, steps, dt)


def test_a_run_starts_from_the_initial_condition_at_its_own_start(semi):
    solution = sf.solve(semi, (0.3, 0.4))
    assert semi.errors(solution.u, "standing_wave", 0.4)["l2_Bz"] < 1e-2


def test_a_late_start_loses_no_accuracy(semi):
    u = semi.project("standing_wave")
    early, late = (sf.solve(semi, (t, t + 1), dt=0.013, u0=u) for t in (0, 2.0**30))
    assert late.steps == early.steps
    assert_allclose(late.u, early.u, atol=1e-5)  # Times near 2**30 are 2.4e-7 apart.


def test_a_run_goes_on_from_a_state_and_leaves_it_unchanged(semi):
    half = sf.solve(semi, (0, 0.5), dt=2**-6)
    kept = half.u.copy()
    rest = sf.solve(semi, (0.5, 1), dt=2**-6, u0=half.u)
    assert_array_equal(rest.u, sf.solve(semi, (0, 1), dt=2**-6).u)
    assert_array_equal(half.u, kept)


@pytest.mark.parametrize("integrator", EXPLICIT)
@pytest.mark.parametrize("refine", [(), [sf.Grading((0, 0), 2)]])
@pytest.mark.parametrize(
    "operator",
    [sf.sbp_operator("strand", order=8, points=16), sf.sbp_operator("lobatto", degree=1)],
)
def test_the_automatic_step_is_stable_for_every_mode(integrator, refine, operator):
    semi = periodic(operator, refine=refine)
    u = rough(semi)
    dt = sf.solve(semi, (0, 0), integrator).dt
    solution = sf.solve(semi, (0, 500 * dt), integrator, u0=u)
    # The splitting methods keep a modified energy, within a factor of 1 / (1 - 0.9²).
    assert semi.energy(solution.u) < (1 if integrator in EXPLICIT[:2] else 5.3) * semi.energy(u)


@pytest.mark.parametrize(("order", "limit"), [(2, 1.73), (4, 1.78), (6, 1.84), (8, 2.13)])
def test_the_named_step_is_the_true_limit(order, limit):
    semi = periodic(sf.sbp_operator("strand", order=order, points=17))
    with pytest.raises(sf.InstabilityError, match=r"SSPRK33\(\) is stable here up to") as caught:
        sf.solve(semi, (0, 1000), "ssprk33", cfl=3)
    dt, cfl = map(float, re.search(r"dt = (\S+) \(cfl = (\S+)\)", str(caught.value)).groups())
    assert_allclose(cfl, limit, atol=0.021)
    u = rough(semi)
    assert semi.energy(sf.solve(semi, (0, 2000 * dt), "ssprk33", dt=dt, u0=u).u) < semi.energy(u)
    with pytest.raises(sf.InstabilityError):
        sf.solve(semi, (0, 2000 * dt), "ssprk33", dt=1.02 * dt, u0=u)


@pytest.mark.parametrize("integrator", EXPLICIT)
def test_a_step_far_too_large_is_caught_at_once(semi, integrator):
    with pytest.raises(sf.InstabilityError, match=r"blowing up at .* step 8, .* stable here up to"):
        sf.solve(semi, (0, 1e6), integrator, cfl=20)


@pytest.mark.parametrize("cfl", [1.9, 2.0, 2.2])
def test_a_step_slightly_too_large_is_caught_before_it_spoils_the_solution(cfl):
    semi = periodic(elements=8)
    analysis = sf.AnalysisCallback("standing_wave", interval=1, output_directory=None, quiet=True)
    with pytest.raises(sf.InstabilityError):
        sf.solve(semi, (0, 1000), "ssprk33", cfl=cfl, callbacks=analysis)
    assert analysis.history["l2_Bz"].max() < 1e-2


def test_a_stable_step_beyond_the_estimate_is_left_alone(semi):
    # The method states 3.16, which holds for damped waves too; these allow 3.34.
    dt, u = sf.solve(semi, (0, 0)).dt / 0.9 * 3.3 / 3.16, rough(semi)
    for state in (u, semi.project("standing_wave"), semi.project(lambda x, t: {"Bz": 1.1})):
        assert sf.solve(semi, (0, 3000 * dt), dt=dt, u0=state).steps == 3000


def test_a_state_that_stops_being_finite_is_an_instability(semi):
    class Overflowing(sf.TimeIntegrator):
        def step(self, semi, u, t, dt):
            u[0] = np.nan if t > 0.5 else u[0]

    with pytest.raises(sf.InstabilityError, match="no longer finite"):
        sf.solve(semi, (0, 1), Overflowing(), dt=0.1)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"dt": 0}, ValueError, "dt must be positive, got 0"),
        ({"dt": -0.1}, ValueError, "dt must be positive, got -0.1"),
        ({"dt": np.inf}, ValueError, "dt must be finite, got inf"),
        ({"dt": "0.1"}, TypeError, "dt must be a real number, got '0.1'"),
        ({"cfl": 0}, ValueError, "cfl must be positive, got 0"),
        ({"dt": 0.1, "cfl": 1}, ValueError, "dt or cfl, not both"),
        ({"tspan": 1}, TypeError, r"tspan must be a pair \(start, end\), got 1"),
        ({"tspan": (1, 0)}, ValueError, "tspan must not end before it starts"),
        ({"tspan": (0, np.nan)}, ValueError, "tspan must be finite"),
        ({"tspan": (1e16, 1e16 + 2)}, ValueError, "large enough to change the time"),
        ({"callbacks": sf.EnergyCallback(dt=1e-30)}, ValueError, "large enough to change the time"),
        ({"integrator": "rk4"}, ValueError, "unknown integrator 'rk4'.* ssprk33"),
        ({"integrator": sf.SSPRK33}, TypeError, r"an instance such as SSPRK33\(\)"),
        ({"callbacks": [print]}, TypeError, r"Callback\(function\)"),
        ({"u0": np.zeros(3)}, ValueError, "u0 must be a contiguous state of shape"),
        ({"semi": None}, TypeError, "semi must be a Semidiscretization"),
    ],
)
def test_bad_arguments(semi, arguments, error, message):
    with pytest.raises(error, match=message):
        sf.solve(**{"semi": semi, "tspan": (0, 1), **arguments})


def test_a_state_that_is_not_finite_is_refused(semi):
    with pytest.raises(ValueError, match="u0 must be finite"):
        sf.solve(semi, (0, 1), u0=semi.project(None) + np.inf)
