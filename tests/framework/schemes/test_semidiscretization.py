"""The methods of `Semidiscretization`, and the accuracy of the scheme."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbpfdec as sf

WALLS = {"x_neg": "pec", "x_pos": "pmc", "y_neg": "pmc", "y_pos": "pec"}


def strand(order, points):
    return sf.sbp_operator("strand", order=order, points=points)


def lobatto(degree):
    return sf.sbp_operator("lobatto", degree=degree)


def non_sbp():
    sixth = strand(6, 12)
    return sf.SBPOperator(sixth.nodes, strand(4, 12).weights, sixth.derivative, require_sbp=False)


def box(operator, elements=(3, 2), periodic=False, **options):
    mesh = sf.TreeMesh((0, 0), (2, 1), elements, periodic)
    walls = None if periodic else WALLS
    return sf.Semidiscretization(
        mesh, sf.MaxwellTE(), operator, boundary_conditions=walls, **options
    )


def noise(semi, seed=0):
    """A vector whose copies of a shared node disagree."""
    return np.random.default_rng(seed).normal(size=semi.project(None).size)


def rate(semi, u):
    du = np.full_like(u, np.nan)
    semi.rhs(du, u, 0.0)
    return du


def assert_same(found, expected):
    scale = np.abs(expected).max()
    assert scale > 0.1
    assert_allclose(found, expected, rtol=0, atol=1e-13 * scale)


OPERATORS = {
    "order 2": strand(2, 4),
    "order 4": strand(4, 9),
    "order 6": strand(6, 12),
    "order 8": strand(8, 37),
    "lobatto": lobatto(7),
    "mixed": (lobatto(3), strand(6, 13)),
}


@pytest.mark.parametrize("options", [{}, {"form": "strong"}, {"mass": "narrow"}], ids=str)
@pytest.mark.parametrize(("elements", "periodic"), [(1, True), ((5, 3), True), ((9, 4), False)])
@pytest.mark.parametrize("operator", OPERATORS)
def test_rhs_equals_the_sparse_matrix(operator, elements, periodic, options):
    semi = box(OPERATORS[operator], elements, periodic, **options)
    u = noise(semi)
    kept, expected = u.copy(), semi.sparse_matrix() @ u
    assert_same(rate(semi, u), expected)
    assert_array_equal(u, kept)
    # A rate is single-valued, which takes the other path through `rhs`.
    assert_same(rate(semi, expected), semi.sparse_matrix() @ expected)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("operator", OPERATORS)
def test_the_forms_agree_for_sbp_operators(operator, periodic):
    weak, strong = (box(OPERATORS[operator], periodic=periodic, form=f) for f in ("weak", "strong"))
    u = noise(weak)
    assert_same(rate(strong, u), rate(weak, u))


@pytest.mark.parametrize("form", ["weak", "strong"])
def test_without_sbp_only_the_weak_form_keeps_the_energy(form):
    semi = box(non_sbp(), periodic=True, form=form)
    u = rate(semi, noise(semi))
    du = rate(semi, u)
    assert_same(du, semi.sparse_matrix() @ u)
    u, du = u / semi.energy(u) ** 0.5, du / semi.energy(du) ** 0.5
    cosine = abs(semi.energy(u + du) - semi.energy(u - du)) / 4
    assert cosine < 1e-14 if form == "weak" else cosine > 1e-8


@pytest.mark.parametrize("refine", [(), [((0, 0), (0.5, 0.5))]])
def test_rhs_allocates_no_array(refine):
    mesh = sf.TreeMesh((-1, -1), (1, 1), 16, periodic=True, refine=refine)
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), strand(6, 12))
    u = semi.project("standing_wave", 0.3)
    du = rate(semi, u)
    tracemalloc.start()
    try:
        for _ in range(20):
            semi.rhs(du, u, 0.0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4096 < u.nbytes / 100  # a few Python objects


def travelling_wave(x, t):
    """An oblique plane wave with the periods 2 and 1."""
    kx, ky = np.pi, 2 * np.pi
    omega = np.hypot(kx, ky)
    b = np.sin(kx * x[0] + ky * x[1] - omega * t + 0.4)
    return {"Ex": -ky / omega * b, "Ey": kx / omega * b, "Bz": b}


@pytest.mark.parametrize(
    ("operators", "order"),
    [
        ((strand(6, 12), strand(4, 9)), 2),
        ((strand(6, 12), lobatto(3)), 3),
        ((lobatto(4), strand(8, 17)), 4),
    ],
)
def test_design_order_on_an_offset_box_with_an_operator_per_direction(operators, order):
    # E converges with the operators' lowest degree p, and B with at least that.
    errors = []
    for level in (1, 2, 3):
        mesh = sf.TreeMesh((0.3, -1.7), (2.3, -0.7), (5, 3), periodic=True, refinement_level=level)
        semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operators, travelling_wave)
        found = semi.errors(sf.solve(semi, (0, 0.4), "chebyshev").u, travelling_wave, 0.4)
        errors.append([found[f"l2_{field}"] for field in semi.fields])
    orders = np.log2(np.divide(errors[0], errors[-1])) / 2
    assert order - 0.15 < orders.min() < order + 0.5


@pytest.mark.parametrize(
    ("operator", "order"), [(strand(4, 9), 2), (strand(6, 12), 3), (lobatto(4), 4)]
)
def test_evaluate_converges_at_the_order_of_the_scheme(operator, order):
    inside = np.random.default_rng(0).uniform((0, 0), (2, 1), (2000, 2))
    points = np.vstack([inside, [(0, 0), (2, 1), (1, 0.5), (1, 0.123)]])
    expected, errors = travelling_wave(points.T, 0.3), []
    for elements in (4, 16):
        semi = box(operator, elements, periodic=True)
        values = semi.evaluate(semi.project(travelling_wave, 0.3), points)
        errors.append([np.abs(values[name] - expected[name]).max() for name in semi.fields])
    assert np.all(np.log2(np.divide(*errors)) / 2 > order - 0.2)


def test_errors_energy_and_divergence_against_closed_forms():
    mesh = sf.TreeMesh((0, 0), (2, 3), (2, 3))
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), strand(6, 12), boundary_conditions="pec")
    u = semi.project(lambda x, t: {"Ex": x[0] ** 2, "Bz": t}, 5)
    assert_allclose(semi.energy(u), (32 / 5 * 3 + 25 * 6) / 2)
    assert_allclose(semi.divergence(u), 4)
    assert semi.constraints(u) == {"div_D": semi.divergence(u)}
    errors = semi.errors(u, lambda x, t: {"Ey": x[1], "Bz": t}, 3)
    # The L2 norm is not divided by the volume.
    l2 = {"l2_Ex": (32 / 5 * 3) ** 0.5, "l2_Ey": 18**0.5, "l2_Bz": 2 * 6**0.5}
    assert errors == pytest.approx(l2 | {"linf_Ex": 4, "linf_Ey": 3, "linf_Bz": 2})
    assert (semi.fields, semi.n_nodes) == (("Ex", "Ey", "Bz"), 23 * 34)


@pytest.mark.parametrize("operator", [strand(2, 3), strand(6, 12), lobatto(1), lobatto(5)])
def test_the_projection_of_a_solenoidal_field_is_solenoidal(operator):
    semi = box(operator, periodic=True)
    assert semi.divergence(semi.project(travelling_wave, 0.3)) < 1e-12


def test_pmc_holds_bz_at_zero_and_pec_does_not():
    semi = box(lobatto(3))
    u = sf.solve(semi, (0, 0.1), u0=semi.project(lambda x, t: {"Bz": 1})).u
    on_sides = semi.evaluate(u, [(0, 0.6), (2, 0.6), (0.9, 0), (0.9, 1)])["Bz"]
    assert_allclose(on_sides, [1, 0, 0, 1], atol=0.02)
    assert_allclose(on_sides[1:3], 0, atol=1e-15)


def test_a_state_is_checked():
    semi = box(lobatto(2))
    u = semi.project(None)
    with pytest.raises(ValueError, match="du must be a writable array of its own"):
        semi.rhs(u, u, 0)
    with pytest.raises(ValueError, match=rf"u must be a contiguous state of shape \({u.size},\)"):
        semi.rhs(u, np.zeros(3), 0)
    with pytest.raises(TypeError, match="du must be a float64 array"):
        semi.rhs(u.astype(np.float32), u, 0)
    with pytest.raises(TypeError, match="u must be a float64 array"):
        semi.energy(list(u))
    assert np.isnan([semi.energy(u + np.nan), semi.divergence(u + np.nan)]).all()


def test_a_function_of_scalars_gets_a_hint():
    with pytest.raises(ValueError, match=r"np\.where rather than if"):
        box(lobatto(2)).project(lambda x, t: {"Bz": 1 if x[0] > 1 else 0})
