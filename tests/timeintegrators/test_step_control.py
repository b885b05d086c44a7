"""Steps that follow the state: of nonlinear equations, by tolerances, and by the CFL number."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import sbpfdec as sf

LOBATTO = sf.sbp_operator("lobatto", degree=4)


class Ode(sf.Equation):
    """w' = f(w, t) at every point."""

    def __init__(self, f):
        self.f = f

    def fields(self, grid):
        return {"w": sf.Field("H1")}

    def rhs(self, u, grid):
        return {"w": self.f(u.w, grid.t)}


class CubicString(sf.Equation):
    """A force drives it from rest to where the cubic spring is much faster than any wave."""

    def __init__(self, force):
        self.force = force

    def fields(self, grid):
        return {"phi": sf.Field("H1"), "v": sf.Field("H1")}

    def rhs(self, u, grid):
        force = self.force * (grid.t / 20) ** 3
        return {"phi": u.v, "v": sf.weak_div(sf.grad(u.phi)) - u.phi**3 + force}


def ode(f, start):
    mesh = sf.TreeMesh(0, 1, 1, periodic=True)
    return sf.Semidiscretization(mesh, Ode(f), LOBATTO, lambda x, t: {"w": start})


def value(solution, name="w"):
    return solution.semi.evaluate(solution.u, [(0.5,)])[name][0]


def waves():
    mesh = sf.TreeMesh((-1, -1), (1, 1), 2, periodic=True)
    return sf.Semidiscretization(mesh, sf.MaxwellTE(), LOBATTO, "standing_wave")


@pytest.mark.parametrize("method", [None, "ssprk33"])
@pytest.mark.parametrize(
    ("f", "start", "end", "exact"),
    [
        (lambda w, t: w * (1 - w), 0.5, 5, 1 / (1 + math.exp(-5))),
        (lambda w, t: w * (1 - w), 1e-3, 8, 1 / (1 + 999 * math.exp(-8))),
        (lambda w, t: 1 - w * w, 0.0, 2, math.tanh(2)),
        (lambda w, t: np.cos(t) * w * w, 0.5, 60, 1 / (2 - math.sin(60))),
        (
            lambda w, t: (1 + w * w) * np.exp(-100 * (t - 3) ** 2),
            0.0,
            50,
            math.tan(0.1 * math.pi**0.5),
        ),
    ],
    ids=["no_slope", "logistic", "from_rest", "long", "late_pulse"],
)
def test_the_automatic_step_of_a_nonlinear_equation_is_accurate(f, start, end, exact, method):
    assert value(sf.solve(ode(f, start), (0, end), method)) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("method", ["carpenter_kennedy_2n54", "leapfrog", "symplectic"])
def test_the_automatic_step_shrinks_as_the_equation_stiffens(method):
    mesh = sf.TreeMesh(0, 1, 1, periodic=True)
    semi, steps = sf.Semidiscretization(mesh, CubicString(1e6), LOBATTO), []
    watch = sf.Callback(lambda run: steps.append(run.dt), interval=20)
    solution = sf.solve(semi, (0, 20), method, callbacks=watch)
    assert value(solution, "phi") == pytest.approx(100, rel=0.01)  # where the spring holds it
    assert steps[-1] < steps[0] / 5


def test_a_well_resolved_nonlinear_wave_keeps_its_step():
    mesh, steps = sf.TreeMesh(-4, 4, 16, periodic=True), set()
    semi = sf.Semidiscretization(mesh, CubicString(0), LOBATTO)
    u0 = semi.project(lambda x, t: {"phi": np.cos(np.pi * x[0] / 4)})
    sf.solve(semi, (0, 20), u0=u0, callbacks=sf.Callback(lambda run: steps.add(run.dt)))
    assert len(steps) == 1


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-6}], ids=str)
def test_a_solution_that_blows_up_is_reported(options):
    with pytest.raises(sf.InstabilityError, match=r"t = (1|0\.9999)"):
        sf.solve(ode(lambda w, t: w * w, 1.0), (0, 2), **options)


@pytest.mark.parametrize(("method", "order"), [("carpenter_kennedy_2n54", 4), ("ssprk33", 3)])
def test_the_error_follows_the_tolerance(method, order):
    semi = waves()
    exact = sf.solve(semi, (0, 1), "chebyshev").u
    runs = [sf.solve(semi, (0, 1), method, rtol=tolerance) for tolerance in (1e-5, 1e-8)]
    for run, tolerance in zip(runs, (1e-5, 1e-8), strict=True):
        assert tolerance / 100 < abs(run.u - exact).max() < 50 * tolerance
    assert runs[1].steps / runs[0].steps == pytest.approx(1000 ** (1 / order), rel=0.3)


@pytest.mark.parametrize(
    ("options", "method"), [({"rtol": 1e-7}, None), ({}, None), ({}, "leapfrog")], ids=str
)
def test_a_controlled_run_resumes_exactly(options, method):
    semi = sf.Semidiscretization(sf.TreeMesh(0, 1, 1, periodic=True), CubicString(1e6), LOBATTO)
    whole = sf.solve(semi, (0, 5), method, callbacks=sf.SaveRestartCallback(51), **options)
    resumed = sf.solve(semi, (0, 5), method, restart="out/restart_000000051.h5")
    assert resumed.steps == whole.steps
    assert_array_equal(resumed.u, whole.u)


def test_controlled_steps_land_on_timed_callbacks():
    energy = sf.EnergyCallback(dt=0.3)
    sf.solve(waves(), (0, 1), rtol=1e-7, callbacks=energy)
    assert_allclose(energy.history["t"], [0, 0.3, 0.6, 0.9, 1], rtol=1e-15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": 1e-6, "dt": 0.1}, "a step or tolerances, not both"),
        ({"atol": 1e-6, "integrator": "leapfrog"}, "embedded error estimate.*Leapfrog"),
        ({"rtol": 1e-17}, "rtol must be at least 1e-14"),
        ({"atol": 0}, "atol must be positive"),
        ({"wall_time": -1}, "wall_time must be positive"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        sf.solve(waves(), (0, 1), **options)


def with_speed_of_its_own(semi, monkeypatch):
    """A scheme whose CFL step is cfl / w, and whose w must stay below 3."""
    scheme = semi.scheme
    monkeypatch.setattr(scheme, "step_follows_state", True)
    monkeypatch.setattr(scheme, "cfl_step", lambda cfl, u, t: cfl / u.max())
    monkeypatch.setattr(scheme, "find_invalid", lambda u: "w is large" if u.max() > 3 else None)
    return semi


def test_the_cfl_step_is_taken_from_every_state(monkeypatch):
    semi, times = with_speed_of_its_own(ode(lambda w, t: 1 + 0 * w, 1.0), monkeypatch), []
    save = sf.SaveRestartCallback(interval=2)
    record = sf.Callback(lambda run: times.append(run.t))
    whole = sf.solve(semi, (0, 1), cfl=0.25, callbacks=[record, save])
    expected = [0.0]
    while expected[-1] < 1:
        expected.append(min(1, expected[-1] + 0.25 / (1 + expected[-1])))
    assert_allclose(times, expected, rtol=1e-14)
    assert sf.solve(semi, (0, 1), restart="out/restart_000000002.h5").steps == whole.steps


def test_an_invalid_state_stops_the_run_before_it_is_saved(monkeypatch):
    semi = with_speed_of_its_own(ode(lambda w, t: 1 + 0 * w, 1.0), monkeypatch)
    save = sf.SaveRestartCallback(interval=1, keep=1)
    with pytest.raises(sf.InstabilityError, match=r"w is large at t = 2\.\d+, step \d+.*restart_"):
        sf.solve(semi, (0, 5), cfl=0.5, callbacks=save)
    assert (
        2.8
        < value(sf.solve(semi, (0, 5), restart="out", callbacks=sf.Callback(lambda _: True)))
        <= 3
    )


class Euler(sf.TimeIntegrator):
    def __init__(self, update):
        self.update = update

    def step(self, semi, u, t, dt):
        rate = np.empty_like(u)
        semi.rhs(rate, u, t)
        return self.update(u, dt * rate)


def test_an_integrator_may_return_its_state():
    solution = sf.solve(ode(lambda w, t: -w, 1.0), (0, 1), Euler(np.add), dt=0.1)
    assert value(solution) == pytest.approx(0.9**10)


@pytest.mark.parametrize(
    ("update", "message"),
    [
        (lambda u, change: None, "has left the state as it was"),
        (lambda u, change: (u + change, 0.1), "has left the state as it was"),
        (lambda u, change: (u + change)[:-1], "that Euler.step returns must be .* shape"),
    ],
)
def test_an_integrator_that_gives_no_state_is_refused(update, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.solve(ode(lambda w, t: -w, 1.0), (0, 1), Euler(update), dt=0.1)


def test_the_schemes_limiter_follows_a_users_step(monkeypatch):
    semi = ode(lambda w, t: -1 + 0 * w, 1.0)
    monkeypatch.setattr(semi.scheme, "limit", lambda u: u.clip(0.25, None, out=u))
    assert value(sf.solve(semi, (0, 2), Euler(np.add), dt=0.1)) == 0.25


@pytest.mark.parametrize(
    "name",
    [
        "uniform",
        "graded",
        "hanging",
        "materials",
        "3d",
        "klein_gordon",
        "absorbing",
        "pml",
        "poles",
    ],
)
def test_the_spectral_radius_is_within_a_tenth_above_the_truth(problem, name):
    semi, u = problem(name)
    matrix = semi.sparse_matrix()
    used = np.unique(matrix.indices)
    truth = abs(np.linalg.eigvals(matrix[used][:, used].toarray())).max()
    assert 0.99 * truth < semi.scheme.spectral_radius(u, 0.0) < 1.1 * truth
    assert semi.scheme.system.spectral_bound >= truth


def uniform_law(law, value, source):
    mesh, operator = sf.TreeMesh(0, 1, 4, periodic=True), sf.sbp_operator("lobatto", degree=3)
    return sf.Semidiscretization(mesh, law, operator, lambda x, t: {"u": value}, sources=source)


@pytest.mark.parametrize("end", [10, 300, 1000])
def test_a_law_at_rest_does_not_leap_over_a_pulse(end):
    semi = uniform_law(sf.Burgers(), 0.0, lambda u, x, t: {"u": np.exp(-(((t - 5) / 0.3) ** 2))})
    solution = sf.solve(semi, (0, end), callbacks=sf.Callback(lambda run: run.t > 9))
    assert semi.evaluate(solution.u, [0.3])["u"] == pytest.approx(0.3 * np.sqrt(np.pi), rel=1e-3)


@pytest.mark.parametrize("rate", [40, 200])
def test_the_step_of_a_law_follows_a_stiff_source(rate):
    semi = uniform_law(sf.Advection(1.0), 1.0, lambda u, x, t: {"u": -rate * (u.u - 0.5)})
    save = sf.SaveRestartCallback(interval=7)
    solution = sf.solve(semi, (0, 0.6), callbacks=[probe := sf.TimeSeriesCallback([0.3]), save])
    exact = 0.5 + 0.5 * np.exp(-rate * probe.history["t"])
    assert np.abs(probe.history["u_0"] - exact).max() < 3e-4
    again = sf.solve(semi, (0, 0.6), restart="out/restart_000000007.h5")
    assert np.array_equal(again.u, solution.u)


class Oscillators(sf.Equation):
    """φ'' = Δφ − strength · φ³ + f."""

    dimensions = (1,)

    def __init__(self, strength):
        self.strength = strength

    def fields(self, grid):
        return {"phi": sf.Field("H1"), "q": sf.Field("H1"), "s": sf.Field("Hcurl")}

    def rhs(self, u, grid):
        force = -self.strength * u.phi**3 if self.strength else -u.phi
        rate = sf.weak_div(u.s) + force + grid.source("H1", "f")
        return {"phi": u.q, "s": sf.grad(u.q), "q": rate}


@pytest.mark.parametrize("strength", [0, 50])
def test_the_step_follows_a_pulse_on_a_coarse_mesh(strength):
    pulse = sf.GaussianPulse(1, 0.5)
    semi = sf.Semidiscretization(
        sf.TreeMesh(0, 40, 2, periodic=True),
        Oscillators(strength),
        sf.sbp_operator("lobatto", degree=3),
        sources=sf.DistributedSource({"f": 5.0}, pulse),
    )

    def rates(t, y):
        return y[1], (-strength * y[0] ** 3 if strength else -y[0]) + 5 * pulse(t)

    exact = solve_ivp(rates, (0, 150), [0, 0], "DOP853", rtol=1e-9, atol=1e-12, max_step=0.2).y
    solution = sf.solve(semi, (0, 150), sf.Symplectic())
    assert semi.evaluate(solution.u, [1.0])["phi"] == pytest.approx(exact[0, -1], abs=1e-4)


def test_a_collapsing_step_ends_the_run():
    semi = sf.Semidiscretization(
        sf.TreeMesh(0, 40, 2, periodic=True),
        Oscillators(-1),
        sf.sbp_operator("lobatto", degree=3),
        lambda x, t: {"phi": 1.0},
    )
    with pytest.raises(sf.InstabilityError, match="stable step has shrunk"):
        sf.solve(semi, (0, 10), sf.Leapfrog())
