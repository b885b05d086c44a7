"""The four built-in equations: their order, their invariants, and how they relate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

CASES = [
    ("maxwell_te", 2, "pec"),
    ("maxwell_tm", 2, "pec"),
    ("maxwell_3d", 3, "pec"),
    ("acoustics", 1, "wall"),
    ("acoustics", 2, "wall"),
    ("acoustics", 3, "wall"),
]


def errors(name, dimension, boundary, operator, elements):
    """The largest over time, since the error of a standing wave passes through near-zeros."""
    mesh = sf.TreeMesh([0] * dimension, [1] * dimension, elements)
    semi = sf.Semidiscretization(
        mesh, sf.equation(name), operator, "standing_wave", boundary_conditions=boundary
    )
    seen = []
    record = sf.Callback(
        lambda run: seen.append(semi.errors(run.u, "standing_wave", run.t)), dt=0.1
    )
    sf.solve(semi, (0, 0.5), cfl=0.5, callbacks=[record])
    return np.array([max(row[f"l2_{field}"] for row in seen) for field in semi.fields])


@pytest.mark.parametrize(("name", "dimension", "boundary"), CASES)
@pytest.mark.parametrize(("order", "expected"), [(2, 2), (4, 3), (6, 4)])
def test_more_points_gain_one_order_on_the_closure(name, dimension, boundary, order, expected):
    coarse, fine = (
        errors(name, dimension, boundary, sf.sbp_operator("strand", order=order, points=points), 1)
        for points in (17, 33)
    )
    # In 3D the initial field is made of integrals, whose point values gain only half an order.
    assert np.log2(coarse / fine).min() > expected - (0.65 if name == "maxwell_3d" else 0.3)


@pytest.mark.parametrize(("name", "dimension", "boundary"), CASES)
def test_more_elements_converge_at_the_degree(name, dimension, boundary):
    operator = sf.sbp_operator("lobatto", degree=4)
    coarse, fine = (errors(name, dimension, boundary, operator, elements) for elements in (2, 4))
    assert np.log2(coarse / fine).min() > 4 - 0.2


@pytest.mark.parametrize(("name", "dimension", "boundary"), CASES)
@pytest.mark.parametrize("mass", ["collocated", "narrow"])
def test_crank_nicolson_keeps_the_energy_and_the_constraint(name, dimension, boundary, mass):
    mesh = sf.TreeMesh.from_edges([[0, 0.3, 1], [0, 0.6, 1], [0, 1]][:dimension])
    operator = sf.sbp_operator("strand", order=4, points=9)
    semi = sf.Semidiscretization(
        mesh, sf.equation(name), operator, "standing_wave", boundary_conditions=boundary, mass=mass
    )
    energy, constraint = sf.EnergyCallback(interval=20), sf.DivergenceCallback(interval=20)
    end = sf.solve(semi, (0, 4), sf.CrankNicolson(), dt=0.02, callbacks=[energy, constraint])
    history = energy.history["energy"]
    assert np.ptp(history) < 1e-13 * history[0]
    assert constraint.history["divergence"].max() < 1e-11
    assert np.abs(end.u - semi.project("standing_wave")).max() > 1e-4 or dimension == 1

    # The constraint is a real measure: it sees a field that breaks it.
    broken = semi.project(lambda x, t: dict.fromkeys(semi.fields, x[0] + 2 * x[-1] + x[0] * x[-1]))
    assert semi.divergence(broken) > 0.5 or dimension == 1


def epsilon(x):
    return 2 + np.sin(3 * x[0]) * x[1]


@pytest.mark.parametrize("boundary", ["pec", "pmc"])
@pytest.mark.parametrize("polarisation", ["te", "tm"])
def test_3d_without_z_is_2d(polarisation, boundary):
    """TE is the same scheme. For TM, 3D advances the other field weakly, so it is TE's dual."""

    def bump(x):
        return np.exp(-20 * (x[0] - 0.4) ** 2 - 20 * (x[1] - 0.5) ** 2) * window(x)

    def window(x):
        return (np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])) ** 6

    def initial(x, t):
        return {"Bz" if polarisation == "te" else "Ez": bump(x)}

    points = np.random.default_rng(0).random((50, 3))
    operator, thin = sf.sbp_operator("lobatto", degree=16), sf.sbp_operator("lobatto", degree=2)
    box = sf.TreeMesh((0, 0, 0), (1, 1, 1), (3, 3, 1), periodic=(False, False, True))
    square = sf.TreeMesh((0, 0), (1, 1), 3)
    results = []
    for mesh, name, operators in (
        (box, "3d", (operator, operator, thin)),
        (square, polarisation, operator),
    ):
        equation = sf.equation(f"maxwell_{name}", epsilon=epsilon, mu=1.5)
        semi = sf.Semidiscretization(
            mesh, equation, operators, initial, boundary_conditions=boundary
        )
        results.append(
            semi.evaluate(sf.solve(semi, (0, 0.8), dt=2e-3).u, points[:, : mesh.dimension])
        )
    solid, flat = results
    assert min(np.abs(values).max() for values in flat.values()) > 0.02
    for name, values in solid.items():
        tolerance = 1e-8 if polarisation == "tm" and name in flat else 1e-12
        assert_allclose(values, flat.get(name, 0), rtol=0, atol=tolerance)
