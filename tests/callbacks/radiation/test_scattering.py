import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import sbpfdec as sf

pytestmark = pytest.mark.filterwarnings("error")
PULSE = sf.GaussianPulse(0.5, 1.0)
ANGLES = np.linspace(0, 2 * np.pi, 13)


def lobatto(degree):
    return sf.sbp_operator("lobatto", degree=degree)


def cylinder_series(k, radius, slope, angles):
    """The cross sections and the far field, if f'/f = `slope(n)` just outside for each order n."""
    n, x = np.arange(-20, 21), k * radius
    q = slope(n)
    a = (special.jvp(n, x) - q * special.jv(n, x)) / (
        special.h1vp(n, x) - q * special.hankel1(n, x)
    )
    far = -np.sqrt(2 / (np.pi * k)) * np.exp(-1j * np.pi / 4) * np.exp(1j * np.outer(angles, n)) @ a
    return 4 / k * (abs(a) ** 2).sum(), 4 / k * (a.real - abs(a) ** 2).sum(), far


def penetrable(index, admittance, x):
    return lambda n: admittance * special.jvp(n, index * x) / special.jv(n, index * x)


class Membrane(sf.Equation):
    """A user's equation with other signs and factors, and a drag on part of it."""

    dimensions = (2,)
    wave = sf.Wave(strong="s", weak="u", speed=None)

    def __init__(self, shape):
        self.mass = sf.Material("mass", [(shape, 3)])
        self.drag = sf.Material("drag", [(shape, 0.7)], default=0, rule="non_negative")

    def fields(self, grid):
        return {"s": sf.Field("Hcurl"), "u": sf.Field("H1", weight=grid.material(self.mass))}

    def rhs(self, u, grid):
        force = sf.weak_div(u.s) / 2 - u.u * grid.material(self.drag)
        return {"s": 2 * sf.grad(u.u), "u": force / grid.material(self.mass)}


ROD = sf.Cylinder((0, 0), 0.5)
METAL = sf.Drude(8, 0.5, [(ROD, 1)])


def drude(k):
    return np.sqrt(1 - 64 / (k * k + 0.5j * k))


# For each, the weak field's name, the index and the admittance, or the condition on a hole.
RODS = {
    "te": (sf.MaxwellTE([(ROD, 4)]), "Hz", lambda k: (2, 1 / 2)),
    "tm": (sf.MaxwellTM([(ROD, 4)], [(ROD, 2)]), "Ez", lambda k: (8**0.5, 2**0.5)),
    "te_metal": (sf.MaxwellTE(poles=METAL), "Hz", lambda k: (drude(k), 1 / drude(k))),
    "tm_metal": (sf.MaxwellTM(poles=METAL), "Ez", lambda k: (drude(k), drude(k))),
    "sound": (sf.Acoustics([(ROD, 3)], [(ROD, 0.8)]), "p", lambda k: (1.25, 1 / 2.4)),
    "membrane": (Membrane(ROD), "u", lambda k: [np.sqrt(3 + 0.7j / k)] * 2),
    "te_pec": (sf.MaxwellTE(), "Hz", lambda k: (1, 0)),
    "tm_pec": (sf.MaxwellTM(), "Ez", lambda k: (1, 1e12)),
}


def lit_rod(case, direction=(3, 4), waveform=PULSE, degree=7):
    equations, is_hole = RODS[case][0], case.endswith("pec")
    mesh = sf.fitted_mesh(
        (-1.75, -1.75), (1.75, 1.75), [ROD], 0.5, frame=0.75, exclude=[ROD] * is_hole
    )
    conditions = {side: "pec" if side == "excluded" else sf.PML(0.75) for side in mesh.sides}
    source = sf.IncidentWave(direction, waveform)
    return sf.Semidiscretization(
        mesh, equations, lobatto(degree), boundary_conditions=conditions, sources=source
    )


def check_rod(case, f, sections, far, tolerance):
    turned = ANGLES + np.arctan2(4, 3)
    directions = np.column_stack([np.cos(turned), np.sin(turned)])
    for i, k in enumerate(2 * np.pi * f):
        slope = penetrable(*RODS[case][2](k), k * 0.5)
        scattering, absorption, pattern = cylinder_series(k, 0.5, slope, ANGLES)
        assert sections.scattering[i] == pytest.approx(scattering, rel=tolerance)
        assert sections.absorption[i] == pytest.approx(absorption, abs=tolerance * scattering / 2)
        assert sections.extinction[i] == pytest.approx(scattering + absorption, rel=tolerance)
        assert_allclose(far.at(directions)[RODS[case][1]][i], pattern, rtol=2 * tolerance)
        assert_allclose(far.cross_section(directions)[i], abs(pattern) ** 2, rtol=4 * tolerance)


def monitors(f, half=0.8, dimension=2):
    box = [-half] * dimension, [half] * dimension
    return sf.ScatteringCallback(f, *box), sf.FarFieldCallback(f, *box)


@pytest.mark.parametrize("case", RODS)
def test_a_cylinder_lit_along_a_skew_direction(case):
    f = np.array([0.4, 0.6])
    sections, far = monitors(f)
    sf.solve_harmonic(lit_rod(case), f, [sections, far])
    check_rod(case, f, sections, far, 2e-4)


def ricker(t):
    return (1 - 2 * (1.5 * (t - 5)) ** 2) * np.exp(-((1.5 * (t - 5)) ** 2))


@pytest.mark.parametrize(
    ("case", "waveform"), [("tm_metal", PULSE), ("tm_pec", PULSE), ("te_pec", ricker)]
)
def test_one_run_in_time_gives_the_same(case, waveform):
    f = np.array([0.4, 0.6])
    sections, far = monitors(f)
    semi = lit_rod(case, waveform=waveform, degree=5)
    sf.solve(semi, (0, 300), sf.Leapfrog(), callbacks=[sections, far, sf.DecayCallback()])
    check_rod(case, f, sections, far, 2e-3)


def test_the_field_inside_the_scatterer_is_the_scattered_one():
    k, point, n = np.pi, np.array([0.2, 0.1]), np.arange(-15, 16)
    inner = (
        2j
        / (np.pi * k * 0.5)
        / (
            special.jv(n, k) * special.h1vp(n, k / 2)
            - special.jvp(n, k) * special.hankel1(n, k / 2) / 2
        )
    )
    total = (1j**n * inner * special.jv(n, 2 * k * np.hypot(*point))) @ np.exp(
        1j * n * np.arctan(0.5)
    )
    field = sf.solve_harmonic(lit_rod("te", "+x"), 0.5).evaluate([point])["Bz"][0, 0]
    assert field == pytest.approx(total - np.exp(0.2j * k), rel=1e-4)


def sphere_series(k, index, cosines):
    """Mie's cross section, and the amplitudes S₁ and S₂, for the radius 1."""
    n = np.arange(1, 15)

    def riccati(x, outgoing=False):
        f, slope = (
            special.spherical_jn(n, x, d) + 1j * outgoing * special.spherical_yn(n, x, d)
            for d in (False, True)
        )
        return x * f, f + x * slope

    (p, dp), (h, dh), (q, dq) = riccati(k), riccati(k, True), riccati(index * k)
    a = (index * q * dp - p * dq) / (index * q * dh - h * dq)
    b = (q * dp - index * p * dq) / (q * dh - index * h * dq)
    pi = np.array([special.legendre(m).deriv()(cosines) for m in range(15)])
    tau, pi = n[:, None] * cosines * pi[1:] - (n[:, None] + 1) * pi[:-1], pi[1:]
    share = (2 * n + 1) / (n * (n + 1))
    section = 2 * np.pi / k**2 * ((2 * n + 1) * (abs(a) ** 2 + abs(b) ** 2)).sum()
    return section, share * a @ pi + share * b @ tau, share * a @ tau + share * b @ pi


def check_sphere(sections, far, direction, polarization):
    angles = np.linspace(0, np.pi, 5)
    section, across, along = sphere_series(1.0, 2, np.cos(angles))
    assert section == pytest.approx(2.5033161)
    assert sections.scattering[0] == pytest.approx(section, rel=2e-3)
    assert abs(sections.absorption[0]) < 2e-3 * section
    for side, amplitude in ((polarization, along), (np.cross(direction, polarization), across)):
        directions = np.outer(np.cos(angles), direction) + np.outer(np.sin(angles), side)
        pattern = abs(amplitude) ** 2
        assert_allclose(far.cross_section(directions)[0], pattern, atol=2e-3 * pattern.max())


@pytest.mark.slow
def test_a_sphere_lit_along_a_skew_direction():
    ball, f = sf.Sphere((0, 0, 0), 1), 1 / (2 * np.pi)
    direction, polarization = np.array([1, 2, 2]) / 3, np.array([2, 1, -2]) / 3
    semi = sf.Semidiscretization(
        sf.fitted_mesh([-5] * 3, [5] * 3, [ball], 2.5, frame=2.5),
        sf.Maxwell3D([(ball, 4)]),
        lobatto(5),
        boundary_conditions=sf.PML(2.5, 1e-4),
        sources=sf.IncidentWave(direction, sf.GaussianPulse(f, 2.0, delay=11), polarization),
    )
    sections, far = monitors(f, 1.5, 3)
    sf.solve(semi, (0, 200), sf.Leapfrog(), callbacks=[sections, far, sf.DecayCallback(1e-6)])
    check_sphere(sections, far, direction, polarization)


def half_domain(wall, direction, shapes, equation=sf.MaxwellTM, lower=0.0):
    sides = dict.fromkeys(["x_neg", "x_pos", "y_neg", "y_pos"], sf.PML(1))
    return sf.Semidiscretization(
        sf.TreeMesh((-2, lower), (2, 2), elements=(8, int(4 - 2 * lower))),
        equation([(shape, 3) for shape in shapes]),
        lobatto(6),
        boundary_conditions=sides | ({"y_neg": wall} if wall else {}),
        sources=sf.IncidentWave(direction, PULSE),
    )


@pytest.mark.parametrize(("equation", "wall"), [(sf.MaxwellTM, "pmc"), (sf.MaxwellTE, "pec")])
def test_a_plane_of_symmetry_gives_the_results_of_the_whole(equation, wall):
    block, directions = sf.Box((0, -0.5), (0.5, 0.5)), [(1, 2), (-1, -0.3)]
    whole, half = (
        monitors(0.5, 1),
        [kind(0.5, (-1, 0), (1, 1)) for kind in (sf.ScatteringCallback, sf.FarFieldCallback)],
    )
    sf.solve_harmonic(half_domain(None, "+x", [block], equation, -2.0), 0.5, whole)
    sf.solve_harmonic(half_domain(wall, "+x", [block], equation), 0.5, half)
    assert_allclose(half[0].scattering, whole[0].scattering, rtol=1e-8)
    for name, values in whole[1].at(directions).items():
        assert_allclose(half[1].at(directions)[name], values, rtol=1e-8)


@pytest.mark.parametrize(
    ("equation", "name", "sign"), [(sf.MaxwellTM, "Ez", -1), (sf.MaxwellTE, "Bz", 1)]
)
def test_a_ground_plane_acts_as_an_image_wave_on_an_image_scatterer(equation, name, sign):
    block, point = sf.Box((0, -0.5), (0.5, 0.5)), [(0.7, 0.6)]

    def field(*arguments):
        return sf.solve_harmonic(half_domain(*arguments), 0.5).evaluate(point)[name][0, 0]

    images = [field(None, (1, y), [block], equation, -2.0) for y in (-2, 2)]
    assert field("pec", (1, -2), [block], equation) == pytest.approx(
        images[0] + sign * images[1], rel=1e-8
    )


def test_a_particle_on_a_substrate_obeys_reciprocity():
    """The scattered field at a far point source's place, against that source's own run."""
    shapes, f = [sf.Box((-np.inf, -np.inf), (np.inf, 0)), sf.Box((0, 0), (0.5, 0.5))], 0.5
    sections = sf.ScatteringCallback(f, (-1, -1), (1, 1))
    scattered = sf.solve_harmonic(half_domain(None, (1, -2), shapes, lower=-2.0), f, sections)
    assert abs(sections.absorption[0]) < 1e-3 * sections.scattering[0]
    # Born's integral, with the Green's function from a point source and Fresnel's known field.
    base = half_domain(None, (1, -2), shapes, lower=-2.0)
    source = sf.PointSource((-0.7, 0.8), "Jz", PULSE)
    green = sf.Semidiscretization(
        base.mesh,
        base.equations,
        base.operators,
        boundary_conditions=base.boundary_conditions,
        sources=source,
    )
    nodes, weights = np.polynomial.legendre.leggauss(8)
    x, y = (one.ravel() for one in np.meshgrid(*[(nodes + 1) / 4] * 2))
    kx, ky = np.pi * np.array([1, 2]) / 5**0.5
    below = np.sqrt(3 * np.pi**2 - kx**2)
    known = np.exp(1j * kx * x) * (
        np.exp(-1j * ky * y) + (ky - below) / (ky + below) * np.exp(1j * ky * y)
    )
    response = sf.solve_harmonic(green, f).evaluate(np.column_stack([x, y]))["Ez"][0]
    expected = (-2j * np.pi * known * response) @ np.outer(weights, weights).ravel() / 16
    assert scattered.evaluate([source.position])["Ez"][0, 0] == pytest.approx(expected, rel=1e-4)


def test_bad_input():
    with pytest.raises(ValueError, match="polarization must be transverse"):
        sf.IncidentWave((1, 1, 0), PULSE, "x")
    semi = lit_rod("te", degree=4)
    for kind in (sf.FarFieldCallback, sf.ScatteringCallback):
        with pytest.raises(ValueError, match=r"must enclose every scatterer.* at \("):
            sf.solve_harmonic(semi, 0.5, kind(0.5, (-0.8, -0.8), (0.4, 0.8)))
        with pytest.raises(ValueError, match="must stay out of the layers"):
            sf.solve_harmonic(semi, 0.5, kind(0.5, (-1.2, -0.8), (0.8, 0.8)))
    with pytest.raises(ValueError, match="must enclose every scatterer"):
        sf.solve_harmonic(lit_rod("te_pec", degree=4), 0.5, monitors(0.5, 0.45))
    block = sf.Box((0, -0.5), (0.5, 0.5))
    with pytest.raises(ValueError, match="does not meet its condition 'pec'"):
        half_domain("pec", "+x", [block])
    with pytest.raises(ValueError, match="crosses the wall y_neg"):
        half_domain("pec", (1, 1), [block])
    with pytest.raises(ValueError, match="medium at the open sides is neither"):
        half_domain("pmc", "+x", [sf.Box((0, -0.5), (9, 0.5))])
    with pytest.raises(ValueError, match="keep clear of the open sides and their layers"):
        half_domain("pmc", "+x", [sf.Box((0, -0.5), (1.5, 0.5))])
    early = lit_rod("te", waveform=sf.GaussianPulse(0.5, 1.0, delay=2), degree=4)
    with pytest.warns(sf.SetupWarning, match="reached the scatterers before t = 0"):
        sf.solve(early, (0, 0.01))


def test_an_angle_is_no_direction():
    with pytest.raises(TypeError, match=r"direction must be a vector.*got 30"):
        sf.IncidentWave(30, sf.GaussianPulse(1))
