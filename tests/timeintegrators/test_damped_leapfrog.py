"""Leapfrog with layers, conductivity, poles and absorbing sides."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbpfdec as sf

LOBATTO = sf.sbp_operator("lobatto", degree=4)
STRAND = sf.sbp_operator("strand", order=4, points=9)
YEE = sf.sbp_operator("strand", order=2, points=7)
DISC, BLOCK = sf.Sphere((0.1, 0.2), 0.55), sf.Box((-0.5, -2), (2, 0.5))
POLES = [sf.Drude(5, 1, [(DISC, 1)]), sf.Lorentz(2, 4, 0.5)]
PULSE = sf.GaussianPulse(0.5, 0.3, delay=0.3)


class Damped(sf.Equation):
    """φ'' + γ φ' = Δφ − sin φ, and optionally a loss of φ itself."""

    def __init__(self, leak=0.0):
        self.leak = leak

    def fields(self, grid):
        return {"phi": sf.Field("H1"), "v": sf.Field("H1")}

    def rhs(self, u, grid):
        gamma = grid.coefficient(lambda x: 3 * (x[0] > 0))
        force = sf.weak_div(sf.grad(u.phi)) - np.sin(u.phi) - gamma * u.v
        return {"phi": u.v - self.leak * gamma * u.phi, "v": force}


def square(equations, sides=None, operator=LOBATTO, source=None, refine=(), **options):
    mesh = sf.TreeMesh((-1, -1), (1, 1), 4, periodic=sides is None, refine=refine)
    sources = [sf.PointSource((0.45, -0.2), one, PULSE) for one in (source or "").split()]
    return sf.Semidiscretization(
        mesh, equations, operator, boundary_conditions=sides, sources=sources, **options
    )


def cube(equations, sides, **options):
    mesh, operator = sf.TreeMesh([-1] * 3, [1] * 3, 3), sf.sbp_operator("lobatto", degree=4)
    return sf.Semidiscretization(mesh, equations, operator, boundary_conditions=sides, **options)


def curved(equations, sides, dimension=2, elements=4):
    """All but the outermost elements are bent."""

    def mapping(r):
        bulge = 0.6 * math.prod(np.maximum(0, 1 - (x * elements / (elements - 2)) ** 2) for x in r)
        return [x + bulge / (k + 5) for k, x in enumerate(r)]

    mesh = sf.StructuredMesh(mapping, [elements] * dimension)
    return sf.Semidiscretization(mesh, equations, LOBATTO, boundary_conditions=sides)


PML = sf.PML(0.5, 1e-3)
CASES = {
    "te_pml": lambda: square(sf.MaxwellTE([(DISC, 3)]), PML, source="Jx Mz"),
    "tm_pml": lambda: square(
        sf.MaxwellTM(), sf.PML(0.5, 1e-3, alpha=0.5), STRAND, "Jz", mass="narrow"
    ),
    "yee": lambda: square(sf.MaxwellTM([(BLOCK, 4)]), PML, YEE, "Jz", mass="narrow"),
    "te_media": lambda: square(sf.MaxwellTE(2, 1, [(DISC, 3)], POLES), PML, source="Jy"),
    "tm_media": lambda: square(sf.MaxwellTM(2, 1, [(DISC, 3)], POLES), PML, source="Jz"),
    "cut_conductor": lambda: square(sf.MaxwellTE([(DISC, 3)], conductivity=2)),
    "absorbing": lambda: square(sf.MaxwellTE(), "absorbing", STRAND),
    "absorber": lambda: square(sf.MaxwellTE(poles=POLES), sf.Absorber(0.5, 1e-2)),
    "hanging": lambda: square(sf.MaxwellTM(), PML, source="Jz", refine=[((0, 0), (1, 1))]),
    "data": lambda: square(sf.MaxwellTE(conductivity=1), sf.Prescribed("H", "cavity_mode")),
    "sound": lambda: square(sf.Acoustics(), PML),
    "3d_pml": lambda: cube(sf.Maxwell3D(conductivity=0.5), sf.PML(2 / 3, 1e-3)),
    "3d_absorber": lambda: cube(sf.Maxwell3D(), sf.Absorber(2 / 3, 0.1)),
    "curved": lambda: curved(sf.MaxwellTE(conductivity=1, poles=POLES), sf.PML(0.7, 1e-2)),
    "curved_3d": lambda: curved(sf.Maxwell3D(conductivity=0.5), sf.PML(2 / 3, 1e-3), 3, 3),
    "own": lambda: square(Damped()),
    "own_leaking": lambda: square(Damped(1.0)),
}


def bump(semi):
    def fields(x, t):
        values = np.exp(-6 * sum((xi - 0.1) ** 2 for xi in x))
        return {name: values for name in ("Bz", "Ez", "p", "phi") if name in semi.fields}

    return semi.project(fields)


@pytest.fixture(scope="module", params=CASES)
def semi(request):
    return CASES[request.param]()


def test_the_order_is_two_at_one_right_hand_side_a_step(semi):
    u0, work = bump(semi), []
    reference = sf.solve(semi, (0, 0.6), dt=0.005, u0=u0).u
    count = sf.Callback(lambda run: work.append(run.evaluations), interval=0)
    coarse, fine = (
        abs(sf.solve(semi, (0, 0.6), "leapfrog", dt=dt, u0=u0, callbacks=count).u - reference).max()
        for dt in (0.01, 0.005)
    )
    assert coarse / fine == pytest.approx(4, rel=0.12)
    assert work == [0, 60, 0, 120]


@pytest.mark.parametrize("name", ["te_pml", "tm_media", "yee", "absorbing", "data", "own_leaking"])
def test_order_four_is_more_accurate_than_runge_kutta_and_stable(name):
    semi = CASES[name]()
    u0, method = bump(semi), sf.Leapfrog(4)
    reference = sf.solve(semi, (0, 0.6), dt=0.001, u0=u0).u
    own = slice(semi.scheme.storage.offsets[3 if name != "own_leaking" else 2])
    coarse, fine, other = (
        abs(sf.solve(semi, (0, 0.6), one, dt=dt, u0=u0).u - reference)[own].max()
        for one, dt in ((method, 0.015), (method, 0.0075), (None, 0.0075))
    )
    assert coarse / fine == pytest.approx(16, rel=0.2)
    assert fine < other
    stop = sf.Callback(lambda run: run.steps > 0, interval=500)
    end = sf.solve(semi, (0, 1e3), method, u0=u0, callbacks=stop)
    assert semi.energy(end.u) < 10 * semi.energy(u0) + 100


def test_callbacks_and_restarts_change_no_bit(semi):
    options = {"integrator": "leapfrog", "dt": 0.01}
    whole = sf.solve(semi, (0, 0.2), u0=bump(semi), **options)
    callbacks = [sf.SaveRestartCallback(7), sf.EnergyCallback(3)]
    cut = sf.solve(semi, (0, 0.2), u0=bump(semi), callbacks=callbacks, **options)
    assert_array_equal(cut.u, whole.u)
    resumed = sf.solve(semi, (0, 0.2), restart="out/restart_000000007.h5", **options)
    assert_array_equal(resumed.u, whole.u)


def test_the_automatic_step_is_stable_and_keeps_the_divergence(semi):
    u0 = bump(semi) if semi.scheme.constraint_names else 0.1 * semi.scheme.system.noise()
    stop = sf.Callback(lambda run: run.steps > 0, interval=1500)
    end = sf.solve(semi, (0, 1e3), "leapfrog", u0=u0, callbacks=stop)
    assert semi.energy(end.u) < 10 * semi.energy(u0) + 100
    if not isinstance(semi.boundary_conditions.get("x_neg"), sf.Prescribed):
        assert semi.divergence(end.u) < semi.divergence(u0) + 1e-10


@pytest.mark.parametrize("kind", [sf.MaxwellTE, sf.MaxwellTM])
@pytest.mark.parametrize("sides", ["absorbing", sf.PML(0.5, 1e-12), sf.Absorber(0.5)], ids=str)
def test_damping_does_not_shorten_the_step(kind, sides):
    lossy = kind(
        conductivity=[(sf.Sphere((-0.1, -0.1), 0.3), 5.8e7)],
        poles=sf.Drude(1e3, 50, [(sf.Box((0, 0), (0.5, 0.5)), 1)]),
    )
    vacuum, semi = sf.solve(square(kind(), "pmc"), (0, 0), "leapfrog"), square(lossy, sides)
    u0 = bump(semi)
    solution = sf.solve(semi, (0, 10), "leapfrog", u0=u0)
    assert solution.dt == pytest.approx(vacuum.dt, rel=1e-6)
    assert semi.energy(solution.u) < semi.energy(u0)


@pytest.mark.parametrize(("kind", "tolerance"), [(sf.MaxwellTE, 0.03), (sf.MaxwellTM, 1e-3)])
def test_copper_reflects_like_a_perfect_conductor(kind, tolerance):
    """In TE the node on the surface moves the wall by its quadrature weight, at any step."""

    def run(equations, upper, elements):
        mesh = sf.TreeMesh((-2, 0), (upper, 1), (elements, 1), periodic=(False, True))
        operators = [sf.sbp_operator("lobatto", degree=p) for p in (7, 1)]
        sides = {"x_neg": "absorbing", "x_pos": "pec"}
        source = sf.PlaneWave(-1.5, "+x", sf.GaussianPulse(0.5, 0.3))
        semi = sf.Semidiscretization(
            mesh, equations, operators, boundary_conditions=sides, sources=source
        )
        points = np.linspace((-1.9, 0.5), (-0.1, 0.5), 20)
        return np.array(
            list(semi.evaluate(sf.solve(semi, (0, 5), "leapfrog", dt=0.01).u, points).values())
        )

    perfect = run(kind(), 0, 8)
    assert abs(perfect).max() > 0.8
    assert_allclose(
        run(kind(conductivity=lambda x: 5.8e7 * (x[0] > 0)), 1, 12), perfect, atol=tolerance
    )


@pytest.mark.parametrize("kind", [sf.MaxwellTE, sf.MaxwellTM])
def test_a_field_inside_a_good_conductor_decays_at_once(kind):
    semi = square(kind(conductivity=5.8e7))
    u0 = semi.project(
        lambda x, t: {name: np.cos(np.pi * x[1]) for name in semi.fields if name[0] == "E"}
    )
    assert semi.energy(sf.solve(semi, (0, 0.5), "leapfrog", u0=u0).u) < 1e-10 * semi.energy(u0)


@pytest.mark.parametrize(
    ("operator", "mass"),
    [
        (sf.sbp_operator("lobatto", degree=7), "collocated"),
        (sf.sbp_operator("strand", order=4, points=13), "narrow"),
    ],
    ids=["lobatto", "strand"],
)
def test_the_layers_hold_70_decibels(operator, mass):
    def signal(half, sides):
        mesh = sf.TreeMesh((-half, -half), (half, half), 4 * half)
        source = sf.PointSource((0.1, 0.1), "Jz", sf.GaussianPulse(1, 0.5))
        semi = sf.Semidiscretization(
            mesh, sf.MaxwellTM(), operator, boundary_conditions=sides, sources=source, mass=mass
        )
        probe = sf.TimeSeriesCallback([(0.9, 0.2), (0.8, 0.8)], "Ez", output_directory=None)
        sf.solve(semi, (0, 11), "leapfrog", dt=0.0125, callbacks=probe)
        return np.array([probe.history["Ez_0"], probe.history["Ez_1"]])

    free = signal(6, "pec")
    assert abs(signal(2, sf.PML(1)) - free).max() < 10 ** (-70 / 20) * abs(free).max()


def test_what_cannot_be_stepped_is_refused():
    metal = sf.MaxwellTM(conductivity=[(sf.Box((0, 0), (1, 1)), 1e5)])
    with pytest.raises(ValueError, match="varies along a hanging face"):
        sf.solve(square(metal, refine=[((0, 0), (1, 1))]), (0, 1), "leapfrog")
    with pytest.raises(ValueError, match=r"at most 1.5e-05 for Leapfrog\(4\)"):
        sf.solve(square(metal), (0, 1), sf.Leapfrog(4), dt=0.01)
    with pytest.raises(ValueError, match="phi grows faster than"):
        sf.solve(square(Damped(-100.0)), (0, 1), "leapfrog")


@pytest.mark.parametrize(
    ("equations", "sides"),
    [
        (sf.MaxwellTE([(DISC, 12)], poles=sf.Drude(100, 0.1)), None),
        (sf.MaxwellTE([(DISC, 12)], conductivity=300), None),
        (sf.MaxwellTE(poles=sf.Drude(60, 0.1)), sf.Absorber(0.5)),
        (sf.MaxwellTE(conductivity=300), sf.Absorber(0.5)),
    ],
)
def test_what_cannot_be_solved_node_by_node_shortens_the_step_and_stays_stable(equations, sides):
    semi = square(equations, sides)
    u0, stop = bump(semi), sf.Callback(lambda run: run.steps > 0, interval=1000)
    solution = sf.solve(semi, (0, 1e3), "leapfrog", u0=u0, callbacks=stop)
    assert semi.energy(solution.u) < semi.energy(u0)
