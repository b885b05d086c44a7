"""Sources against closed forms: their strength, their charge, and their errors."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf

import sbpfdec as sf

INF = np.inf
LOBATTO = sf.sbp_operator("lobatto", degree=4)
STRAND = sf.sbp_operator("strand", order=4, points=9)
KICK = sf.GaussianPulse(0, width=0.03)  # Its integral is not zero.
PULSE = sf.GaussianPulse(1.0, width=0.4)


def box(dimension, **options):
    return sf.TreeMesh([0] * dimension, [1] * dimension, **{"elements": 2} | options)


def bump(x):
    return np.exp(-20 * sum((a - 0.45) ** 2 for a in x))


def charge(semi, u):
    """Without its record of ∫ g dt, a state reports div D itself."""
    return semi.divergence(np.where(np.arange(len(u)) < semi.scheme.storage.offsets[-1], u, 0))


def charging_sources(dimension, letter):
    def at(*point):
        return point[:dimension]

    return [
        sf.PointSource(at(0.31, 0.43, 0.2), letter + "x", KICK),
        sf.PointSource(at(0.5, 0.5, 0.5), letter + "y", sf.ContinuousWave(0, ramp=0.1)),
        sf.LineSource(at(0.2, 0.1, 0.3), at(0.7, 0.9, 0.6), letter + "x", KICK),
        sf.SheetSource(at(0.6, 0.2, 0.1), at(0.6, 0.7, 0.8), letter + "y", lambda t: t),
        sf.DistributedSource({letter + "x": bump}, KICK),
    ]


@pytest.mark.parametrize(
    ("equations", "mesh", "letter", "options"),
    [
        (sf.MaxwellTE(), box(2), "J", {}),
        (sf.MaxwellTE(lambda x: 2 + x[0]), box(2), "J", {"operator": STRAND, "mass": "narrow"}),
        (sf.MaxwellTE(), box(2, refine=[((0, 0), (0.5, 0.5))]), "J", {}),
        (sf.MaxwellTE(), box(2, elements=4), "J", {"boundary_conditions": sf.PML(0.25)}),
        (sf.MaxwellTM(), box(2), "M", {}),
        (sf.Maxwell3D(), box(3), "J", {}),
        (sf.Acoustics(), box(2), "f", {"boundary_conditions": "wall"}),
    ],
    ids=["TE", "narrow", "hanging", "PML", "TM", "3D", "acoustics"],
)
@pytest.mark.parametrize("integrator", ["carpenter_kennedy_2n54", "crank_nicolson"])
def test_gauss_law_holds_with_the_charge_that_sources_leave(
    equations, mesh, letter, options, integrator
):
    options = {"operator": LOBATTO, "boundary_conditions": "pec"} | options
    sources = charging_sources(mesh.dimension, letter)
    semi = sf.Semidiscretization(mesh, equations, sources=sources, **options)
    divergence = sf.DivergenceCallback(interval=5)
    solution = sf.solve(semi, (0, 0.6), integrator, dt=0.01, callbacks=[divergence])
    assert solution.t > KICK.end_time
    assert charge(semi, solution.u) > 100
    assert divergence.history["divergence"].max() < 2e-14 * charge(semi, solution.u)


@pytest.mark.parametrize("integrator", [sf.SSPRK33(), sf.Leapfrog(), sf.Symplectic(4)], ids=repr)
def test_a_pulse_leaves_the_charge_of_its_integral(integrator):
    """J = grad φ has no curl, so nothing radiates, and E = −J ∫ g dt is all that happens."""

    def current(x):
        c, s = [np.cos(np.pi * a) for a in x], [np.sin(np.pi * a) for a in x]
        return {"Jx": c[0] * s[1], "Jy": s[0] * c[1]}

    def exact(x, t):
        integral = KICK.width * np.sqrt(2 * np.pi)
        return {"E" + name[1]: -integral * values for name, values in current(x).items()}

    semi = sf.Semidiscretization(
        box(2),
        sf.MaxwellTE(),
        sf.sbp_operator("lobatto", degree=8),
        boundary_conditions="pec",
        sources=sf.DistributedSource(current, KICK),
    )
    solution = sf.solve(semi, (0, 0.6), integrator, dt=0.004)
    assert max(semi.errors(solution.u, exact, solution.t).values()) < 1e-8
    assert semi.divergence(solution.u) < 1e-12


@pytest.mark.parametrize("refine", [[], [((0, 0), (0.5, 0.5))]], ids=["even", "hanging"])
def test_a_current_without_divergence_leaves_no_charge(refine):
    ring = {"Jx": lambda x: (0.45 - x[1]) * bump(x), "Jy": lambda x: (x[0] - 0.45) * bump(x)}
    semi = sf.Semidiscretization(
        box(2, refine=refine),
        sf.MaxwellTE(),
        STRAND,
        boundary_conditions="pec",
        sources=sf.DistributedSource(ring, KICK),
    )
    u = sf.solve(semi, (0, 0.6)).u
    assert semi.energy(u) > 1e-6
    assert charge(semi, u) < 1e-13


def test_a_charge_that_no_source_brought_is_reported():
    semi = sf.Semidiscretization(
        box(2),
        sf.MaxwellTE(),
        LOBATTO,
        lambda x, t: {"Ex": 3 * x[0]},
        boundary_conditions="pec",
        sources=charging_sources(2, "J"),
    )
    assert semi.divergence(sf.solve(semi, (0, 0.3)).u) == pytest.approx(3)


@pytest.mark.parametrize(
    ("source", "total"),
    [
        (sf.PointSource((0.3, 0.6, 0.1), "q", KICK, 2.0), 2.0),
        (sf.PointSource((0.5, 0.5, 0.5), "q", KICK), 1.0),
        (sf.PointSource((0, 0, 0), "q", KICK), 1.0),
        (sf.LineSource((0.1, 0.2, 0.3), (0.4, 0.6, 0.3), "q", KICK), 0.5),
        (sf.LineSource((0.5, 0.5, -INF), (0.5, 0.5, INF), "q", KICK, lambda x: x[2]), 0.5),
        (sf.SheetSource((0.5, 0.2, -INF), (0.5, 0.6, INF), "q", KICK, lambda x: x[1]), 0.16),
        (sf.DistributedSource({"q": lambda x: x[0] * x[1]}, KICK), 0.25),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_amplitude_is_a_density_whatever_the_mesh(source, total):
    """With rigid walls, ∫ p dV is the volume that the source has injected."""
    mesh = sf.TreeMesh.from_edges(
        [[0, 0.5, 1], [0, 0.15, 0.5, 1], [0, 1]], periodic=(False, False, True)
    )
    semi = sf.Semidiscretization(
        mesh, sf.Acoustics(), LOBATTO, boundary_conditions="wall", sources=source
    )
    solution = sf.solve(semi, (0, KICK.end_time), dt=0.005)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    lower, widths = mesh.element_lower[:, None], mesh.element_widths[:, None]
    points = lower + widths * (np.stack(np.meshgrid(*[nodes] * 3), -1).reshape(-1, 3) + 1) / 2
    volumes = widths.prod(axis=-1) * np.einsum("i,j,k", *[weights / 2] * 3).ravel()
    integral = semi.evaluate(solution.u, points.reshape(-1, 3))["p"] @ volumes.ravel()
    assert integral == pytest.approx(total * KICK.width * np.sqrt(2 * np.pi), rel=1e-9)


def test_a_dipole_in_3d_has_the_retarded_field():
    """Before the walls echo, H = (g'(t − r) / r + g(t − r) / r²) ẑ × r̂ / 4π."""
    pulse, source = sf.GaussianPulse(0, width=0.25, delay=1.25), np.array([0.05, -0.1, 0.12])
    semi = sf.Semidiscretization(
        sf.TreeMesh([-1.75] * 3, [1.75] * 3, elements=7),
        sf.Maxwell3D(),
        sf.sbp_operator("lobatto", degree=6),
        boundary_conditions="pec",
        sources=sf.PointSource(source, "Jz", pulse),
    )
    solution = sf.solve(semi, (0, 2.2))
    r = np.linspace(0.9, 1.2, 7)
    found = semi.evaluate(solution.u, source + np.outer(r, [0.8, 0, 0.6]))["By"]
    late = solution.t - r
    exact = 0.8 * pulse(late) * (1 / r**2 - (late - pulse.delay) / pulse.width**2 / r) / (4 * np.pi)
    assert_allclose(found, exact, atol=2e-3 * np.abs(exact).max())


def channel(equations, dimension, axis, sources, **options):
    """From −2 to 2 along `axis`, and periodic across it."""
    along = np.arange(dimension) == axis
    edges = [np.linspace(-2, 2, 17) if is_along else [0, 1] for is_along in along]
    operators = [sf.sbp_operator("lobatto", degree=8 if is_along else 1) for is_along in along]
    mesh = sf.TreeMesh.from_edges(edges, periodic=(~along).tolist())
    options = {"boundary_conditions": "absorbing"} | options
    return sf.Semidiscretization(mesh, equations, operators, sources=sources, **options)


def along_channel(semi, axis, places, t_end):
    points = np.full((len(places), semi.mesh.dimension), 0.5)
    points[:, axis] = places
    return semi.evaluate(sf.solve(semi, (0, t_end), cfl=1.2).u, points)


@pytest.mark.parametrize("position", [0.0, 0.11], ids=["on a face", "inside"])
@pytest.mark.parametrize(
    ("equations", "dimension", "direction", "polarization", "shares", "slowness"),
    [
        (sf.MaxwellTE(), 2, "+x", None, {"Ey": 1, "Bz": 1}, 1),
        (sf.MaxwellTE(4.0), 2, "+y", None, {"Ex": 1, "Bz": -2}, 2),
        (sf.MaxwellTM(mu=2.25), 2, "-x", None, {"Ez": 1, "By": 1.5}, 1.5),
        (sf.MaxwellTM(np.diag([1, 1, 4])), 2, "-y", "z", {"Ez": 1, "Bx": -2}, 2),
        (sf.Maxwell3D(), 3, "+z", (3, 4, 0), {"Ex": 0.6, "Ey": 0.8, "Bx": -0.8, "By": 0.6}, 1),
        (sf.Maxwell3D(2.0, 2.0), 3, "-x", "z", {"Ez": 1, "By": 2}, 2),
        (sf.Acoustics(3.0, 0.5), 1, "-x", None, {"p": 1, "vx": -1 / 1.5}, 2),
    ],
    ids=["TE", "TE in glass", "TM", "TM anisotropic", "3D", "3D magnetic", "sound"],
)
def test_a_plane_wave_goes_one_way(
    equations, dimension, direction, polarization, shares, slowness, position
):
    axis, sign = "xyz".index(direction[1]), int(direction[0] + "1")
    wave = sf.PlaneWave(position, direction, PULSE, amplitude=2.0, polarization=polarization)
    semi, t_end = channel(equations, dimension, axis, wave), PULSE.delay + 1.1 * slowness
    distances = np.concatenate([np.linspace(-1.8, -0.8, 20), np.linspace(0.8, 1.8, 20)])
    found = along_channel(semi, axis, position + sign * distances, t_end)
    exact = 2 * PULSE(t_end - slowness * distances) * (distances > 0)
    for name, values in found.items():
        assert_allclose(values, shares.get(name, 0) * exact, atol=2e-4 * slowness, err_msg=name)


def test_a_sheet_of_current_radiates_half_its_strength_each_way():
    semi = channel(sf.MaxwellTM(), 2, 0, sf.SheetSource((0.1, -INF), (0.1, INF), "Jz", PULSE))
    distances, t_end = np.array([-1.5, -1.2, -0.9, 0.8, 1.1, 1.4]), PULSE.delay + 1
    found = along_channel(semi, 0, 0.1 + distances, t_end)["Ez"]
    assert_allclose(found, -PULSE(t_end - np.abs(distances)) / 2, atol=1e-5)


def test_a_users_waveform_is_called_with_one_time():
    def step(t):
        return 0.0 if t < 0 else (1 + erf(4 * (t - 1))) / 2

    semi = channel(sf.Acoustics(), 1, 0, sf.PlaneWave(-1, "+x", step))
    places = np.linspace(0, 1.5, 7)
    assert_allclose(along_channel(semi, 0, places, 2.5)["p"], [*map(step, 1.5 - places)], atol=1e-5)


def test_sources_add_up():
    def state(sources):
        semi = sf.Semidiscretization(
            box(2), sf.MaxwellTE(), LOBATTO, boundary_conditions="pec", sources=sources
        )
        return semi.evaluate(sf.solve(semi, (0, 0.4), dt=0.01).u, [(0.2, 0.7), (0.9, 0.4)])["Bz"]

    sources = charging_sources(2, "J")
    assert_allclose(state(sources), sum(map(state, sources)), rtol=1e-11)


def driven(source, equations=None, mesh=None, operator=LOBATTO, **options):
    mesh, equations = mesh or box(2), equations or sf.MaxwellTM()
    return sf.Semidiscretization(
        mesh, equations, operator, boundary_conditions="absorbing", sources=source, **options
    )


def test_a_source_that_excites_spurious_modes_says_what_to_choose():
    point = sf.PointSource((0.3, 0.3), "Jz", PULSE)
    with pytest.warns(sf.SpuriousModeWarning, match='mass="narrow", or the "lobatto"') as caught:
        driven([point, point], operator=STRAND)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(sf.SpuriousModeWarning, match="PlaneWave"):
        driven(sf.PlaneWave(0.3, "+x", PULSE), operator=[STRAND, LOBATTO])
    with warnings.catch_warnings(action="error"):
        driven(point, operator=STRAND, mass="narrow")
        driven(point, operator=LOBATTO)
        driven(sf.PlaneWave(0.3, "+x", PULSE), operator=[LOBATTO, STRAND])
        driven(sf.DistributedSource({"Jz": bump}, PULSE), operator=STRAND)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (sf.PointSource((0.5, 1.01), "Jz", PULSE), r"PointSource position.*\(0.5, 1.01\).*outside"),
        (sf.PointSource((0.75, 0.75), "Jz", PULSE), "PointSource position.*excluded"),
        (sf.PointSource((0.1, 0.1, 0.1), "Jz", PULSE), "must have 2 coordinate"),
        (sf.PointSource((0.1, 0.1), "Jx", PULSE), "PointSource for MaxwellTM.*'Jx'.*Jz"),
        (sf.LineSource((0.1, 0.1), (2, 0.1), "Jz", PULSE), "LineSource end.*outside"),
        (sf.LineSource((0.6, 0.6), (0.9, 0.8), "Jz", PULSE), "LineSource.*excluded"),
        (sf.LineSource((0.1, 0.1), (0.1, 0.1), "Jz", PULSE), "must differ"),
        (sf.SheetSource((-1, 0.1), (1, 0.1), "Jz", PULSE), "SheetSource lower.*outside"),
        (sf.SheetSource((0, 0.1), (1, 0.2), "Jz", PULSE), "exactly one direction"),
        (sf.PlaneWave(1.5, "+x", PULSE), "PlaneWave position must lie inside the domain.*1.5"),
        (sf.PlaneWave(0, "+x", PULSE), "PlaneWave position must lie inside the domain"),
        (sf.PlaneWave(0.2, "+z", PULSE), "along x or y in 2D"),
        (sf.PlaneWave(0.2, "+x", PULSE, polarization="y"), "polarization must be along z"),
        (sf.DistributedSource({"Jz": lambda x: np.nan * x[0]}, PULSE), "DistributedSource Jz"),
    ],
)
def test_a_source_that_does_not_fit_is_refused(source, message):
    with pytest.raises(ValueError, match=message):
        driven(source, mesh=box(2, exclude=[((0.5, 0.5), (1, 1))]))


def test_bad_arguments_are_refused():
    with pytest.raises(TypeError, match="PointSource waveform must be a function of time"):
        sf.PointSource((0, 0), "Jz", 1.0)
    with pytest.raises(ValueError, match="perpendicular"):
        sf.PlaneWave(0, "+x", PULSE, polarization=(1, 1, 0))
    with pytest.raises(ValueError, match="polarization must be along y or z"):
        driven(sf.PlaneWave(0.5, "+x", PULSE), sf.Maxwell3D(), box(3))
    with pytest.raises(TypeError, match="sources must be instances"):
        driven([PULSE])
