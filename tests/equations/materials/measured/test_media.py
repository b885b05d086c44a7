import pickle
from pathlib import Path

import numpy as np
import pytest

import sbpfdec as sf

INF = np.inf
# Wavelength in µm, n and k of gold: Johnson and Christy, Phys. Rev. B 6, 4370 (1972).
GOLD = np.array(
    [
        [0.4959, 0.5209, 0.5486, 0.5821, 0.6168, 0.6595, 0.7045, 0.7560, 0.8211, 0.8920, 0.9840],
        [1.04, 0.62, 0.43, 0.29, 0.21, 0.14, 0.13, 0.14, 0.16, 0.17, 0.22],
        [1.833, 2.081, 2.455, 2.863, 3.272, 3.697, 4.103, 4.542, 5.083, 5.663, 6.350],
    ]
)


def measured_gold(wavelengths, **options):
    np.savetxt("gold.csv", GOLD.T, delimiter=";", header="wavelength (um);n;k")
    return sf.Media("um", wavelengths, **options).read(Path("gold.csv"))


def test_a_fitted_film_reflects_as_its_table_implies():
    wavelengths, n, k = GOLD[:, 1:]
    gold, thickness, f = measured_gold(wavelengths), 0.04, 1 / wavelengths
    index = n + 1j * k
    r, there_and_back = (1 - index) / (1 + index), np.exp(4j * np.pi * f * index * thickness)
    exact = np.abs(r * (1 - there_and_back) / (1 - r**2 * there_and_back)) ** 2

    edges = [[-1.2, -0.9, -0.6, -0.3, 0, thickness, 0.3, 0.6, 0.9], [0, 0.3]]
    pulse = sf.GaussianPulse(1.45, bandwidth=1.5)
    semi = sf.Semidiscretization(
        sf.TreeMesh.from_edges(edges, periodic=(False, True)),
        sf.MaxwellTE(epsilon=[(sf.Box((0, -INF), (thickness, INF)), gold)]),
        [sf.sbp_operator("lobatto", degree=degree) for degree in (6, 1)],
        boundary_conditions=sf.PML(0.6),
        sources=sf.PlaneWave(-0.3, "+x", pulse),
    )
    behind = sf.FourierCallback(f, points=[(-0.6, 0)], fields="Bz")
    sf.solve(semi, (0, 25), callbacks=behind)
    reflectance = np.abs(behind.fields["Bz"][:, 0] / pulse.spectrum(f)) ** 2
    assert reflectance == pytest.approx(exact, rel=0.01)


def test_every_fit_is_stable_and_passive_outside_its_band_too():
    gold = measured_gold((0.5, 0.98))
    assert gold.epsilon >= 1
    assert np.min(gold.oscillators) >= 0
    assert (gold.index(np.geomspace(0.01, 100, 500)) ** 2).imag.min() >= 0
    rows = gold.index(GOLD[0, 1:-1]) / (GOLD[1, 1:-1] + 1j * GOLD[2, 1:-1])
    assert gold.error / 2 < np.abs(rows - 1).max() <= gold.error < 0.02


def test_a_medium_can_go_to_another_process():
    gold = measured_gold((0.7, 0.9))
    assert pickle.loads(pickle.dumps(gold)).measured_index(0.756) == pytest.approx(0.14 + 4.542j)


def test_known_poles_are_recovered():
    w = 2 * np.pi / np.geomspace(0.5, 2, 300)
    index = np.sqrt(3 - 400 / (w**2 + 0.5j * w) + 90 / (64 - w**2 - 1.5j * w))
    rows = np.column_stack([2e3 * np.pi / w, index.real, index.imag])
    np.savetxt("made.txt", rows, header="wavelength(nm) n k")
    medium = sf.Media("um", (0.5, 2), tolerance=3e-3).read("made.txt")
    assert medium.epsilon == pytest.approx(3, rel=0.01)
    found = sorted(medium.oscillators, key=lambda pole: pole[1])
    assert np.array(found) == pytest.approx(np.array([[400, 0, 0.5], [90, 8, 1.5]]), 0.01, 0.1)


@pytest.mark.parametrize(
    ("name", "index", "within"),
    [
        ("silicon", 3.476, 3e-3),
        ("silica", 1.444, 1e-4),
        ("silicon nitride", 1.996, 1e-3),
        ("gold", 0.55 + 10.7j, 1.2),  # Measurements of metals differ by a tenth and more.
        ("silver", 0.3 + 10.5j, 1.2),
    ],
)
def test_shipped_media_have_their_usual_index_in_any_unit(name, index, within):
    micro, nano = sf.Media("µm", (1.5, 1.6))[name], sf.Media("nm", (1500, 1600))[name]
    assert micro.index(1.55) == pytest.approx(index, abs=within)
    assert nano.index(1550) == pytest.approx(micro.index(1.55), rel=1e-4)
    assert micro.error < (1e-3 if np.imag(index) else 1e-4)
    assert len(micro.oscillators) <= 2
    assert "(19" in micro.source or "(20" in micro.source


@pytest.mark.parametrize("name", ["silicon", "silica", "silicon_nitride"])
def test_a_dielectric_stays_one_at_low_frequencies(name):
    """Otherwise a PML would amplify the backward waves of a guide."""
    medium = sf.Media("um", (1.4, 1.7))[name]
    assert medium.index(np.geomspace(2, 1e4, 200)).real.min() > 1
    assert medium.error < 5e-4


def test_media_stand_for_numbers_in_epsilon():
    media = sf.Media("um", (1.5, 1.6))
    left, right = sf.Box((0, 0), (2, 1)), sf.Box((1, 0), (3, 1))
    equations = sf.MaxwellTM(
        epsilon=sf.Shapes(media["silica"], [(left, media["silicon"]), (right, 4.0)])
    )
    x, omega = (np.array([-1, 0.5, 1.5]), np.full(3, 0.5)), 2 * np.pi / 1.55
    epsilon = equations.materials()["epsilon"].at(x).values
    for pole in equations.dispersion.poles:
        epsilon = epsilon + pole.material.at(x).values * pole.scale / (pole.resonance**2 - omega**2)
    assert np.sqrt(epsilon) == pytest.approx([1.44402, 3.4777, 2], abs=1e-4)
    assert equations.refractive_index(x) == pytest.approx([1.444, 3.48, 2], abs=5e-3)
    with pytest.raises(ValueError, match="share one unit"):
        sf.MaxwellTE(epsilon=sf.Shapes(media["silica"], [(left, sf.Media("nm", 1550)["gold"])]))


def test_leaving_a_range_warns():
    with pytest.warns(sf.SetupWarning, match="silicon is known from 1.357 to 11.04 um"):
        sf.Media("um", (1.26, 1.36))["silicon"]
    with pytest.warns(sf.SetupWarning, match="best passive fit of gold.csv, with 1 pole"):
        measured_gold((0.5, 0.98), max_poles=1)
    mesh, operator = (
        sf.TreeMesh((0, 0), (1, 1), periodic=True),
        sf.sbp_operator("lobatto", degree=9),
    )
    equations = sf.MaxwellTM(epsilon=sf.Media("um", (1.5, 1.6))["silica"])
    with pytest.warns(sf.SetupWarning, match="wavelength 1 um, but silica was fitted from 1.5"):
        sf.Semidiscretization(
            mesh, equations, operator, sources=sf.PointSource((0, 0), "Jz", sf.GaussianPulse(1))
        )
    semi = sf.Semidiscretization(mesh, equations, operator)
    with pytest.warns(sf.SetupWarning, match="wavelength 2 um, but silica was fitted from 1.5"):
        sf.solve(semi, (0, 0.1), callbacks=sf.FourierCallback([0.5, 0.65], points=[(0, 0)]))


def test_bad_arguments():
    with pytest.raises(ValueError, match="valid names: silicon, silica, silicon_nitride, gold"):
        sf.Media("um", 1.55)["copper"]
    with pytest.raises(ValueError, match="unknown Media unit 'furlong'"):
        sf.Media("furlong", 1.55)
    with pytest.raises(ValueError, match="check the unit"):
        sf.Media("um", 1550)["silicon"]


def test_the_picture_shows_data_fit_and_error():
    n, k, error = sf.plot(measured_gold((0.55, 0.9))).axes
    assert n.lines[0].get_ydata() == pytest.approx(GOLD[1, 3:-1])
    assert k.lines[1].get_ydata()[0] == pytest.approx(2.47, abs=0.03)
    assert error.lines[0].get_ydata().max() < 0.01
