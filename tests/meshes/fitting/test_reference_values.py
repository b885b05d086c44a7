"""Round resonators and metal scatterers on fitted meshes, against outside values."""

import numpy as np
import pytest
from scipy.special import h1vp, hankel1, jn_zeros, jnp_zeros, jv, jvp

import sbpfdec as sf

INF = np.inf
PULSE, FREQUENCIES = sf.GaussianPulse(1.0, 0.5), np.array([0.8, 1.0, 1.2])


def lobatto(degree):
    return sf.sbp_operator("lobatto", degree=degree)


def gold(shape):
    return [sf.Drude(45, 0.3, [(shape, 1)])]


def index_of_gold(k):
    return np.sqrt(1 - 45**2 / (k * k + 0.3j * k))


def cavity(d, equation, size, degree):
    wall = sf.Outside(sf.Sphere([0] * d, 1))
    mesh = sf.fitted_mesh([-1] * d, [1] * d, [], size, exclude=wall)
    return sf.Semidiscretization(mesh, equation, lobatto(degree), boundary_conditions="pec")


@pytest.mark.parametrize(
    ("equation", "zeros"), [(sf.MaxwellTM, jn_zeros), (sf.MaxwellTE, jnp_zeros)]
)
def test_the_first_20_modes_of_a_disc(equation, zeros):
    exact = np.sort(np.concatenate([zeros(abs(m), 4) for m in range(-9, 10)]))[:20]
    modes = sf.eigenmodes(cavity(2, equation(), 0.5, 8), 20)
    np.testing.assert_allclose(modes.frequencies, exact, rtol=1e-6)


def test_the_first_18_modes_of_a_ball_and_no_other():
    # The zeros of j_l(x) and of (x j_l(x))'. The next one is 5.76.
    exact = np.repeat([2.743707270, 3.870238580, 4.493409458, 4.973420351], [3, 5, 3, 7])
    found = sf.eigenmodes(cavity(3, sf.Maxwell3D(), 1.1, 4), 19).frequencies
    np.testing.assert_allclose(found[:18], exact, rtol=1e-4)
    assert found[18] > 5.7


def test_the_holey_waveguide():
    guide = sf.Box((-INF, -0.6), (INF, 0.6))
    holes = [(sf.Cylinder((x, 0), 0.36), 1) for x in (0.7, 1.7, 2.7)]
    equation, frame = sf.MaxwellTE([(guide, 13), *holes]), {"x_pos": 2, "y_pos": 2}
    semi = sf.Semidiscretization(
        sf.fitted_mesh((0, 0), (7.2, 5), equation, 1.9, frame=frame),
        equation,
        lobatto(6),
        boundary_conditions={"x_neg": "pec", "y_neg": "pec"} | dict.fromkeys(frame, sf.PML(2)),
    )
    mode = sf.eigenmodes(semi, 1, near=2 * np.pi * 0.235)
    # From NGSolve 6.2 at orders 6 and 8.
    assert mode.f[0] == pytest.approx(0.23508749, rel=1e-6)
    assert mode.q[0] == pytest.approx(382.064, rel=1e-4)


# The zeros of a determinant of Bessel functions, for 3, 4 and 5 waves around the ring.
@pytest.mark.parametrize(
    ("f", "q"), [(0.118191694, 77.2554), (0.147431033, 343.916), (0.175779374, 1634.21)]
)
def test_the_ring(f, q):
    equation = sf.MaxwellTM([(sf.Cylinder((0, 0), 2), 3.4**2), (sf.Cylinder((0, 0), 1), 1)])
    frame = {"x_neg": 4, "x_pos": 4, "y_pos": 4}
    semi = sf.Semidiscretization(
        sf.fitted_mesh((-10, 0), (10, 10), equation, 2.5, frame=frame),
        equation,
        lobatto(7),
        boundary_conditions={"y_neg": "pmc"} | dict.fromkeys(frame, sf.PML(4)),
    )
    mode = sf.eigenmodes(semi, 1, near=2 * np.pi * round(f, 3))
    assert mode.f[0] == pytest.approx(f, rel=1e-6)
    assert mode.q[0] == pytest.approx(q, rel=1e-4)


def absorbed(semi, lower, upper, end):
    box = sf.FluxCallback(FREQUENCIES, lower, upper)
    sf.solve(semi, (0, end), sf.Leapfrog(), callbacks=[box])
    return -box.flux / np.abs(PULSE.spectrum(FREQUENCIES)) ** 2


@pytest.mark.parametrize("kind", [sf.MaxwellTM, sf.MaxwellTE])
def test_a_metal_cylinder_absorbs_as_the_mie_series_says(kind):
    k, n, radius = 2 * np.pi * FREQUENCIES, np.arange(-15, 16)[:, None], 0.25
    m, x = index_of_gold(k), k * radius
    q = (m if kind is sf.MaxwellTM else 1 / m) * jvp(n, m * x) / jv(n, m * x)
    a = (jvp(n, x) - q * jv(n, x)) / (h1vp(n, x) - q * hankel1(n, x))
    exact = 4 / k * (a.real - abs(a) ** 2).sum(axis=0)

    equation = kind(poles=gold(sf.Cylinder((0, 0), radius)))
    semi = sf.Semidiscretization(
        sf.fitted_mesh((-1.5, -1.5), (1.5, 1.5), equation, 0.25, frame=0.5),
        equation,
        lobatto(6),
        boundary_conditions=sf.PML(0.5),
        sources=sf.PlaneWave(-0.9, "+x", PULSE),
    )
    np.testing.assert_allclose(absorbed(semi, (-0.5, -0.5), (0.5, 0.5), 30), exact, rtol=5e-3)


@pytest.mark.parametrize("name", ["maxwell_tm", "maxwell_te", "maxwell_3d"])
@pytest.mark.parametrize(("start", "thickness"), [(0.1, 0.02), (0.113, 0.005), (0.1, 0.3)])
def test_a_metal_film_reflects_as_airys_formula_says(name, start, thickness):
    k = 2 * np.pi * FREQUENCIES
    n = index_of_gold(k)
    r, trip = (1 - n) / (1 + n), np.exp(2j * k * n * thickness)
    exact = abs(r * (1 - trip) / (1 - r * r * trip)) ** 2

    across = 2 if name == "maxwell_3d" else 1
    film = sf.Box((start, *[-INF] * across), (start + thickness, *[INF] * across))
    equation, periodic = sf.equation(name, poles=gold(film)), [False, *[True] * across]
    semi = sf.Semidiscretization(
        sf.fitted_mesh(
            (-1, *[0] * across), (0.5, *[0.2] * across), equation, 0.25, periodic=periodic
        ),
        equation,
        [lobatto(8), *[lobatto(1)] * across],
        boundary_conditions="absorbing",
        sources=sf.PlaneWave(-0.5, "+x", PULSE, polarization="z" if name == "maxwell_tm" else "y"),
    )
    found = absorbed(semi, (-0.75, *[0] * across), (-0.75, *[0.2] * across), 12) / 0.2**across
    np.testing.assert_allclose(found, exact, rtol=5e-3)


def test_a_metal_sphere_scatters_and_absorbs_as_the_mie_series_says():
    k, n, radius = 2 * np.pi, np.arange(1, 10), 0.15
    m, x = index_of_gold(k), k * radius

    def slope(function, derivative, z):
        """The logarithmic derivative of a Riccati–Bessel function."""
        return derivative(n + 0.5, z) / function(n + 0.5, z) + 0.5 / z

    scattering = extinction = 0
    for inner in (slope(jv, jvp, m * x) / m, slope(jv, jvp, m * x) * m):
        a = (inner - slope(jv, jvp, x)) / (inner - slope(hankel1, h1vp, x))
        a *= jv(n + 0.5, x) / hankel1(n + 0.5, x)
        scattering += 2 * np.pi / k**2 * ((2 * n + 1) * abs(a) ** 2).sum()
        extinction += 2 * np.pi / k**2 * ((2 * n + 1) * a.real).sum()

    equation = sf.Maxwell3D(poles=gold(sf.Sphere((0, 0, 0), radius)))
    frame, box = dict.fromkeys(["x_neg", "x_pos", "y_pos", "z_pos"], 0.3), [[-0.22] * 3, [0.22] * 3]
    layers = dict.fromkeys(frame, sf.PML(0.3, reflection=1e-3))
    semi = sf.Semidiscretization(
        sf.fitted_mesh((-0.7, 0, 0), (0.7, 0.7, 0.7), [equation, sf.Box(*box)], 0.3, frame=frame),
        equation,
        lobatto(4),
        boundary_conditions={"y_neg": "pmc", "z_neg": "pec"} | layers,
        sources=sf.IncidentWave("+x", PULSE, polarization="z"),
    )
    found = sf.ScatteringCallback(1.0, (-0.22, 0, 0), box[1])
    sf.solve_harmonic(semi, [1.0], callbacks=[found])
    assert found.scattering[0] == pytest.approx(scattering, rel=2e-2)
    assert found.absorption[0] == pytest.approx(extinction - scattering, rel=2e-2)
