"""Each integrator's order, stability limit and invariants."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

import sbpfdec as sf

EXPLICIT = [sf.SSPRK33(), sf.CarpenterKennedy2N54(), *map(sf.Leapfrog, (2, 4))]
EXPLICIT += map(sf.Symplectic, (4, 6))
IMPLICIT = [sf.CrankNicolson(), *map(sf.GaussLegendre, (4, 6))]
DECLARED = [3, 4, 2, 4, 4, 6, 2, 4, 6]


def reference(semi, u, t_end):
    def rate(t, state):
        semi.rhs(result := np.empty_like(state), np.ascontiguousarray(state), t)
        return result

    return solve_ivp(rate, (0, t_end), u, "DOP853", rtol=3e-14, atol=3e-14).y[:, -1].copy()


def measured_order(semi, u, method):
    step = (0.6 if method.order < 6 else 1.5) / semi.scheme.system.spectral_bound
    exact = reference(semi, u, 6 * step)
    ends = (sf.solve(semi, (0, 6 * step), method, dt=dt, u0=u).u for dt in (step / 2, step / 4))
    coarse, fine = (np.linalg.norm(end - exact) for end in ends)
    return np.log2(coarse / fine)


@pytest.mark.parametrize("name", ["uniform", "hanging", "3d", "source"])
@pytest.mark.parametrize(
    ("method", "order"), list(zip(EXPLICIT + IMPLICIT, DECLARED, strict=True)), ids=repr
)
def test_the_order(problem, name, method, order):
    assert method.order == order
    assert measured_order(*problem(name), method) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("method", EXPLICIT, ids=repr)
def test_the_order_of_a_nonlinear_equation(problem, method):
    semi, u = problem("nonlinear")
    exact = reference(semi, u, 1.0)
    steps = (0.02, 0.01) if method.order < 6 else (0.1, 0.05)
    coarse, fine = (
        abs(sf.solve(semi, (0, 1), method, dt=dt, u0=u).u - exact).max() for dt in steps
    )
    assert np.log2(coarse / fine) == pytest.approx(method.order, abs=0.3)


@pytest.mark.parametrize("name", ["uniform", "hanging", "materials", "3d", "rotating", "plasma"])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-12])
def test_chebyshev_is_the_exponential(problem, name, tolerance):
    semi, u = problem(name)
    t_end, counts = 200 / semi.scheme.system.spectral_bound, []
    count = sf.Callback(lambda run: counts.append(run.evaluations), interval=0)
    end = sf.solve(semi, (0, t_end), sf.Chebyshev(tolerance), u0=u, callbacks=count)
    error = end.u - expm_multiply(t_end * semi.sparse_matrix(), u)
    assert semi.energy(error) < tolerance**2 * semi.energy(u)
    assert end.steps == 1
    assert 200 < counts[-1] < 270


@pytest.mark.parametrize("method", [*EXPLICIT, *IMPLICIT, sf.Chebyshev()], ids=repr)
@pytest.mark.parametrize("name", ["uniform", "hanging", "3d"])
def test_the_divergence_is_kept(problem, name, method):
    semi, _ = problem(name)
    u = semi.project(lambda x, t: {"Bz": np.cos(np.pi * x[0]) * np.exp(np.sin(np.pi * x[1]))})
    divergence = sf.DivergenceCallback(interval=20)
    end = sf.solve(semi, (0, 200 * 0.01), method, dt=0.01, u0=u, callbacks=divergence)
    assert abs(semi.evaluate(end.u, [[0.3] * semi.mesh.dimension])["Ex"][0]) > 1e-3
    assert divergence.history["divergence"].max() < 1e-12


@pytest.mark.parametrize("method", EXPLICIT, ids=repr)
def test_the_stability_limit_is_safe_and_sharp(problem, method):
    semi, u = problem("1d")
    radius = abs(np.linalg.eigvals(semi.sparse_matrix().toarray())).max()

    def amplification(product):
        """The spectral radius of one step, on states that are single-valued."""
        columns = [semi.scheme.checked_state(unit).copy() for unit in np.eye(len(u))]
        for column in columns:
            method.step(semi, column, 0.0, product / radius)
        return abs(np.linalg.eigvals(np.transpose(columns))).max()

    assert amplification(0.999 * method.stability_limit) < 1 + 1e-9
    assert max(amplification(f * method.stability_limit) for f in (1.005, 1.08)) > 1 + 1e-6


@pytest.mark.parametrize(
    "name",
    [
        "graded",
        "hanging",
        "materials",
        "3d",
        "klein_gordon",
        "metal",
        "absorbing",
        "pml",
        "poles",
        "stiff_nonlinear",
    ],
)
@pytest.mark.parametrize("method", EXPLICIT[:2], ids=repr)
def test_the_automatic_step_is_stable(problem, name, method):
    semi, u = problem(name)
    stop = sf.Callback(lambda run: run.steps > 0, interval=1000)
    end = sf.solve(semi, (0, 1e4), method, u0=0.1 * u, callbacks=stop)
    assert end.steps == 1000
    assert abs(end.u).max() < 100 * abs(u).max()


@pytest.mark.parametrize("method", [sf.Leapfrog(), *map(sf.Symplectic, (4, 6))], ids=repr)
def test_a_symplectic_method_does_not_drift(problem, method):
    semi, u = problem("uniform")
    energy = sf.EnergyCallback(interval=10)
    sf.solve(semi, (0, 600), method, cfl=1, u0=u, callbacks=energy)
    early, *_, late = np.array_split(energy.history["energy"], 4)
    assert_allclose(late.mean(), early.mean(), rtol=0, atol=0.1 * early.std())


@pytest.mark.parametrize(
    ("method", "name", "message"),
    [
        (sf.Leapfrog(), "rotating", "needs two sets of fields.*use CarpenterKennedy2N54"),
        (sf.Symplectic(), "pml", "needs two sets of fields"),
        (sf.Symplectic(), "rotating", "needs two sets of fields"),
        (sf.Chebyshev(), "absorbing", "does not keep its energy"),
        (sf.Chebyshev(), "source", "has sources"),
        (sf.Chebyshev(), "nonlinear", "needs a linear equation"),
        (sf.CrankNicolson(), "nonlinear", "needs a linear equation"),
    ],
)
def test_a_set_up_that_an_integrator_cannot_handle(problem, method, name, message):
    with pytest.raises(ValueError, match=message):
        sf.solve(problem(name)[0], (0, 1), method, dt=1e-3)


@pytest.mark.parametrize(
    ("make", "value"),
    [(sf.Symplectic, 2), (sf.Leapfrog, 3), (sf.GaussLegendre, 5), (sf.Chebyshev, 2.0)],
)
def test_bad_parameters(make, value):
    with pytest.raises(ValueError, match=f"(order|tolerance) must be .* got {value}"):
        make(value)
