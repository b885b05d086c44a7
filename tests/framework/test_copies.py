"""Public objects under pickle, deepcopy, process pools and threads."""

import copy
import gc
import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import sbpfdec as sf

# The meshes are too coarse and the runs too short for any result to mean much.
pytestmark = pytest.mark.filterwarnings("ignore::sbpfdec.SetupWarning")

PULSE, POINTS = sf.GaussianPulse(1.0, 0.1), [(1.4, 1.3), (2.2, 2.9)]
QUARTER = ((0, 0), (2, 2))


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.fixture(params=[copy.deepcopy, pickled])
def duplicate(request):
    return request.param


def overwrite_freed_memory():
    gc.collect()
    return [np.full(size, 1e300) for size in range(1, 600) for _ in range(3)]


def bump(x, t):
    return {"Ez": np.exp(-((x[0] - 2) ** 2) - (x[1] - 2) ** 2) * np.cos(t)}


def inflow(x, t):
    return {"Ey": np.sin(3 * t) * x[1]}


def profile(x):
    return {"Jx": np.sin(x[1])}


def graded(x):
    return 2 + x[0] / 4


class Klein(sf.Equation):
    dimensions = (2,)

    def fields(self, grid):
        return {"Ez": sf.Field("H1"), "v": sf.Field("H1")}

    def constraints(self, u, grid):
        return {"laplacian": sf.weak_div(sf.grad(u.Ez))}

    def rhs(self, u, grid):
        return {"Ez": u.v, "v": sf.weak_div(sf.grad(u.Ez)) - np.sin(u.Ez) + np.cos(grid.t)}


def semi(equation, initial=None, mesh=None, operator=None, **options):
    mesh = mesh or sf.TreeMesh((0, 0), (4, 4), 4, periodic="boundary_conditions" not in options)
    operator = operator or sf.sbp_operator("lobatto", degree=4)
    return sf.Semidiscretization(mesh, equation, operator, initial, **options)


def materials():
    triangle = sf.Polygon([(1.2, 1.2), (2, 1.3), (1.5, 2)])
    epsilon = sf.Shapes(1.5, [(triangle, graded), (sf.Cylinder((2.5, 2.5), 0.3), (2, 3, 4))])
    metal = [(sf.Box((2, 1), (3, 2)), 1.0)]
    poles = [sf.Drude(2.0, 0.1, metal), sf.Lorentz(metal, omega=3, gamma=0.1)]
    sources = [
        sf.PointSource((2, 2.2), "Jx", PULSE),
        sf.LineSource((1.5, 2), (2.5, 2), "Jx", sf.ContinuousWave(0.5)),
    ]
    equation = sf.MaxwellTE(epsilon, conductivity=metal, poles=poles)
    return semi(equation, boundary_conditions=sf.PML(1), sources=sources)


def sides():
    conditions = {"x_neg": sf.Prescribed("E", inflow), "x_pos": sf.Absorber(1)}
    conditions |= {"y_neg": sf.Prescribed("H", "standing_wave"), "y_pos": "absorbing"}
    sources = sf.DistributedSource(profile, np.cos)
    return semi(sf.MaxwellTE(), boundary_conditions=conditions, sources=sources)


def hanging():
    mesh = sf.TreeMesh((0, 0), (4, 4), 4, refine=[QUARTER, sf.Grading((1, 1), 2)])
    operator = sf.sbp_operator("strand", order=4, points=8)
    return semi(sf.MaxwellTM(), bump, mesh, operator, boundary_conditions="pec", mass="narrow")


def sound():
    mesh = sf.TreeMesh((0, 0), (4, 4), 4, periodic=(False, True))
    wave = sf.PlaneWave(1.5, "+x", PULSE)
    return semi(sf.Acoustics(), None, mesh, boundary_conditions=sf.PML(1), sources=wave)


def solid():
    mesh, sheet = sf.TreeMesh((0, 0, 0), (4, 4, 4), 2), ((1, 1, 2), (3, 3, 2))
    equation = sf.Maxwell3D(epsilon=[(sf.Sphere((2, 2, 2), 0.8), 2)])
    source = sf.SheetSource(*sheet, "Jx", PULSE)
    return semi(equation, None, mesh, boundary_conditions="pec", sources=source)


def nonlinear():
    return semi(Klein(), bump)


def cavity():
    return semi(sf.MaxwellTM(), bump, boundary_conditions="pec")


def warp(r):
    return [2 + 2 * one + (1 - one**2) * sum(r) / 9 for one in r]


def curved():
    mesh = sf.StructuredMesh(warp, (2, 2, 2))
    return semi(sf.Maxwell3D(), bump, mesh, boundary_conditions="pec")


def fitted():
    disc = sf.Cylinder((2, 2), 0.5)
    mesh = sf.fitted_mesh((0, 0), (4, 4), [disc], 1.0, frame=1)
    equation = sf.MaxwellTE(epsilon=[(disc, sf.Media("um", (0.6, 0.9))["gold"])])
    wave = sf.IncidentWave((1, 0), sf.GaussianPulse(1.3, 2.0, delay=0))
    return semi(equation, None, mesh, boundary_conditions=sf.PML(1), sources=wave)


def bloch():
    return semi(sf.MaxwellTM(), bump, bloch=(0.3, 0.1))


def blast(x, t):
    return {"rho": 1 + np.exp(-((x[0] - 2) ** 2) - (x[1] - 2) ** 2), "p": 1 + x[0] / 9}


def gas():
    mesh = sf.TreeMesh((0, 0), (4, 4), 4, refine=[QUARTER])
    options = {"shock_capturing": sf.ShockCapturing(), "limiter": sf.PositivityLimiter()}
    return semi(sf.Euler(), blast, mesh, boundary_conditions=sf.Dirichlet(blast), **options)


def viscous():
    mesh = sf.StructuredMesh(warp, (3, 3))
    return semi(sf.NavierStokes(0.01), blast, mesh, boundary_conditions=sf.NoSlip())


PROBLEMS = [materials, sides, hanging, sound, solid, nonlinear, curved, fitted, bloch, gas, viscous]


def measured(one, integrator=None):
    u = sf.solve(one, (0, 0.3), integrator).u
    one.rhs(du := np.empty_like(u), u, 0.3)
    values = one.evaluate(u, [(1.4, 1.3, 2.0)[: one.mesh.dimension]]).values()
    return np.concatenate([u, du, [one.energy(u), *one.constraints(u).values()], *values])


@pytest.mark.parametrize("build", PROBLEMS)
def test_a_semidiscretization_is_copied_before_and_after_use(build, duplicate):
    original = build()
    fresh = duplicate(original)
    expected = measured(original)
    used = duplicate(original)
    del original
    junk = overwrite_freed_memory()
    assert np.abs(expected).max() > 1e-6
    assert_array_equal(measured(fresh), expected)
    assert_array_equal(measured(used), expected)
    assert junk[-1][-1] == 1e300


@pytest.mark.parametrize(
    "name",
    [
        "SSPRK33",
        "CarpenterKennedy2N54",
        "Leapfrog",
        "Symplectic",
        "CrankNicolson",
        "GaussLegendre",
        "Chebyshev",
    ],
)
def test_a_solution_is_copied_with_its_integrator(name, duplicate):
    solution = sf.solve(cavity(), (0, 0.3), getattr(sf, name)())
    expected, twin = measured(solution.semi, solution.integrator), duplicate(solution)
    del solution
    overwrite_freed_memory()
    assert_array_equal(twin.u, expected[: len(twin.u)])
    assert_array_equal(measured(twin.semi, twin.integrator), expected)


def callbacks():
    return [
        sf.TimeSeriesCallback(POINTS, interval=1),
        sf.FourierCallback([0.5, 1.0], points=POINTS),
        sf.FourierCallback([0.5], region=((1, 1), (3, 3)), name="region"),
        sf.FluxCallback([0.5, 1.0], (1.5, 1.5), (2.5, 2.5)),
        sf.EnergyCallback(interval=2),
        sf.DivergenceCallback(interval=2),
        sf.AnalysisCallback(interval=5, quiet=True),
        sf.SaveSolutionCallback(),
        sf.SaveRestartCallback(),
        sf.SummaryCallback(),
        sf.ProgressCallback(),
        sf.Callback(repr),
    ]


def results(solution):
    found = {type(one): one for one in solution.callbacks}
    parts = [
        found[sf.TimeSeriesCallback].history["t"],
        found[sf.FourierCallback].fields["Bz"],
        found[sf.FluxCallback].flux,
        found[sf.EnergyCallback].history["energy"],
    ]
    return np.concatenate(parts, axis=None)


def test_callbacks_are_copied_with_their_results_and_can_run_again(duplicate):
    solution = sf.solve(materials(), (0, 1), callbacks=duplicate(callbacks()))
    expected, twin = results(solution), duplicate(solution)
    del solution
    overwrite_freed_memory()
    assert_array_equal(results(twin), expected)
    assert_array_equal(results(sf.solve(twin.semi, (0, 1), callbacks=twin.callbacks)), expected)


class Keeper(sf.Callback):
    def __init__(self, duplicate):
        super().__init__(interval=2)
        self.duplicate, self.twin = duplicate, None

    def __call__(self, run):
        self.twin = None
        self.twin = self.duplicate(run)


def test_a_run_is_copied_while_it_goes_on(duplicate):
    keeper = Keeper(duplicate)
    solution = sf.solve(cavity(), (0, 0.3), callbacks=[keeper, *callbacks()])
    assert keeper.twin.semi.energy(keeper.twin.u) == solution.semi.energy(solution.u)


def test_results_are_copied(duplicate):
    sf.solve(cavity(), (0, 0.3), callbacks=[sf.SaveSolutionCallback()])
    stored = sf.read_solution("out")
    assert_array_equal(duplicate(stored)[-1]["Ez"], stored[-1]["Ez"])
    modes = sf.eigenmodes(cavity(), 2)
    assert_array_equal(duplicate(modes).frequencies, modes.frequencies)
    times = np.arange(200) / 10
    found = sf.resonances(times, np.cos(3 * times), (0.1, 1))
    assert repr(duplicate(found)) == repr(found)
    with pytest.raises(sf.InstabilityError) as error:
        sf.solve(cavity(), (0, 1e4), dt=10.0)
    assert str(duplicate(error.value)) == str(error.value)


def twins_agree(duplicate, problem, callback, result):
    """A copy of the solution has the callback's result, and gives it again in a new run."""
    solution = sf.solve(problem, (0, 1), callbacks=[duplicate(callback)])
    expected, twin = result(solution), duplicate(solution)
    del solution
    overwrite_freed_memory()
    assert_array_equal(result(twin), expected)
    again = sf.solve(duplicate(problem), (0, 1), callbacks=twin.callbacks)
    assert_array_equal(result(again), expected)


def guide(**options):
    equation = sf.MaxwellTM([(sf.Prism([(-1, 1.5), (5, 1.5), (5, 2.5), (-1, 2.5)]), 6)])
    return semi(equation, boundary_conditions=sf.PML(1), **options)


PORT, BOX = sf.Port((2, 1), (2, 3), "+x"), ((1.2, 1.2), (2.8, 2.8))


def test_the_monitors_of_devices_are_copied(duplicate):
    def first(name):
        return lambda solution: getattr(solution.callbacks[0], name)

    def state(solution):
        return solution.u

    source = sf.PointSource((2, 2), "Jz", PULSE)
    dipole = semi(sf.MaxwellTM(), boundary_conditions=sf.PML(1), sources=source)
    twins_agree(duplicate, dipole, sf.LDOSCallback([1.0]), first("purcell"))
    twins_agree(duplicate, dipole, sf.DecayCallback(), state)
    far = sf.FarFieldCallback([1.0], *BOX)
    twins_agree(duplicate, dipole, far, lambda one: repr(one.callbacks[0].at([(1, 0)])))
    twins_agree(duplicate, fitted(), sf.ScatteringCallback([1.3], *BOX), first("scattering"))
    driven = guide(sources=sf.ModeSource(PORT, sf.GaussianPulse(0.4, 1.0, delay=0)))
    twins_agree(duplicate, driven, sf.ModeCallback([0.4], PORT), first("forward"))
    amr = sf.AMRCallback("value", base_level=0, max_level=2, max_threshold=1.5)
    twins_agree(duplicate, gas(), amr, state)


def test_the_results_of_the_other_solvers_are_copied(duplicate):
    bands = sf.band_structure(semi(sf.MaxwellTM()), [(0.2, 0), (0.5, 0)], 2, progress=False)
    assert_array_equal(duplicate(bands).f, bands.f)
    modes = sf.waveguide_modes(guide(), PORT, 0.4)
    assert repr(duplicate(modes)) == repr(modes)
    monitor = sf.FourierCallback([0.4], points=POINTS)
    driven = guide(sources=sf.PointSource((2, 2), "Jz", PULSE))
    found = duplicate(sf.solve_harmonic(driven, [0.4], [monitor], progress=False))
    assert_array_equal(found.callbacks[0].fields["Ez"], monitor.fields["Ez"])


def test_every_public_name_is_pickled_as_itself():
    for name in sf.__all__:
        assert name == "hookimpl" or pickled(getattr(sf, name)) is getattr(sf, name)


def swirl(x):
    return np.cos(x[0]) * x[1], np.sin(x[0])


def complex_():
    mesh = sf.TreeMesh((0, 0), (4, 4), 4, refine=[QUARTER])
    return sf.DeRhamComplex(mesh, sf.sbp_operator("lobatto", degree=4))


def test_a_complex_and_its_maps_are_copied(duplicate):
    original = complex_()
    expected = original.weak_div @ (u := original.project("Hcurl", swirl))
    twin, twin_map = duplicate(original), duplicate(original.weak_div)
    del original
    overwrite_freed_memory()
    assert_array_equal(twin.weak_div @ twin.project("Hcurl", swirl), expected)
    assert_array_equal(twin_map @ u, expected)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_a_process_pool_takes_problems_and_returns_solutions(method):
    problem, monitor = materials(), sf.FourierCallback([1.0], points=POINTS)
    expected = sf.solve(problem, (0, 1), callbacks=[monitor])
    with multiprocessing.get_context(method).Pool(1) as pool:
        found = pool.apply_async(sf.solve, (problem, (0, 1)), {"callbacks": [monitor]}).get(200)
    assert_array_equal(found.u, expected.u)
    assert_array_equal(found.callbacks[0].fields["Ex"], monitor.fields["Ex"])
    assert found.semi.energy(found.u) == problem.energy(expected.u)


def agree_in_threads(function, arguments, repeats):
    """The threads come first, so that they also race to fill the caches."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(len(arguments)) as pool:
            found = list(pool.map(lambda one: [function(one) for _ in range(repeats)], arguments))
    finally:
        sys.setswitchinterval(interval)
    for argument, results_of_thread in zip(arguments, found, strict=True):
        expected = function(argument)
        assert all(np.array_equal(one, expected) for one in results_of_thread)


@pytest.mark.parametrize("build", [materials, sides, hanging, nonlinear, bloch, gas, viscous])
def test_threads_share_a_semidiscretization(build):
    shared = build()
    # Their copies of shared nodes disagree, which takes the path with the most work space.
    start = build().project(shared.initial_condition)
    states = start + np.random.default_rng(0).normal(size=(3, len(start))) / 100

    def measure(number):
        u = states[number]
        shared.rhs(du := np.empty_like(u), u, 0.1 * number)
        values = shared.evaluate(u, POINTS).values()
        return np.concatenate([du, [shared.energy(u), *shared.constraints(u).values()], *values])

    agree_in_threads(measure, range(3), 25)


@pytest.mark.parametrize("name", ["CarpenterKennedy2N54", "Leapfrog", "CrankNicolson"])
def test_threads_solve_with_one_semidiscretization(name):
    shared, integrator = hanging(), getattr(sf, name)()

    def solve(time):
        energy = sf.EnergyCallback(interval=1)
        u0 = shared.project(bump, time)
        u = sf.solve(shared, (0, 0.05), integrator, u0=u0, callbacks=[energy]).u
        return np.append(u, energy.history["energy"])

    agree_in_threads(solve, [0.0, 1.0], 3)


def test_threads_share_a_complex():
    shared = complex_()
    fields = np.random.default_rng(0).normal(size=(3, complex_().size("Hcurl")))

    def apply(u):
        return np.append(shared.weak_div @ u, shared.project("Hcurl", swirl))

    agree_in_threads(apply, fields, 15)


@pytest.mark.parametrize("method", ["Radau", "BDF"])
def test_scipy_integrates_implicitly_with_strided_columns(method):
    one = semi(sf.MaxwellTM(), bump, sf.TreeMesh((0, 0), (4, 4), periodic=True))

    def rate(t, u):
        one.rhs(du := np.empty(len(u)), u, t)
        return du

    found = solve_ivp(rate, (0, 0.5), one.project(bump), method, rtol=1e-8, atol=1e-10).y[:, -1]
    assert_allclose(found, sf.solve(one, (0, 0.5), dt=0.005).u, atol=1e-6)
