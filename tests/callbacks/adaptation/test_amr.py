import runpy
from pathlib import Path

import numpy as np
import pytest

import sbpfdec as sf

CASES = Path(__file__).with_name("adaptive_cases.py")
LOBATTO = sf.sbp_operator("lobatto", degree=3)
STRAND = sf.sbp_operator("strand", order=4, points=8)


def blob(x, t):
    radius = sum((one - 0.3 - t) ** 2 for one in x)
    return {"rho": 1 + np.exp(-40 * radius), "v": [1.0] * len(x), "p": 1.0}


def gas(dimension, operator=LOBATTO, level=2):
    mesh = sf.TreeMesh([0] * dimension, [1] * dimension, periodic=True, refinement_level=level)
    return sf.Semidiscretization(mesh, sf.Euler(), operator, blob)


def by_density(max_level=4, **options):
    return sf.AMRCallback("value", base_level=1, max_level=max_level, max_threshold=1.4, **options)


@pytest.mark.parametrize(
    ("dimension", "operator", "finest"),
    [
        (1, LOBATTO, 5),
        (2, LOBATTO, 4),
        (3, LOBATTO, 3),
        (2, STRAND, 4),
        (3, [LOBATTO, STRAND, LOBATTO], 3),
    ],
)
def test_the_mesh_follows_a_blob_and_the_totals_stay(dimension, operator, finest):
    totals, meshes = [], []

    def watch(run):
        totals.append(list(run.semi.scheme.conserved_totals(run.u).values()))
        meshes.append(run.semi.mesh)

    callbacks = [by_density(finest), sf.Callback(watch, interval=5)]
    solution = sf.solve(gas(dimension, operator), (0, 0.3), cfl=0.9, callbacks=callbacks)
    assert np.abs(np.subtract(totals, totals[0])).max() < 1e-12
    for mesh, fine, coarse in ((meshes[0], 0.3, 0.8), (solution.semi.mesh, 0.6, 0.01)):
        levels = [mesh.levels[mesh.locate([x] * dimension)[1]].max() for x in (fine, coarse)]
        assert levels[0] == finest > levels[1]
    assert solution.semi.errors(solution.u, blob, 0.3)["l2_rho"] < 0.01


def first_mesh(semi, amr, **options):
    return sf.solve(semi, (0, 0), callbacks=amr, **options).semi.mesh


def test_loehners_estimate_is_the_normalised_second_difference():
    def step(x, t):
        return {"u": np.where(x[1] > 0.6, 3.0, 1.0)}

    mesh = sf.TreeMesh((0, 0), (1, 1), periodic=True, refinement_level=1)
    semi = sf.Semidiscretization(mesh, sf.Burgers(), LOBATTO, step)
    estimate = 2 / (2 + 0.2 * (1 + 2 * 3 + 3))  # The nodes hold 1, 3, 3 and 3.
    for factor, elements in ((0.999, 10), (1.001, 4)):
        amr = sf.AMRCallback("loehner", base_level=1, max_level=2, max_threshold=factor * estimate)
        assert first_mesh(semi, amr).n_elements == elements


@pytest.mark.parametrize(
    "indicator",
    [
        lambda u, x, t: u.rho,
        lambda u, x, t: u["rho"].max(axis=(1, 2)),
        lambda u, x, t: blob(x, t)["rho"] * u.p,
    ],
)
def test_a_users_indicator_sees_the_fields_and_the_nodes(indicator):
    own = sf.AMRCallback(indicator, base_level=1, max_level=4, max_threshold=1.4)
    meshes = [sf.solve(gas(2), (0, 0.05), callbacks=one).semi.mesh for one in (own, by_density())]
    assert np.array_equal(meshes[0].cells, meshes[1].cells)


@pytest.mark.parametrize("indicator", ["shock", sf.ShockCapturing("p", alpha_smooth=False)])
def test_the_shock_indicator_refines_at_a_jump_alone(indicator):
    mesh = sf.TreeMesh((-2, -2), (2, 2), periodic=True, refinement_level=3)
    semi = sf.Semidiscretization(mesh, sf.Euler(), LOBATTO, "weak_blast_wave")
    mesh = first_mesh(semi, sf.AMRCallback(indicator, base_level=3, max_level=6, max_threshold=0.1))
    centres = (mesh.element_lower + mesh.element_upper)[mesh.levels == 6] / 2
    assert len(centres) > 30
    assert np.abs(np.linalg.norm(centres, axis=1) - 0.5).max() < 0.15


def test_a_given_state_is_interpolated_and_not_sampled_anew():
    semi = gas(2)
    u0 = semi.project(blob, 0.4)
    solution = sf.solve(semi, (0, 0), u0=u0, callbacks=by_density())
    points = np.random.default_rng(0).random((50, 2))
    assert solution.semi.mesh.levels.max() == 4
    before, after = semi.evaluate(u0, points), solution.semi.evaluate(solution.u, points)
    np.testing.assert_allclose(after["rho"], before["rho"], atol=1e-13)


def test_a_lake_stays_at_rest_on_a_changing_mesh():
    law = sf.ShallowWater(bottom=lambda x: np.exp(-20 * (x[0] - 0.5) ** 2) * np.cos(5 * x[1]))
    mesh = sf.TreeMesh((0, 0), (1, 1), 4, exclude=((0.25, 0.25), (0.5, 0.75)))
    semi = sf.Semidiscretization(
        mesh, law, LOBATTO, lambda x, t: {"surface": 2.0}, boundary_conditions="slip"
    )
    amr = sf.AMRCallback(
        lambda u, x, t: -abs(x[0] - 5 * t), base_level=0, max_level=2, max_threshold=-0.1
    )
    solution = sf.solve(semi, (0, 0.15), callbacks=amr)
    errors = solution.semi.errors(solution.u, semi.initial_condition, 0.15)
    assert solution.semi.mesh.levels[solution.semi.mesh.element_upper[:, 0] <= 0.25].max() == 0
    assert max(errors["linf_surface"], errors["linf_vx"], errors["linf_vy"]) < 1e-12


@pytest.mark.parametrize("stop", [10, 13])
def test_a_restart_is_exact(stop):
    semi, amr = runpy.run_path(str(CASES))["blast"](2)
    whole = sf.solve(
        semi, (0, 0.3), cfl=0.5, callbacks=[amr, sf.SaveRestartCallback(interval=stop)]
    )
    resumed = sf.solve(semi, (0, 0.3), cfl=0.5, callbacks=amr, restart=f"out/restart_{stop:09d}.h5")
    assert resumed.steps == whole.steps > 20
    assert np.array_equal(resumed.semi.mesh.cells, whole.semi.mesh.cells)
    assert np.array_equal(resumed.u, whole.u)


def test_ranks_agree_with_the_serial_run_and_share_the_work(mpiexec, tmp_path):
    results = []
    for ranks in (0, 2, 3):
        done = mpiexec(ranks, CASES, tmp_path / f"{ranks}.npz")
        assert done.returncode == 0, done.stderr
        results.append(dict(np.load(tmp_path / f"{ranks}.npz")))
    for parallel in results[1:]:
        assert np.ptp(parallel.pop("shares")) <= 1
        assert str(parallel.pop("message")) == str(results[0]["message"])
        for key, values in parallel.items():
            np.testing.assert_allclose(values, results[0][key], rtol=0, atol=1e-12, err_msg=key)


@pytest.mark.parametrize("level", [0, 4])
def test_a_transfer_keeps_the_density_and_the_pressure_positive(level):
    def cliff(x, t):
        return {"rho": np.where(x[0] < 0.3, 1.0, 0.001), "p": np.where(x[1] < 0.3, 1.0, 0.001)}

    semi = gas(2)
    amr = sf.AMRCallback(
        base_level=level,
        max_level=level,
        max_threshold=1,
        interval=1,
        adapt_initial_condition=False,
    )
    solution = sf.solve(semi, (0, 3e-9), dt=1e-9, u0=semi.project(cliff), callbacks=amr)
    assert set(solution.semi.mesh.levels) == {level}
    totals = semi.scheme.conserved_totals(semi.project(cliff))
    assert solution.semi.scheme.conserved_totals(solution.u) == pytest.approx(totals, abs=1e-13)


def test_an_initial_condition_that_is_negative_between_the_first_nodes_is_refused():
    def notch(x, t):
        return {"rho": np.where(abs(x[0] - 0.25) < 0.01, -1.0, 2.0), "p": 1.0}

    semi = sf.Semidiscretization(sf.TreeMesh(0, 1, periodic=True), sf.Euler(), LOBATTO, notch)
    with pytest.raises(
        (sf.InstabilityError, ValueError), match=r"the density is -1 at x = \(0.25\)"
    ):
        first_mesh(semi, by_density())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"indicator": "lohner"}, "did you mean 'loehner'"),
        ({"indicator": lambda u: u}, r"indicator must take the arguments \(u, x, t\)"),
        ({"indicator": lambda u, x, t: u.rho[:, 0]}, r"for each node or each element.*\(16, 4\)"),
        ({"indicator": lambda u, x, t: np.nan * u.rho}, "must return finite real numbers"),
        ({"variable": "density"}, "unknown field 'density'"),
        ({"max_level": 0}, "max_level must be at least 1, got 0"),
        ({"med_level": 2}, "med_level needs med_threshold"),
        ({"med_threshold": 3}, "med_threshold must not exceed max_threshold"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        first_mesh(
            gas(2), sf.AMRCallback(**{"base_level": 1, "max_level": 3, "max_threshold": 1} | change)
        )


def test_other_schemes_and_meshes_are_refused():
    tree = sf.TreeMesh((-1, -1), (1, 1), 2, periodic=True)
    with pytest.raises(ValueError, match="needs a conservation law, got MaxwellTE"):
        first_mesh(sf.Semidiscretization(tree, sf.MaxwellTE(), LOBATTO), by_density())
    curved = sf.StructuredMesh(lambda r: r, (2, 2), periodic=True)
    with pytest.raises(ValueError, match="needs a TreeMesh, got a StructuredMesh"):
        first_mesh(sf.Semidiscretization(curved, sf.Euler(), LOBATTO, blob), by_density())
