import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

pytestmark = pytest.mark.filterwarnings("error")
PULSE = sf.GaussianPulse(1.0, 2.0)
GLASS = sf.Box((0, -np.inf), (np.inf, np.inf))
BREWSTER = np.degrees(np.arctan(1.5))


def lobatto(degree):
    return sf.sbp_operator("lobatto", degree=degree)


def fresnel(degrees, is_te, epsilon=2.25, thickness=None):
    """The reflected amplitude of a half space, or of a slab at f = 1."""
    outer, inner = (
        np.cos(np.radians(degrees)),
        np.sqrt(epsilon - np.sin(np.radians(degrees)) ** 2 + 0j),
    )
    r = (outer - inner / epsilon**is_te) / (outer + inner / epsilon**is_te)
    trip = 0 if thickness is None else np.exp(4j * np.pi * inner * thickness)
    return r * (1 - trip) / (1 - r * r * trip)


def strip(equations, sources, reflection, **options):
    return sf.Semidiscretization(
        sf.TreeMesh((-3, 0), (3, 0.1), elements=(24, 1), periodic=(False, True)),
        equations,
        [lobatto(9), lobatto(5)],
        boundary_conditions=sf.PML(2, reflection),
        sources=sources,
        **options,
    )


@pytest.mark.parametrize("is_te", [False, True])
@pytest.mark.parametrize("degrees", [0, 30, BREWSTER, 70, 80])
def test_fresnel_reflectance(degrees, is_te):
    equation, angle = (sf.MaxwellTE if is_te else sf.MaxwellTM), np.radians(degrees)
    reflection, expected = 1e-7 ** (1 / np.cos(angle)), abs(fresnel(degrees, is_te)) ** 2
    # Computed, from a sheet of current whose own flux is known.
    ky, component = 2 * np.pi * np.sin(angle), "Mz" if is_te else "Jz"
    sheet = sf.SheetSource(
        (-0.5, 0), (-0.5, 0.1), component, PULSE, lambda x: np.exp(1j * ky * x[1])
    )
    beyond = sf.FluxCallback(1.0, (0.5, 0), (0.5, 0.1))
    sf.solve_harmonic(
        strip(equation([(GLASS, 2.25)]), sheet, reflection, bloch=(0, ky)), 1.0, beyond
    )
    assert 1 - beyond.flux[0] * 40 * np.cos(angle) == pytest.approx(expected, abs=1e-5)
    # As the background of an incident wave, and as a slab that scatters it.
    wave, orders = (
        sf.IncidentWave((np.cos(angle), np.sin(angle)), PULSE),
        sf.DiffractionCallback(1.0),
    )
    for thickness in (None, 0.5):
        glass = sf.Box((0, -np.inf), (thickness or np.inf, np.inf))
        sf.solve_harmonic(strip(equation([(glass, 2.25)]), wave, reflection), 1.0, orders)
        expected = abs(fresnel(degrees, is_te, thickness=thickness)) ** 2
        assert orders.reflected[0] == pytest.approx(expected, abs=1e-5)
        assert orders.transmittance == pytest.approx(1 - expected, abs=1e-5)


def grating(equation, direction=(3, 1), degree=12, **options):
    ridge = sf.Box((-0.5, 0), (0, 0.5))
    return sf.Semidiscretization(
        sf.TreeMesh.from_edges(
            [
                [-4, -3.5, -3, -2.5, -2, -1.25, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5],
                [0, 0.5, 1, 1.5],
            ],
            periodic=(False, True),
        ),
        equation([(GLASS, 2.25), (ridge, 2.25)]),
        lobatto(degree),
        boundary_conditions=sf.PML(2, 1e-14),
        sources=sf.IncidentWave(direction, PULSE),
        **options,
    )


@pytest.mark.parametrize("equation", [sf.MaxwellTM, sf.MaxwellTE])
def test_the_efficiencies_of_a_lossless_grating_add_up_to_one(equation):
    orders = sf.DiffractionCallback(1.1)
    sf.solve_harmonic(grating(equation, (7, 1)), 1.1, orders)
    assert (list(orders.reflected), list(orders.transmitted)) == ([-1, 0, 1], [-2, -1, 0, 1, 2])
    assert orders.reflectance + orders.transmittance == pytest.approx(1, abs=1e-6)
    # Reciprocity: sent back along the reflected order −1, as much returns along the incidence.
    sine = 1 / 50**0.5 - 1 / (1.1 * 1.5)
    back = sf.DiffractionCallback(1.1)
    sf.solve_harmonic(grating(equation, (np.sqrt(1 - sine**2), -sine)), 1.1, back)
    assert back.reflected[-1] == pytest.approx(orders.reflected[-1], rel=1e-3)


def test_a_grating_in_time_has_a_fixed_wavevector():
    f = np.array([0.95, 1.0])
    semi = grating(sf.MaxwellTM, (1, 0.05), degree=6, bloch=(0, 0.3))
    timed, harmonic = sf.DiffractionCallback(f), sf.DiffractionCallback(f)
    sf.solve(semi, (0, 600), callbacks=[timed, sf.DecayCallback(1e-7)])
    sf.solve_harmonic(semi, f, harmonic)
    for order, efficiency in harmonic.transmitted.items():
        assert_allclose(timed.transmitted[order], efficiency, atol=3e-4)
    with pytest.raises(ValueError, match=r"needs Semidiscretization\(bloch=\)"):
        sf.solve(grating(sf.MaxwellTM, degree=6), (0, 1))
    with pytest.raises(ValueError, match="bloch must be the IncidentWave's wavevector"):
        grating(sf.MaxwellTM, "+x", bloch=(0, 1))
    with pytest.warns(sf.SetupWarning, match="does not give its direction"):
        sf.solve_harmonic(semi, 0.8)


def test_a_layer_that_is_too_weak_for_a_grazing_wave_warns():
    slab, wave = sf.Box((0, -np.inf), (0.5, np.inf)), sf.IncidentWave((1, 5), PULSE)
    with pytest.warns(sf.SetupWarning, match="at 79°"):
        sf.solve_harmonic(
            strip(sf.MaxwellTM([(slab, 2)]), wave, 1e-6), 1, sf.DiffractionCallback(1)
        )


@pytest.mark.parametrize("mixture", [0.0, 0.6, np.pi / 2])
def test_both_polarisations_on_a_coated_metal_in_3d(mixture):
    """The coating scatters, over a dispersive background."""
    direction = np.array([0.36, 0.48, -0.8])
    across = np.cross((0, 0, 1), direction) / 0.6
    polarization = np.cos(mixture) * across + np.sin(mixture) * np.cross(across, direction)
    metal, coat = (
        sf.Box((-np.inf, -np.inf, z), (np.inf, np.inf, z2)) for z, z2 in ((-np.inf, 0), (0, 0.25))
    )
    semi = sf.Semidiscretization(
        sf.TreeMesh((0, 0, -1), (0.05, 0.05, 2), elements=(1, 1, 12), periodic=(True, True, False)),
        sf.Maxwell3D([(coat, 2)], poles=sf.Drude(12, 3, [(metal, 1)])),
        [lobatto(3), lobatto(3), lobatto(8)],
        boundary_conditions={"z_neg": sf.PML(0.5), "z_pos": sf.PML(1, 1e-9)},
        sources=sf.IncidentWave(direction, PULSE, polarization),
    )
    orders = sf.DiffractionCallback(1.0)
    sf.solve_harmonic(semi, 1.0, orders)
    epsilon = np.array([1, 2, 1 - 144 / (4 * np.pi**2 + 6j * np.pi)])
    normal, expected = np.sqrt(epsilon - 0.36), 0.0
    for admittance, share in ((normal, np.cos(mixture)), (normal / epsilon, np.sin(mixture))):
        top, bottom = -np.diff(admittance) / (admittance[1:] + admittance[:-1])
        trip = bottom * np.exp(1j * np.pi * normal[1])
        expected += abs(share * (top + trip) / (1 + top * trip)) ** 2
    assert orders.reflected[0, 0] == pytest.approx(expected, abs=1e-5)


def test_a_stack_in_1d_on_a_dispersive_substrate_in_time():
    f, substrate = np.linspace(0.9, 1.1, 5), sf.Box(0.25, np.inf)
    semi = sf.Semidiscretization(
        sf.TreeMesh(-1.5, 2, elements=14),
        sf.Maxwell1D([(sf.Box(0, 0.25), 4)], poles=sf.Lorentz([(substrate, 1)], 15, 1)),
        lobatto(8),
        boundary_conditions=sf.PML(1, 1e-9),
        sources=sf.IncidentWave("+x", PULSE),
    )
    orders = sf.DiffractionCallback(f)
    sf.solve(semi, (0, 200), callbacks=[orders, sf.DecayCallback(1e-12)])
    n = np.sqrt(1 + 225 / (225 - (2 * np.pi * f) ** 2 - 2j * np.pi * f))
    trip = (2 - n) / (2 + n) * np.exp(2j * np.pi * f)
    assert_allclose(orders.reflectance, abs((trip - 1 / 3) / (1 - trip / 3)) ** 2, atol=1e-5)
