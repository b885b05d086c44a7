import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

pytestmark = pytest.mark.filterwarnings("error")
LOBATTO = sf.sbp_operator("lobatto", degree=7)


def plane_wave(equations, k):
    """The travelling wave exp(i k·x − i |k| t) of each equation."""
    k3 = np.append(k, [0, 0])[:3]
    n = k3 / np.linalg.norm(k3)
    electric = (
        np.cross((0, 0, 1), n) if isinstance(equations, sf.MaxwellTE) else np.array([0, 0, 1])
    )
    if isinstance(equations, sf.Maxwell3D):
        electric = np.cross((1, 2, 3), n)
    vectors = {"E": electric, "B": np.cross(n, electric), "v": n}
    sizes = {name + axis: v[i] for name, v in vectors.items() for i, axis in enumerate("xyz")}

    def on(fields):
        def exact(x, t):
            phase = np.exp(
                1j * (sum(a * b for a, b in zip(k, x, strict=True)) - np.linalg.norm(k) * t)
            )
            return {name: sizes.get(name, 1) * phase for name in fields}

        return exact

    return on


def cell(dimension, elements=2):
    return sf.TreeMesh([0] * dimension, [1, 1.2, 0.8][:dimension], elements, periodic=True)


def sheared():
    return sf.StructuredMesh(
        lambda r: (r[0] + 0.4 * r[1], r[1] + 0.05 * np.sin(np.pi * r[0])), 3, periodic=True
    )


@pytest.mark.parametrize(
    ("equations", "mesh", "integrator"),
    [
        (sf.Maxwell1D(), lambda: cell(1), sf.CrankNicolson()),
        (sf.MaxwellTE(), lambda: cell(2), sf.Leapfrog()),
        (sf.MaxwellTE(), lambda: cell(2), sf.GaussLegendre(4)),
        (sf.MaxwellTM(), sheared, sf.CarpenterKennedy2N54()),
        (sf.Acoustics(), lambda: cell(2), sf.Chebyshev()),
        (sf.Maxwell3D(), lambda: cell(3, (1, 2, 1)), sf.SSPRK33()),
    ],
)
def test_a_plane_wave_crosses_the_cell(equations, mesh, integrator):
    mesh = mesh()
    k = np.array([1.3, -2.1, 0.7][: mesh.dimension])
    semi = sf.Semidiscretization(mesh, equations, LOBATTO, bloch=k)
    exact = plane_wave(equations, k)(semi.fields)
    start = semi.project(exact)
    end = sf.solve(semi, (0, 0.5), integrator, u0=start, dt=0.004).u
    assert max(semi.errors(end, exact, 0.5).values()) < 1e-4
    assert semi.energy(end) == pytest.approx(semi.energy(start), rel=1e-4)
    assert semi.divergence(end) < 1e-9
    corners = np.array([mesh.map_points(np.array([0]), [np.zeros(1)] * len(k))]).reshape(1, -1)
    points = np.vstack([corners, corners + mesh.periods.sum(axis=0)])
    for name, values in semi.evaluate(end, points).items():
        assert_allclose(values, exact(points.T, 0.5)[name], atol=1e-4)


def strip(sources, bloch=(0, 2.0), equations=None):
    return sf.Semidiscretization(
        sf.TreeMesh((-2, 0), (2, 1), elements=(8, 2), periodic=(False, True)),
        equations or sf.MaxwellTM(),
        LOBATTO,
        boundary_conditions=sf.PML(1, 1e-9),
        sources=sources,
        bloch=bloch,
    )


PULSE = sf.GaussianPulse(0.8, 2.0)


def phased(x):
    return np.exp(2j * x[1])


def test_a_phased_sheet_radiates_an_oblique_wave_in_time_and_after_a_restart():
    semi, f = strip(sf.SheetSource((0, 0), (0, 1), "Jz", PULSE, phased)), 0.8
    points = np.array([(0.7, 0.3), (-0.2, 1.0)])
    kx = np.sqrt((2 * np.pi * f) ** 2 - 4)
    exact = -np.pi * f / kx * np.exp(1j * kx * abs(points[:, 0]) + 2j * points[:, 1])
    assert_allclose(sf.solve_harmonic(semi, f).evaluate(points)["Ez"][0], exact, rtol=1e-5)

    def monitors():
        return sf.FourierCallback(f, points=points), sf.TimeSeriesCallback(points, "Ez", 10)

    (whole, series), (resumed, _) = monitors(), monitors()
    end = sf.solve(semi, (0, 45), callbacks=[whole, series])
    assert_allclose(whole.fields["Ez"][0] / PULSE.spectrum(f), exact, rtol=1e-4)
    last = series.history["Ez_0"][-1] + 1j * series.history["Ez_imag_0"][-1]
    assert last == pytest.approx(semi.evaluate(end.u, points)["Ez"][0])
    stop = sf.Callback(lambda run: run.steps >= 500, interval=500)
    with pytest.warns(sf.SetupWarning, match="incomplete"):
        sf.solve(semi, (0, 45), callbacks=[resumed, stop, sf.SaveRestartCallback(interval=500)])
    sf.solve(pickle.loads(pickle.dumps(semi)), (0, 45), callbacks=[resumed], restart="out")
    assert_allclose(resumed.fields["Ez"], whole.fields["Ez"], rtol=1e-12)


@pytest.mark.parametrize(
    "source",
    [
        lambda y: sf.PointSource((0.1, y), "Mz", PULSE),
        lambda y: sf.SheetSource((-0.4, y), (0.3, y), "Jx", PULSE),
    ],
)
def test_a_source_on_the_periodic_side_is_as_good_as_one_inside(source):
    def field(y, shift):
        solution = sf.solve_harmonic(strip(source(y), equations=sf.MaxwellTE()), 0.8)
        return solution.evaluate([(0.8, y + shift)])["Bz"][0, 0]

    assert field(0.0, 0.3) == pytest.approx(field(0.5, 0.3), rel=1e-9)
    assert field(1.0, -0.3) == pytest.approx(field(0.5, -0.3), rel=1e-9)


def test_a_distributed_source_may_be_complex():
    source = sf.DistributedSource({"Jz": lambda x: phased(x) * np.exp(-16 * x[0] ** 2)}, PULSE)
    kx = np.sqrt((1.6 * np.pi) ** 2 - 4)
    sheet = np.sqrt(np.pi) / 4 * np.exp(-(kx**2) / 64)
    field = sf.solve_harmonic(strip(source), 0.8).evaluate([(1.0, 0.4)])["Ez"][0, 0]
    assert field == pytest.approx(-0.8 * np.pi / kx * sheet * np.exp(1j * kx + 0.8j), rel=1e-5)


def test_modes_are_complex_and_evolve_as_they_claim():
    k = np.array([1.0, 0.5])
    semi = sf.Semidiscretization(cell(2), sf.MaxwellTE(), LOBATTO, bloch=k)
    modes = sf.eigenmodes(semi, 2)
    second = np.hypot(1, 0.5 - 2 * np.pi / 1.2)
    assert_allclose(modes.omega, [np.hypot(*k), second], rtol=1e-7)
    assert_allclose(sf.eigenmodes(semi, 1, near=4.8).omega, second, rtol=1e-7)
    end = sf.solve(semi, (0, 0.3), sf.Chebyshev(), u0=modes[1])
    assert_allclose(end.u, modes.state(1, 0.3), atol=1e-8)
    lossy = sf.Semidiscretization(cell(2), sf.MaxwellTM(conductivity=0.2), LOBATTO, bloch=k)
    assert_allclose(sf.eigenmodes(lossy, 1, near=1).omega, np.sqrt(1.25 - 0.01) - 0.1j)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bloch": (1.0, 0.0)}, r"bloch must lie along periodic sides.*not periodic in x"),
        ({"bloch": (1.0,)}, "bloch must have 2 component"),
        ({"sources": sf.PlaneWave(0, "+x", PULSE)}, "use an IncidentWave"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        strip(**{"sources": (), **options})


def test_two_ranks_give_the_serial_result(mpiexec, tmp_path):
    script = tmp_path / "run.py"
    script.write_text(
        """
import sbpfdec as sf
mesh = sf.TreeMesh((-2, 0), (2, 1), elements=(8, 4), periodic=(False, True))
media = sf.MaxwellTE([(sf.Box((0, 0), (0.5, 0.5)), 3), (sf.Box((0.5, -9), (9, 9), wrap=False), 2)])
semi = sf.Semidiscretization(
    mesh, media, sf.sbp_operator("lobatto", degree=4), boundary_conditions=sf.PML(1),
    sources=sf.IncidentWave((2, 1), sf.GaussianPulse(0.6, 2.0)), bloch=(0, 1.7),
)
orders = sf.DiffractionCallback(0.6)
sf.solve(semi, (0, 40), callbacks=[orders])
if sf.is_root():
    print(orders.reflectance[0])
"""
    )
    serial, parallel = (float(mpiexec(ranks, script).stdout) for ranks in (0, 2))
    assert parallel == pytest.approx(serial, rel=1e-6)
    assert 0.001 < serial < 0.5
