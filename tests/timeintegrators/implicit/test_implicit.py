"""Every way of solving an implicit step gives the Padé approximant of the exponential."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import sbpfdec as sf

METHODS = [sf.CrankNicolson(), sf.GaussLegendre(4), sf.GaussLegendre(6)]
PADE = {2: [1, 1 / 2], 4: [1, 1 / 2, 1 / 12], 6: [1, 1 / 2, 1 / 10, 1 / 120]}
LOSSLESS = [
    "uniform",
    "narrow",
    "graded",
    "hanging",
    "hole",
    "materials",
    "1d",
    "3d",
    "3d_acoustics",
    "plasma",
    "rotating",
]
LOSSY = ["loss", "metal", "absorbing", "pml", "poles"]


def pade_step(semi, u, order, dt):
    matrix, one = dt * semi.sparse_matrix(), sp.eye_array(len(u))
    for root in np.roots(PADE[order][::-1]).astype(complex):
        u = spsolve(sp.csc_array(one + matrix / root), u - matrix @ u / root)
    return u.real


@pytest.mark.parametrize("name", [*LOSSLESS, "klein_gordon", *LOSSY])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_each_scheme_that_applies(problem, name, method):
    semi, start = problem(name)
    for size in (1.0, 20.0):
        dt = size / semi.scheme.system.spectral_bound
        expected = pade_step(semi, start, method.order, dt)
        u = semi.scheme.storage.zeros()
        schemes = [
            one for one in method.make_stepper(semi, u).solvers if math.isfinite(one.cost(dt))
        ]
        assert len(schemes) >= (2 if name in LOSSY else 3)
        for scheme in schemes:
            u[:] = start
            scheme.advance(np.zeros(1), dt)
            assert abs(u - expected).max() < 1e-10 * abs(expected).max(), (scheme, size)


@pytest.mark.parametrize("name", ["source", "source_and_loss", "data"])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_schemes_agree_on_sources(problem, name, method):
    semi, start = problem(name)
    u, dt, ends = semi.scheme.storage.zeros(), 3 / semi.scheme.system.spectral_bound, []
    for scheme in method.make_stepper(semi, u).solvers:
        if math.isfinite(scheme.cost(dt)):
            u[:] = start
            scheme.advance(0.3 + dt * np.arange(3), dt)
            ends.append(u.copy())
    assert len(ends) > 1
    assert np.ptp(ends, axis=0).max() < 1e-11 * abs(u).max()


@pytest.mark.parametrize("name", LOSSLESS)
@pytest.mark.parametrize("cfl", [1, 100, 1e4])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_energy_is_kept_at_any_step(problem, name, cfl, method):
    semi, u = problem(name)
    stop = sf.Callback(lambda run: run.steps > 0, interval=10)
    end = sf.solve(semi, (0, 1e6), method, cfl=cfl, u0=u, callbacks=stop)
    assert abs(end.u - u).max() > 1e-3 * abs(u).max()
    assert semi.energy(end.u) == pytest.approx(semi.energy(u), rel=1e-13 * max(1, cfl / 30))


def test_the_work_of_a_large_step_is_bounded():
    mesh = sf.TreeMesh((-1, -1), (1, 1), 8, periodic=True)
    operator = sf.sbp_operator("strand", order=6, points=12)
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")
    for cfl in (100, 1e4):
        counts = []
        stop = sf.Callback(lambda run, c=counts: c.append(run.evaluations) or run.steps > 0)
        sf.solve(semi, (0, 1e6), sf.CrankNicolson(), cfl=cfl, callbacks=stop)
        assert 0 < counts[-1] <= 10
