import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import spsolve
from scipy.special import hankel1

import sbpfdec as sf
from sbpfdec.core import memory

pytestmark = pytest.mark.filterwarnings("error")
PULSE = sf.GaussianPulse(1.0, 0.8)


def lobatto(degree):
    return sf.sbp_operator("lobatto", degree=degree)


def steady(t):
    return 1.0


class Sponge(sf.Term):
    """A memory that drags the pressure, with a field of its own."""

    def fields(self, grid):
        return {"memory": sf.Field("points")}

    def rates(self, u, grid):
        strength = grid.coefficient(lambda x: 3.0 * (x[0] > 0))
        return {"memory": u.p.values * strength - 2 * u.memory, "p": -u.memory}


ROD = sf.Cylinder((0.1, 0.0), 0.3)
SLAB = sf.Box((0.0, -np.inf), (0.5, np.inf))
CASES = {
    "layers_and_poles": lambda: {
        "mesh": sf.TreeMesh((-1, -1), (1, 1), elements=4),
        "equations": sf.MaxwellTE([(ROD, 4)], 1, [(ROD, 0.5)], sf.Lorentz([(SLAB, 1)], 9, 0.3)),
        "operator": lobatto(3),
        "boundary_conditions": {
            "x_neg": sf.PML(0.5, 1e-2, alpha=0.3),
            "x_pos": "pmc",
            "y_neg": sf.PML(0.6, 1e-2),
            "y_pos": "pec",
        },
        "sources": sf.PointSource((-0.3, 0.1), "Jy", steady),
    },
    "hanging_faces_and_a_term": lambda: {
        "mesh": sf.TreeMesh((-1, -1), (1, 1), elements=4, refine=[((0, 0), (0.5, 0.5))]),
        "equations": sf.Acoustics(density=[(SLAB, 2)]),
        "operator": sf.sbp_operator("strand", order=2, points=4),
        "mass": "narrow",
        "boundary_conditions": "absorbing",
        "terms": Sponge(),
        "sources": [sf.PointSource((0.1, 0.4), "fx", steady), sf.PointSource((0, 0), "q", steady)],
    },
    "curved_3d": lambda: {
        "mesh": sf.StructuredMesh(
            lambda r: (r[0] + 0.1 * r[1] ** 2, r[1], r[2] + 0.1 * r[0] * r[1]), 2
        ),
        "equations": sf.Maxwell3D(conductivity=0.3),
        "operator": lobatto(2),
        "boundary_conditions": "pec",
        "sources": sf.PointSource((0.2, 0.1, 0.3), "Mx", steady),
    },
}


@pytest.mark.parametrize("case", CASES)
def test_the_eliminated_system_gives_what_the_whole_matrix_gives(case):
    semi, f = sf.Semidiscretization(**CASES[case]()), 0.21
    rest, load = semi.project(None), semi.project(None)
    semi.rhs(load, rest, 0.0)
    shifted = csc_array(-2j * np.pi * f * eye_array(len(load)) - semi.sparse_matrix())
    state = spsolve(shifted, load.astype(complex))
    points = np.random.default_rng(0).uniform(-0.45, 0.45, (9, semi.mesh.dimension))
    real, imaginary = (semi.evaluate(part.copy(), points) for part in (state.real, state.imag))
    for name, values in sf.solve_harmonic(semi, f).evaluate(points).items():
        assert_allclose(values[0], real[name] + 1j * imaginary[name], rtol=1e-8, atol=1e-10)


def open_square(equations=None, **options):
    return sf.Semidiscretization(
        sf.TreeMesh((-1.5, -1.5), (1.5, 1.5), elements=6),
        equations or sf.MaxwellTM(),
        lobatto(7),
        boundary_conditions=sf.PML(0.5),
        **{"sources": sf.PointSource((0, 0), "Jz", PULSE), **options},
    )


def test_a_line_current_radiates_its_hankel_function():
    f = np.array([0.8, 1.1])
    solution = sf.solve_harmonic(open_square(), f)
    exact = -np.pi * f / 2 * hankel1(0, 2 * np.pi * f * 0.9)
    assert_allclose(solution.evaluate([(0.9, 0)])["Ez"][:, 0], exact, rtol=2e-4)
    later = solution.semi.evaluate(solution.state(1, t=0.3), [(0.9, 0)])["Ez"]
    assert_allclose(later, (exact[1] * np.exp(-2j * np.pi * 1.1 * 0.3)).real, rtol=1e-3)
    assert_allclose(pickle.loads(pickle.dumps(solution))[0], solution[0])


def test_monitors_hold_the_same_as_in_time(tmp_path):
    rod = sf.Box((0.5, -0.5), (1.0, 0.5))
    semi = open_square(sf.MaxwellTM([(rod, 2)], poles=sf.Drude(4, 2.0, [(rod, 1)])))
    f = np.array([0.9, 1.0, 1.2])

    def monitors(**options):
        return [
            sf.FourierCallback(f, points=[(0.7, 0.2), (-0.6, 0.3)], **options),
            sf.FluxCallback(f, (-0.4, -0.4), (0.3, 0.6), **options),
            sf.LDOSCallback(f, **options),
        ]

    timed, harmonic, decay = (
        monitors(),
        monitors(output_directory=tmp_path),
        sf.DecayCallback(1e-12),
    )
    assert sf.solve(semi, (0, 500), callbacks=[*timed, decay]).t < 100
    sf.solve_harmonic(semi, [0.5, *f[::-1]], harmonic)
    spectrum = PULSE.spectrum(f)
    for name in semi.fields:
        scaled = timed[0].fields[name] / spectrum[:, None]
        assert_allclose(scaled, harmonic[0].fields[name], rtol=1e-4)
    assert_allclose(timed[1].flux / abs(spectrum) ** 2, harmonic[1].flux, rtol=1e-4)
    assert_allclose(timed[2].purcell, harmonic[2].purcell, rtol=1e-4)
    assert_allclose(np.load(tmp_path / "flux.npz")["flux"], harmonic[1].flux)


def test_a_second_solve_keeps_the_files_of_the_first(tmp_path):
    for f in (0.9, 1.0):
        sf.solve_harmonic(open_square(), f, sf.LDOSCallback(f, output_directory=tmp_path))
    found = [np.load(path)["frequencies"] for path in tmp_path.rglob("ldos.npz")]
    assert sorted(found) == [0.9, 1.0]


def driven_channel(data):
    return sf.Semidiscretization(
        sf.TreeMesh(0, 1, elements=3),
        sf.Acoustics(),
        lobatto(8),
        boundary_conditions={"x_neg": sf.Prescribed("p", data), "x_pos": "absorbing"},
    )


def test_boundary_data_must_oscillate_at_the_frequency():
    semi = driven_channel(lambda x, t: {"p": np.sin(2 * np.pi * t)})
    pressure = sf.solve_harmonic(semi, 1.0).evaluate([0.0, 0.4])["p"][0]
    assert_allclose(pressure, 1j * np.exp(2j * np.pi * np.array([0, 0.4])), atol=1e-6)
    with pytest.raises(ValueError, match=r"oscillate steadily at the frequency 0.7"):
        sf.solve_harmonic(semi, 0.7)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([1.0, 0.0],), ValueError, "frequencies must be one positive number or a list"),
        ((1.0, [sf.EnergyCallback()]), TypeError, "must be monitors of frequencies"),
        ((1.0, sf.LDOSCallback([1.0, 1.1])), ValueError, "among those of solve_harmonic, but 1.1"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        sf.solve_harmonic(open_square(), *arguments)


def test_there_must_be_a_source():
    with pytest.raises(ValueError, match="has no sources"):
        sf.solve_harmonic(open_square(sources=()), 1.0)


def test_a_frequency_that_the_mesh_cannot_resolve_warns():
    with pytest.warns(sf.SetupWarning, match="nodes per wavelength"):
        sf.solve_harmonic(open_square(), 6.0)


def test_what_will_not_fit_is_refused_before_anything_is_assembled(monkeypatch):
    semi = sf.Semidiscretization(
        sf.TreeMesh((0, 0, 0), (1, 1, 1), elements=12),
        sf.Maxwell3D(conductivity=1),
        lobatto(4),
        boundary_conditions="pec",
        sources=sf.PointSource((0.5, 0.5, 0.5), "Jz", PULSE),
    )
    monkeypatch.setattr(memory, "available", lambda processes=1: (2**31, "this test"))
    with pytest.raises(ValueError, match=r"factorisation .* GiB.* run in time"):
        sf.solve_harmonic(semi, 1.0)
    with pytest.raises(ValueError, match=r"factorisation .* resonances"):
        sf.eigenmodes(semi, 1, near=4.0)


def test_a_layer_in_the_near_field_warns():
    semi = sf.Semidiscretization(
        sf.TreeMesh((-2, -2), (2, 2), 4),
        sf.MaxwellTM(),
        sf.sbp_operator("lobatto", degree=5),
        boundary_conditions=sf.PML(1),
        sources=sf.PointSource((0.1, 0.2), "Jz", sf.GaussianPulse(0.1)),
    )
    with pytest.warns(sf.SetupWarning, match=r"frequency 0\.02.*only 0\.02 wavelengths thick"):
        sf.solve_harmonic(semi, [0.02, 0.3])
