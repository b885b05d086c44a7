"""No result, and no cost, may depend on the unit of length."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

pytestmark = pytest.mark.filterwarnings("error::sbpfdec.SetupWarning")
LOBATTO = sf.sbp_operator("lobatto", degree=5)


def open_square(s, equation, sources=(), **options):
    mesh = sf.fitted_mesh((-2 * s, -2 * s), (2 * s, 2 * s), equation, size=s, frame=s)
    return sf.Semidiscretization(
        mesh, equation, LOBATTO, boundary_conditions=sf.PML(s), sources=sources, **options
    )


def rod(s):
    disc = sf.Cylinder((0, 0), 0.4 * s)
    return sf.MaxwellTM([(disc, 3)], poles=[sf.Lorentz([(disc, 0.5)], 6 / s, 2 / s)])


def scattering_in_time(s):
    semi = open_square(s, rod(s), sf.IncidentWave((1, 1), sf.GaussianPulse(0.5 / s, s)))
    box = (-0.8 * s, -0.8 * s), (0.8 * s, 0.8 * s)
    sections, far = sf.ScatteringCallback(0.5 / s, *box), sf.FarFieldCallback(0.5 / s, *box)
    sf.solve(semi, (0, 200 * s), "leapfrog", callbacks=[sections, far, sf.DecayCallback()])
    return np.hstack([sections.absorption, far.cross_section([(1, 0)])[0]]) / s


def film(s):
    layers = [(sf.Box((-np.inf,) * 2, (0, np.inf)), 2), (sf.Box((0, -np.inf), (s / 9, np.inf)), 4)]
    equation, orders = sf.MaxwellTE(layers), sf.DiffractionCallback(0.5 / s)
    mesh = sf.fitted_mesh((-3 * s, 0), (3 * s, s), equation, s, periodic=(False, True), frame=s)
    wave = sf.IncidentWave((1, 0.3), sf.GaussianPulse(0.5 / s))
    semi = sf.Semidiscretization(
        mesh, equation, LOBATTO, boundary_conditions=sf.PML(s), sources=wave
    )
    sf.solve_harmonic(semi, 0.5 / s, orders)
    return orders.reflectance


def purcell_factor(s):
    source = sf.PointSource((0.8 * s, 0.1 * s), "Jz", sf.GaussianPulse(0.5 / s))
    ldos = sf.LDOSCallback(0.5 / s)
    sf.solve_harmonic(open_square(s, rod(s), source), 0.5 / s, ldos)
    return ldos.purcell


def leaky_mode(s):
    equation = sf.MaxwellTM([(sf.Cylinder((0, 0), 0.5 * s), 9)])
    return sf.eigenmodes(open_square(s, equation), 1, near=3.3 / s).omega * s


def bands(s):
    shapes = [(sf.Cylinder((0.4 * s, 0), 0.25 * s), 9), (sf.Cylinder((0.2 * s, s / 6), s / 5), 2)]
    equation = sf.MaxwellTE(shapes)
    mesh = sf.fitted_mesh((-s / 2, -s / 2), (s / 2, s / 2), equation, s, periodic=True)
    semi = sf.Semidiscretization(mesh, equation, LOBATTO)
    return sf.band_structure(semi, "GX", 2, steps=1).f * s


def notched_guide(s, method):
    guide = sf.Box((-np.inf, -0.25 * s), (np.inf, 0.25 * s))
    equation = sf.MaxwellTM([(guide, 6), (sf.Box((-s / 9, -s), (s / 9, s)), 2)])
    mesh = sf.fitted_mesh((-3 * s, -3 * s), (3 * s, 3 * s), equation, 1.2 * s, frame=s)
    semi = sf.Semidiscretization(mesh, equation, LOBATTO, boundary_conditions=sf.PML(s))
    ports = [sf.Port((x, -2 * s), (x, 2 * s), way) for x, way in ((-s, "+x"), (s, "-x"))]
    return sf.s_parameters(semi, ports, [0.5 / s, 0.55 / s], method=method).s


def guide_by_harmonics(s):
    return notched_guide(s, "harmonic")


def guide_by_pulses(s):
    return notched_guide(s, "pulses")


def adapted_shock(s):
    def tube(x, t):
        return {"rho": np.where(x[0] < 0, 1, 0.125), "p": np.where(x[0] < 0, 1, 0.1)}

    semi = sf.Semidiscretization(
        sf.TreeMesh(-s, s, refinement_level=3),
        sf.Euler(),
        sf.sbp_operator("lobatto", degree=3),
        tube,
        boundary_conditions="slip",
        shock_capturing=True,
    )
    amr = sf.AMRCallback(base_level=3, max_level=5, max_threshold=0.02)
    end = sf.solve(semi, (0, 0.3 * s), callbacks=amr)
    return end.semi.evaluate(end.u, np.linspace(-0.9, 0.9, 8) * s)["rho"]


@functools.cache
def in_plain_units(problem):
    return problem(1.0)


@pytest.mark.parametrize("unit", [2.0**-27, 2.0**14])
@pytest.mark.parametrize(
    "problem",
    [
        scattering_in_time,
        film,
        purcell_factor,
        leaky_mode,
        bands,
        guide_by_harmonics,
        guide_by_pulses,
        adapted_shock,
    ],
)
def test_a_scaled_problem_has_the_same_answer(problem, unit):
    assert_allclose(problem(unit), in_plain_units(problem), rtol=1e-5, atol=1e-7)


def test_the_size_of_elements_is_that_in_the_fastest_medium():
    def mesh(c):
        equation = sf.Acoustics(sound_speed=sf.Shapes(c, [(sf.Cylinder((0, 0), 0.5), c / 2)]))
        return sf.fitted_mesh((-2, -2), (2, 2), equation, size=0.5)

    assert_allclose(mesh(1500).element_lower, mesh(1).element_lower)
