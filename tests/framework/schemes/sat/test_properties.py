"""What the scheme keeps exactly, on every kind of mesh and with both kinds of operator."""

import copy
import itertools
import pickle

import numpy as np
import pytest
from numpy import pi, sin

import sbpfdec as sf
from sbpfdec.meshes.curved.curved_mesh import CurvedMesh
from sbpfdec.meshes.curved.elements import Elements
from sbpfdec.operators.kernels.threads import Payoff
from sbpfdec.schemes.sat.layout import SeparateLayout

LOBATTO = sf.sbp_operator("lobatto", degree=3)
STRAND = sf.sbp_operator("strand", order=4, points=9)
UNEQUAL = [sf.sbp_operator("lobatto", degree=2), STRAND, LOBATTO]


def warp(r):
    bumps = [np.prod([sin(pi * x + k + i) for i, x in enumerate(r)], axis=0) for k in range(len(r))]
    return [x + 0.08 * bump for x, bump in zip(r, bumps, strict=True)]


def tree(dimension, refined=True, elements=2):
    refine = [([-1] * dimension, [0] * dimension)] * refined
    return sf.TreeMesh([-1] * dimension, [1] * dimension, elements, periodic=True, refine=refine)


def warped(dimension, elements=2):
    return sf.StructuredMesh(warp, [elements] * dimension, periodic=True)


def shell(d, seed):
    """A box inside 2d elements, each with its axes shuffled and mirrored at random."""
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=d)))
    inner = np.arange(2**d).reshape([2] * d)
    faces = [inner.take(end, axis) for axis in range(d) for end in (0, 1)]
    vertices = np.array([inner, *(np.stack([face, face + 2**d]) for face in faces)])
    elements = Elements.straight(np.vstack([0.4 * corners + 0.1, corners]), vertices)
    rng = np.random.default_rng(seed)
    turns = [(rng.permutation(d) + 1) * rng.choice([-1, 1], d) for _ in vertices]
    return CurvedMesh(elements.turned(np.array(turns)))


def operators(name, dimension):
    return {"lobatto": LOBATTO, "strand": STRAND, "unequal": UNEQUAL[:dimension]}[name]


def rough(x, t):
    """Positive, and with jumps between and within the elements."""
    shape = np.broadcast(*x).shape
    rho, p, *v = np.random.default_rng(0).uniform(0.7, 1.3, (2 + len(x), *shape))
    return {"rho": rho, "p": p, "v": np.array(v) - 0.9}


def rate(semi):
    u, du = semi.project(semi.initial_condition), semi.project(None)
    semi.rhs(du, u, 0.0)
    return u, du


GASES = {
    "weak": (sf.Euler(), {}),
    "blended": (sf.Euler(), {"volume_flux": "ranocha", "shock_capturing": True}),
    "viscous": (sf.NavierStokes(0.01), {}),
}
EVERYWHERE = list(itertools.product([tree, warped], [1, 2, 3], ["lobatto", "strand", "unequal"]))


@pytest.mark.parametrize("gas", GASES)
@pytest.mark.parametrize(("mesh", "dimension", "operator"), EVERYWHERE)
def test_totals_and_a_free_stream_are_kept(gas, mesh, dimension, operator):
    law, options = GASES[gas]
    semi = sf.Semidiscretization(
        mesh(dimension), law, operators(operator, dimension), rough, **options
    )
    _, du = rate(semi)
    assert np.abs(du).max() > 1
    assert np.abs(list(semi.scheme.conserved_totals(du).values())).max() < 1e-13
    # Round-off in a variable that is zero trips the shock indicator, which tries the subcells too.
    if "shock_capturing" in options:
        options = options | {"shock_capturing": {"alpha_min": 0}}
    stream = {"rho": 1.2, "v": [0.3, -0.5, 0.7][:dimension], "p": 0.9}
    semi = sf.Semidiscretization(semi.mesh, law, semi.operators, lambda x, t: stream, **options)
    assert np.abs(rate(semi)[1]).max() < 2e-12


@pytest.mark.parametrize(("mesh", "dimension", "operator"), EVERYWHERE)
def test_ranochas_flux_conserves_entropy(mesh, dimension, operator):
    mesh = tree(dimension, refined=False) if mesh is tree else mesh(dimension)
    options = {"surface_flux": "ranocha", "volume_flux": "ranocha"}
    semi = sf.Semidiscretization(mesh, sf.Euler(), operators(operator, dimension), rough, **options)
    assert abs(semi.scheme.entropy_budget(semi.project(rough), 0.0)["entropy_rate"]) < 1e-13


@pytest.mark.parametrize(
    "options",
    [{"surface_flux": name} for name in ("lax_friedrichs", "lax_friedrichs_naive", "hll", "hllc")]
    + [{"shock_capturing": True}],
)
def test_upwinding_dissipates_entropy_at_the_reported_rate(options):
    semi = sf.Semidiscretization(
        warped(2), sf.Euler(), LOBATTO, rough, volume_flux="ranocha", **options
    )
    u, du = rate(semi)
    before, budget, after = (semi.scheme.entropy_budget(u + h * du, 0.0) for h in (-1e-6, 0, 1e-6))
    assert budget["entropy_rate"] < -0.1
    assert budget["entropy_rate"] == pytest.approx((after["entropy"] - before["entropy"]) / 2e-6)


@pytest.mark.parametrize("operator", [LOBATTO, STRAND])
@pytest.mark.parametrize("law", [sf.Burgers(), sf.ShallowWater()])
def test_the_other_entropy_conservative_fluxes(law, operator):
    def initial(x, t):
        gas = rough(x, t)
        water = {"h": gas["rho"], "v": gas["v"], "b": gas["p"]}
        return {"u": gas["v"][0]} if isinstance(law, sf.Burgers) else water

    options = {"surface_flux": "entropy_conservative", "volume_flux": "entropy_conservative"}
    semi = sf.Semidiscretization(warped(2), law, operator, initial, **options)
    assert abs(semi.scheme.entropy_budget(semi.project(initial), 0.0)["entropy_rate"]) < 1e-12


@pytest.mark.parametrize(
    ("mesh", "operator", "options"),
    [
        (tree(1), LOBATTO, {}),
        (tree(2), LOBATTO, {}),
        (tree(2), STRAND, {"surface_flux": "hll"}),
        (warped(2), STRAND, {"volume_flux": "entropy_conservative", "shock_capturing": True}),
        (shell(2, 0), LOBATTO, {"boundary_conditions": "slip"}),
    ],
)
def test_a_lake_at_rest_stays_at_rest(mesh, operator, options):
    """The bottom jumps everywhere, at faces and mortars too."""
    law = sf.ShallowWater(bottom=lambda x: rough(x, 0)["p"])
    semi = sf.Semidiscretization(mesh, law, operator, lambda x, t: {"surface": 2.0}, **options)
    solution = sf.solve(semi, (0, 0.2), cfl=0.8)
    assert solution.steps > 5
    assert np.abs(solution.u - semi.project(semi.initial_condition)).max() < 1e-12


@pytest.mark.parametrize("gas", GASES)
@pytest.mark.parametrize("dimension", [2, 3])
def test_turning_the_elements_changes_nothing(gas, dimension):
    def initial(x, t):
        return {
            "rho": 2 + np.sign(x[0] - 0.123) / 2,
            "v": [sin(3 * y) for y in x[::-1]],
            "p": 2 + x[1],
        }

    law, options = GASES[gas]
    points, results = np.random.default_rng(0).uniform(-1, 1, (40, dimension)), []
    for seed in range(3):
        semi = sf.Semidiscretization(
            shell(dimension, seed), law, LOBATTO, initial, boundary_conditions="slip", **options
        )
        solution = sf.solve(semi, (0, 0.01), dt=0.002)
        results.append(list(semi.evaluate(solution.u, points).values()))
    np.testing.assert_allclose(results[1:], [results[0]] * 2, atol=1e-12)


@pytest.mark.parametrize(
    ("mesh", "dimension", "operator", "order"),
    [
        (tree, 2, LOBATTO, 3.6),
        (tree, 3, LOBATTO, 3.2),
        (tree, 2, STRAND, 2.4),
        (warped, 3, LOBATTO, 3.2),
        (warped, 2, STRAND, 2.4),
    ],
)
@pytest.mark.parametrize("volume_flux", [None, "ranocha"])
def test_a_density_wave_converges(mesh, dimension, operator, order, volume_flux):
    """The orders tend to 4 and 3. Coarse meshes and Rusanov's flux cost up to half of one."""
    errors = []
    for elements in (4, 8) if dimension == 3 else (8, 16):
        semi = sf.Semidiscretization(
            mesh(dimension, elements=elements),
            sf.Euler(),
            operator,
            "sine_wave",
            volume_flux=volume_flux,
        )
        errors.append(semi.errors(sf.solve(semi, (0, 0.1)).u, "sine_wave", 0.1)["l2_rho"])
    assert np.log2(errors[0] / errors[1]) > order


def test_one_large_element_takes_no_padding():
    operator = sf.sbp_operator("strand", order=4, points=80)
    mesh = sf.TreeMesh((-1, -1), (1, 1), periodic=True)
    semi = sf.Semidiscretization(mesh, sf.Advection((1, -0.5)), operator, "sine_wave")
    solution = sf.solve(semi, (0, 0.2))
    assert solution.u.size == 80**2
    assert semi.errors(solution.u, "sine_wave", 0.2)["linf_u"] < 2e-4


def test_central_flux_differencing_is_the_weak_form_on_boxes():
    weak, differenced = (
        rate(sf.Semidiscretization(tree(2), sf.Euler(), STRAND, rough, volume_flux=flux))[1]
        for flux in (None, "central")
    )
    np.testing.assert_allclose(weak, differenced, atol=1e-12)


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda semi: pickle.loads(pickle.dumps(semi))]
)
def test_a_copy_gives_the_same_bits(duplicate):
    conditions = {"boundary_conditions": sf.Dirichlet("sine_wave"), "shock_capturing": True}
    semi = sf.Semidiscretization(shell(2, 0), sf.NavierStokes(0.1), LOBATTO, rough, **conditions)
    expected = rate(semi)[1]
    assert np.array_equal(rate(duplicate(semi))[1], expected)


@pytest.mark.parametrize("gas", GASES)
def test_threads_give_the_same_bits(gas, monkeypatch):
    """Where a thread's range begins, it cannot take over the fluxes of the blocks before."""
    law, options = GASES[gas]
    semi = sf.Semidiscretization(
        tree(2, refined=False, elements=16), law, LOBATTO, rough, **options
    )
    expected = rate(semi)[1]
    monkeypatch.setattr(SeparateLayout, "threads", lambda self: 5)
    monkeypatch.setattr(Payoff, "wants_threads", lambda self: True)
    assert np.array_equal(rate(copy.deepcopy(semi))[1], expected)
