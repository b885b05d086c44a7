"""SBP-FDEC on warped and unstructured meshes, against closed forms and against trees."""

import itertools
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import hankel1

import sbpfdec as sf
from sbpfdec.meshes import StructuredMesh
from sbpfdec.meshes.curved.curved_mesh import CurvedMesh
from sbpfdec.meshes.curved.elements import Elements
from sbpfdec.meshes.shapes.region import Region
from sbpfdec.operators.sampling.samples import in_box

WALLS = {"maxwell_te": "pec", "maxwell_tm": "pec", "maxwell_3d": "pec", "acoustics": "wall"}
CASES = [
    ("maxwell_te", 2),
    ("maxwell_tm", 2),
    ("acoustics", 2),
    ("acoustics", 3),
    ("maxwell_3d", 3),
]


def lobatto(degree):
    return sf.sbp_operator("lobatto", degree=degree)


def warp(r):
    bump = 0.06 * np.prod(np.broadcast_arrays(*(np.sin(np.pi * a) for a in r)), axis=0)
    return tuple(a + (1 + k / 2) * bump for k, a in enumerate(r))


def warped(d, level=0, periodic=False):
    return StructuredMesh(warp, [2 << level] * d, periodic)


def shell(d, level=0):
    """[-1, 1]^d as a box in 2d slanted elements: faces are turned, and three meet at an edge."""
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=d)))
    inner = np.arange(2**d).reshape([2] * d)
    faces = [inner.take(end, axis) for axis in range(d) for end in (0, 1)]
    vertices = np.array([inner, *(np.stack([face, face + 2**d]) for face in faces)])
    elements = Elements.straight(np.vstack([0.4 * corners + 0.05, corners]), vertices)
    return CurvedMesh(elements, regions={"core": np.array([0])}, refinements=level)


def tree(d, level=0):
    return sf.TreeMesh([-1] * d, [1] * d, 2 << level)


def largest_error(semi, exact="standing_wave", span=(0.3, 0.5)):
    errors = semi.errors(sf.solve(semi, span, cfl=0.3).u, exact, span[1])
    return max(value for name, value in errors.items() if name.startswith("l2"))


def rate(semi, u):
    du = np.empty_like(u)
    semi.rhs(du, u, 0.0)
    return du


@pytest.mark.parametrize("make", [warped, shell])
@pytest.mark.parametrize(("name", "d"), CASES)
def test_convergence_is_within_one_order_of_the_straight_mesh(name, d, make):
    def order(make):
        coarse, fine = (
            largest_error(
                sf.Semidiscretization(
                    make(d, level),
                    sf.equation(name),
                    lobatto(4 if d == 2 else 3),
                    "standing_wave",
                    boundary_conditions=WALLS[name],
                )
            )
            for level in (1, 2)
        )
        return np.log2(coarse / fine)

    assert order(make) > order(tree) - 1 > 1.5


@pytest.mark.parametrize("make", [warped, shell])
@pytest.mark.parametrize(("name", "d"), CASES)
@pytest.mark.parametrize("mass", ["collocated", "narrow"])
def test_divergence_and_energy_are_kept(name, d, make, mass):
    operator = lobatto(3) if mass == "collocated" else sf.sbp_operator("strand", order=2, points=4)
    materials = {"density" if name == "acoustics" else "epsilon": lambda x: 2 + x[0] * x[1]}
    walls = {"maxwell_te": "pmc", "maxwell_3d": "pmc", "acoustics": "pressure_release"}
    semi = sf.Semidiscretization(
        make(d),
        sf.equation(name, **materials),
        operator,
        boundary_conditions=walls.get(name, "pec"),
        mass=mass,
    )
    noise = semi.scheme.system.noise()
    u = rate(semi, noise)
    assert_allclose(u, semi.sparse_matrix() @ noise, rtol=0, atol=1e-12 * abs(u).max())
    end = sf.solve(semi, (0, 0.5), sf.CrankNicolson(), dt=0.05, u0=u).u
    assert abs(end - u).max() > 0.1 * abs(u).max()
    assert semi.energy(end) == pytest.approx(semi.energy(u), rel=1e-13)
    assert semi.divergence(end) < 1e-13 * semi.divergence(abs(u).max() * noise)


@pytest.mark.parametrize("d", [2, 3])
def test_the_complex_is_exact_and_its_masses_integrate(d):
    spaces = sf.DeRhamComplex(shell(d), lobatto(4))
    assert spaces.betti_numbers() == (1, *[0] * d)
    f = spaces.project("H1", lambda x: np.sin(x[0]) * x[1])
    gradient = spaces.project("Hcurl", lambda x: [np.cos(x[0]) * x[1], np.sin(x[0]), 0][:d])
    assert_allclose(spaces.grad @ f, gradient, atol=1e-14)
    v = spaces.project("Hdiv", lambda x: x)
    assert_allclose(spaces.div @ v, spaces.project("L2", lambda x: d + 0 * x[0]), atol=1e-14)
    assert v @ (spaces.mass("Hdiv") @ v) == pytest.approx(2**d * d / 3, rel=1e-6)
    assert_allclose(spaces.evaluate("Hdiv", v, [[0.7, -0.2, 0.1][:d]])[:, 0], [0.7, -0.2, 0.1][:d])
    q = np.random.default_rng(0).normal(size=spaces.size("L2"))
    by_parts = -(spaces.weak_grad @ q) @ (spaces.mass("Hdiv") @ v)
    assert by_parts == pytest.approx(q @ (spaces.mass("L2") @ (spaces.div @ v)), rel=1e-10)
    assert (
        spaces.size("H1")
        == sf.Semidiscretization(
            shell(d), sf.Acoustics(), lobatto(4), boundary_conditions="wall"
        ).n_nodes
    )


class MixedAcoustics(sf.Equation):
    """Sound with the velocity in H(div), so that a weak derivative advances a vector."""

    boundaries = {"wall": ("v",)}

    def fields(self, grid):
        return {"p": sf.Field("L2"), "v": sf.Field("Hdiv")}

    def rhs(self, u, grid):
        return {"p": -sf.div(u.v), "v": -sf.weak_grad(u.p)}


@pytest.mark.parametrize("make", [warped, shell])
def test_a_users_weakly_advanced_vector(make):
    exact = sf.Acoustics.solutions["standing_wave"]
    semis = [
        sf.Semidiscretization(
            make(2, k), MixedAcoustics(), lobatto(5), exact, boundary_conditions="wall"
        )
        for k in (1, 2)
    ]
    coarse, fine = (largest_error(semi, exact) for semi in semis)
    assert fine < min(1e-4, coarse / 14)
    u = semis[0].project(exact, 0.3)
    end = sf.solve(semis[0], (0, 1), sf.CrankNicolson(), dt=0.1, u0=u).u
    assert semis[0].energy(end) == pytest.approx(semis[0].energy(u), rel=1e-13)


def oblique_wave(x, t):
    k, e = np.array([[1.0, 1.2, 0.8], [1.2, -1.0, 0.0]])
    phase = np.cos(sum(a * b for a, b in zip(k, x, strict=True)) - np.linalg.norm(k) * t)
    b = np.cross(k, e) / np.linalg.norm(k)
    return {f + a: v[i] * phase for f, v in (("E", e), ("B", b)) for i, a in enumerate("xyz")}


def oblique_te(x, t):
    phase = np.cos(1.2 * x[0] + 1.6 * x[1] - 2 * t)
    return {"Ex": -0.8 * phase, "Ey": 0.6 * phase, "Bz": phase}


@pytest.mark.parametrize("field", ["E", "H"])
@pytest.mark.parametrize(
    ("name", "d", "exact"), [("maxwell_te", 2, oblique_te), ("maxwell_3d", 3, oblique_wave)]
)
def test_prescribed_sides(name, d, exact, field):
    def bent(r):
        return (r[0] + 0.1 * r[1] ** 2, r[1] + 0.2 * r[0], *(a + 0.1 * r[0] * r[1] for a in r[2:]))

    for mesh in shell(d), StructuredMesh(bent, [2] * d):
        semi = sf.Semidiscretization(
            mesh,
            sf.equation(name),
            lobatto(7),
            exact,
            boundary_conditions=sf.Prescribed(field, exact),
        )
        assert largest_error(semi, exact, (0, 0.3)) < 3e-4


@pytest.mark.parametrize(("name", "d"), [("maxwell_te", 2), ("maxwell_3d", 3)])
def test_a_slanted_absorbing_side_lets_a_pulse_out(name, d):
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(d, d)))[0]
    turn[:, -1] *= np.linalg.det(turn)
    along, e = (np.append(turn[:, k], [0] * (3 - d)) for k in (0, 1))

    def pulse(x, t):
        f = np.exp(-16 * (sum(a * b for a, b in zip(along, x, strict=False)) - t) ** 2)
        b = np.cross(along, e)
        fields = {n + a: v[i] * f for n, v in (("E", e), ("B", b)) for i, a in enumerate("xyz")}
        return fields if d == 3 else {n: fields[n] for n in ("Ex", "Ey", "Bz")}

    mesh = StructuredMesh(
        lambda r: tuple(
            sum(turn[i, k] * r[k] * (1 if k == 0 else 0.2) for k in range(d)) for i in range(d)
        ),
        [5, 1, 1][:d],
        [False, True, True][:d],
    )
    operators = [lobatto(7), *[lobatto(1)] * (d - 1)]
    semi = sf.Semidiscretization(
        mesh, sf.equation(name), operators, pulse, boundary_conditions="absorbing"
    )
    start = semi.energy(semi.project(pulse))
    assert semi.energy(sf.solve(semi, (0, 2.2)).u) < 1e-8 * start


@pytest.mark.parametrize("component", ["Mz", "Jy"])
def test_a_dipole_radiates_into_layers_of_curved_elements(component):
    def wide(r):
        return tuple(2 * a for a in warp(r))

    pulse, f, centre = sf.GaussianPulse(1.0, 0.5), 1.0, np.array([0.13, -0.21])
    semi = sf.Semidiscretization(
        StructuredMesh(wide, [10, 10]),
        sf.MaxwellTE(),
        lobatto(6),
        boundary_conditions=sf.PML(0.8),
        sources=sf.PointSource(centre, component, pulse),
    )
    probe = sf.FourierCallback(f, points=[np.add(centre, (0.8, 0))], fields="Bz")
    box = sf.FluxCallback(f, (-0.83, -1.03), (1.07, 0.9))
    end = sf.solve(semi, (0, 12), callbacks=[probe, box])
    k, g = 2 * np.pi * f, abs(pulse.spectrum(f))
    power = k / (8 if component == "Jy" else 4)
    assert box.flux[0] == pytest.approx(power * g**2, rel=2e-3)
    field = k / 4 * abs(hankel1(int(component == "Jy"), 0.8 * k))
    assert abs(probe.fields["Bz"][0, 0]) == pytest.approx(field * g, rel=1e-2)
    assert semi.divergence(end.u) < 1e-9


def test_a_current_in_3d_does_the_work_that_the_field_says():
    """J is the representer of E at a point, so a short kick of it changes the energy by J · E."""
    point, kick = (0.63, 0.2, -0.31), sf.ContinuousWave(0, ramp=0)
    semi = sf.Semidiscretization(
        shell(3),
        sf.Maxwell3D(),
        lobatto(7),
        boundary_conditions="pec",
        sources=sf.PointSource(point, "Jy", kick),
    )
    u = semi.project("standing_wave", 0.1)
    du = 1e-4 * rate(semi, u)
    power = (semi.energy(u + du) - semi.energy(u - du)) / 2e-4
    assert power == pytest.approx(
        -sf.Maxwell3D.solutions["standing_wave"](point, 0.1)["Ey"], rel=1e-2
    )


def test_a_region_holds_a_material():
    def energy(epsilon):
        semi = sf.Semidiscretization(
            shell(2), sf.MaxwellTM(epsilon), lobatto(3), boundary_conditions="pmc"
        )
        return semi.energy(semi.project(lambda x, t: {"Ez": 1}))

    expected = (4 + 2 * 0.8**2) / 2
    assert energy([(Region("core"), 3)]) == pytest.approx(expected)
    assert energy([(sf.Box((-0.35, -0.35), (0.45, 0.45)), 3)]) == pytest.approx(expected)


def test_turned_elements_need_matching_operators():
    with pytest.raises(ValueError, match=r"operator must be the same.*turned"):
        sf.Semidiscretization(
            shell(2), sf.MaxwellTE(), [lobatto(3), lobatto(4)], boundary_conditions="pec"
        )


def test_a_surface_that_cuts_curved_elements_warns():
    rod, other = sf.Cylinder((0, 0), 0.5), sf.Cylinder((0.1, 0.2), 0.3)
    mesh = sf.fitted_mesh((-1, -1), (1, 1), [rod], size=1)
    with pytest.warns(sf.SetupWarning, match=r"epsilon.*cuts \d+ curved elements.*fitted_mesh"):
        sf.Semidiscretization(
            mesh, sf.MaxwellTM([(rod, 2), (other, 4)]), lobatto(2), boundary_conditions="pec"
        )


def test_a_vector_layer_needs_boxes():
    with pytest.raises(ValueError, match=r"PML.*boxes.*Absorber"):
        sf.Semidiscretization(
            warped(3), sf.Maxwell3D(), lobatto(2), boundary_conditions=sf.PML(0.4)
        )


@pytest.mark.parametrize(
    ("operator", "mass"),
    [(lobatto(6), "collocated"), (sf.sbp_operator("strand", order=6, points=17), "narrow")],
)
def test_a_layer_across_extruded_elements_absorbs_a_guided_wave(operator, mass):
    def guide(r):
        return (*warp(r[:2]), 3 * r[2])

    def mode(x):
        return np.cos(np.pi * x[1] / 2) + 0 * x[0]

    pulse, walls = (
        sf.GaussianPulse(0.6, 2),
        dict.fromkeys(["x_neg", "x_pos", "y_neg", "y_pos"], "pec"),
    )
    semi = sf.Semidiscretization(
        StructuredMesh(guide, (2, 2, 8)),
        sf.Maxwell3D(),
        [lobatto(7), lobatto(7), operator],
        boundary_conditions=walls | dict.fromkeys(["z_neg", "z_pos"], sf.PML(1.5)),
        sources=sf.SheetSource((-1, -1, -1.5), (1, 1, -1.5), "Jx", pulse, mode),
        mass=mass,
    )
    probes = sf.FourierCallback(0.6, points=[(0.3, 0, z) for z in (0.2, 0.6, 1.0)], fields="Ex")
    end = sf.solve(semi, (0, 40), callbacks=probes)
    amplitude = abs(pulse.spectrum(0.6)) / 2 / np.sqrt(1 - (0.25 / 0.6) ** 2)
    assert_allclose(abs(probes.fields["Ex"][0]), amplitude, rtol=3e-3)
    assert semi.divergence(end.u) < 1e-10


@pytest.mark.parametrize(
    ("lower", "upper", "area"),
    [
        ((0.2, -1, 0), (0.2, 0.9, 0), 0.8),
        ((-0.9, -0.8, 0.2), (0.8, 1, 0.2), 0.64),
        ((-1, -1, 1), (1, 1, 1), 0),
    ],
)
def test_quadrature_on_lines_and_planes_resolves_the_faces(lower, upper, area):
    mesh = shell(3)
    layout = sf.Semidiscretization(
        mesh, sf.Acoustics(), lobatto(7), boundary_conditions="wall"
    ).scheme.layout
    samples = in_box(layout, "box", np.array(lower, float), np.array(upper, float))
    exact = np.prod(
        [np.exp(b) - np.exp(a) if b > a else np.exp(a) for a, b in zip(lower, upper, strict=True)]
    )
    assert samples.weights @ np.exp(samples.points.sum(axis=1)) == pytest.approx(exact, rel=1e-10)
    in_core = np.isin(samples.elements, mesh.regions["core"])
    assert samples.weights @ in_core == pytest.approx(area, abs=1e-7)


def driven_run(d):
    semi = sf.Semidiscretization(
        shell(d, 1),
        (sf.MaxwellTE if d == 2 else sf.Maxwell3D)(poles=sf.Drude(2, 0.1, [(Region("core"), 1)])),
        lobatto(3),
        boundary_conditions="absorbing",
        sources=sf.PointSource([0.45] * d, "Jx", sf.ContinuousWave(0.3, ramp=0.2)),
    )
    return semi, np.random.default_rng(0).uniform(-1, 1, (9, d))


@pytest.mark.parametrize("d", [2, 3])
def test_copies_restarts_and_ranks_agree(d, mpiexec):
    semi, points = driven_run(d)
    saver = sf.SaveRestartCallback(interval=10)
    whole = sf.solve(semi, (0, 0.4), dt=0.02, callbacks=saver)
    twin = pickle.loads(pickle.dumps(semi))
    assert_array_equal(sf.solve(twin, (0, 0.4), restart="out/restart_000000010.h5").u, whole.u)
    done = mpiexec(3, __file__, d)
    assert done.returncode == 0, done.stderr
    expected = np.array(list(semi.evaluate(whole.u, points).values()))
    assert_allclose(np.load("ranks.npy"), expected, rtol=0, atol=1e-12 * abs(expected).max())


if __name__ == "__main__":
    semi, points = driven_run(int(sys.argv[1]))
    fields = semi.evaluate(sf.solve(semi, (0, 0.4), dt=0.02).u, points)
    if sf.is_root():
        np.save("ranks.npy", np.array(list(fields.values())))


def test_initial_fields_see_a_region():
    def energy(epsilon):
        semi = sf.Semidiscretization(
            shell(2), sf.MaxwellTE(epsilon), lobatto(6), boundary_conditions="pec"
        )
        return semi.energy(
            semi.project(
                lambda x, t: {
                    "Ex": np.maximum(0.04 - x[0] ** 2, 0) * np.maximum(0.04 - x[1] ** 2, 0)
                }
            )
        )

    assert energy([(Region("core"), 3)]) == pytest.approx(3 * energy(1))
