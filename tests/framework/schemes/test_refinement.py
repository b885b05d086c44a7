"""Whole runs on trees with holes and hanging faces."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sbpfdec as sf

EQUATIONS = {
    "maxwell_te": ["pec", "pmc"],
    "maxwell_tm": ["pec", "pmc"],
    "acoustics": ["wall", "pressure_release"],
}
OPERATORS = {
    "order 2": sf.sbp_operator("strand", order=2, points=4),
    "order 4": sf.sbp_operator("strand", order=4, points=8),
    "order 4, odd": sf.sbp_operator("strand", order=4, points=9),
    "order 6": sf.sbp_operator("strand", order=6, points=12),
    "lobatto 1": sf.sbp_operator("lobatto", degree=1),
    "lobatto 3": sf.sbp_operator("lobatto", degree=3),
    "lobatto 4": sf.sbp_operator("lobatto", degree=4),
}


def random_problem(equation, seed, operators=None):
    """A tree with unequal roots, hanging faces and holes, and a random condition on each side."""
    random = np.random.default_rng(seed)
    edges = [np.cumsum(random.choice([0.4, 0.7, 1.0], random.integers(3, 5))) for _ in "xy"]
    refine = [
        sf.Grading([random.uniform(e[0], e[-1]) for e in edges], random.integers(1, 4))
        for _ in range(random.integers(1, 3))
    ]
    options = {"periodic": random.random(2) < 0.5, "refine": refine}
    full = sf.TreeMesh.from_edges(edges, **options)
    holes = random.choice(len(full), random.integers(1, 4), replace=False)
    exclude = [(full.element_lower[e], full.element_upper[e]) for e in holes]
    mesh = sf.TreeMesh.from_edges(edges, exclude=exclude, **options)
    open_axes = [axis for axis, periodic in zip("xy", mesh.periodic, strict=True) if not periodic]
    sides = ["excluded", *(f"{axis}_{end}" for axis in open_axes for end in ("neg", "pos"))]
    conditions = {side: str(random.choice(EQUATIONS[equation])) for side in sides}
    operators = operators or [OPERATORS[name] for name in random.choice(list(OPERATORS), 2)]
    semi = sf.Semidiscretization(
        mesh, sf.equation(equation), operators, boundary_conditions=conditions
    )
    return semi, random.normal(size=semi.project(None).size)


def rate(semi, u):
    du = np.full_like(u, np.nan)
    semi.rhs(du, u, 0.0)
    return du


def normalised(semi, u):
    return u / semi.energy(u) ** 0.5


@pytest.mark.parametrize("equation", EQUATIONS)
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32))
def test_rhs_on_random_trees(equation, seed):
    semi, noise = random_problem(equation, seed)
    matrix, u = semi.sparse_matrix(), rate(semi, noise)
    for vector in (noise, u):
        expected = matrix @ vector
        assert_allclose(rate(semi, vector), expected, rtol=0, atol=1e-12 * np.abs(expected).max())
    assume(u.any())  # The boundary may hold every node at zero.
    # A rate is free of divergence, and at a right angle to its state.
    du = rate(semi, u)
    assert semi.divergence(du) < 1e-13 * semi.divergence(np.abs(du).max() * noise)
    u, du = normalised(semi, u), normalised(semi, du)
    assert abs(semi.energy(u + du) - semi.energy(u - du)) < 1e-13


@pytest.mark.parametrize(
    ("equation", "operator", "seed"),
    [("maxwell_te", "order 6", 1), ("maxwell_tm", "lobatto 3", 2), ("acoustics", "order 4", 3)],
)
def test_invariants_over_10000_steps(equation, operator, seed):
    semi, _ = random_problem(equation, seed, OPERATORS[operator])
    assert len(np.unique(semi.mesh.element_widths, axis=0)) > 1
    assert semi.scheme.storage.hanging
    field = {"maxwell_te": "Bz", "maxwell_tm": "Ez", "acoustics": "p"}[equation]
    u = semi.project(lambda x, t: {field: np.sin(3 * x[0]) * np.cos(2 * x[1])})
    dt = sf.solve(semi, (0, 0), cfl=1).dt
    for integrator in ("ssprk33", "crank_nicolson"):
        energy, divergence = sf.EnergyCallback(100), sf.DivergenceCallback(100)
        callbacks = [energy, divergence]
        solution = sf.solve(semi, (0, 10_000 * dt), integrator, dt=dt, callbacks=callbacks, u0=u)
        assert solution.steps == 10_000
        assert semi.energy(solution.u - u) > 0.1 * semi.energy(u)
        assert divergence.history["divergence"].max() < 1e-11
    assert_allclose(energy.history["energy"], semi.energy(u), rtol=1e-13)


def test_one_wrong_value_on_a_hanging_face_is_not_trusted():
    mesh = sf.TreeMesh((0, 0), (1, 1), 2, periodic=True, refine=[((0, 0), (0.5, 0.5))])
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), OPERATORS["lobatto 3"])
    matrix, state = semi.sparse_matrix(), semi.scheme.system.noise()
    for position in range(len(state)):
        u = state.copy()
        u[position] += 1e-8
        assert_allclose(rate(semi, u), matrix @ u, rtol=0, atol=1e-11)


def standing_wave_errors(operator, elements, refine):
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements, periodic=True, refine=refine)
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")
    errors = semi.errors(sf.solve(semi, (0, 1), "chebyshev").u, "standing_wave", 1)
    return [errors[f"l2_{field}"] for field in semi.fields]


@pytest.mark.parametrize("name", ["order 4", "order 4, odd", "order 6", "lobatto 3", "lobatto 4"])
def test_a_refined_patch_keeps_the_order_and_the_size_of_the_error(name):
    uniform, *patched = (
        np.array([standing_wave_errors(OPERATORS[name], n, refine) for n in (4, 8, 16)])
        for refine in ((), [((-0.5, -0.5), (0.5, 0.5))], [((-0.5, 0), (1, 0.5))])
    )
    for errors in patched:
        orders, uniform_orders = (np.log2(e[0] / e[-1]) / 2 for e in (errors, uniform))
        assert np.all(errors <= 3 * uniform)
        assert np.all(np.abs(orders - uniform_orders) < 0.5)
        assert np.all(orders > OPERATORS[name].degree - 0.1)


def test_a_patch_ends_superconvergence_but_not_the_design_order():
    # With 13 points, equal neighbours cancel the leading error of E, which gains an order.
    operator = sf.sbp_operator("strand", order=6, points=13)
    for refine, order in (((), 4), ([((-0.5, -0.5), (0.5, 0.5))], 3)):
        coarse, fine = (standing_wave_errors(operator, n, refine) for n in (4, 16))
        assert np.all(np.log2(np.divide(coarse, fine)) / 2 > order)
