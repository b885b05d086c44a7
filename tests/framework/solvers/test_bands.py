import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import sbpfdec as sf

pytestmark = pytest.mark.filterwarnings("error")
RODS = [(sf.Cylinder((0, 0), 0.2), 12)]
# By NGSolve, at orders 6 and 8.
TM_AT_X = [0.2416391, 0.4171625, 0.5567716, 0.7123728]
TM_AT_M = [0.2806617, 0.4958678, 0.4958678, 0.6826946]
TE_AT_X = [0.4127106, 0.4412812, 0.6407695, 0.7867650]


def lobatto(degree):
    return sf.sbp_operator("lobatto", degree=degree)


def crystal(equations, degree=8, **options):
    mesh = sf.fitted_mesh((-0.5, -0.5), (0.5, 0.5), equations, 0.6, periodic=True, **options)
    return sf.Semidiscretization(mesh, equations, lobatto(degree))


def plane_wave_bands(k, count, reach=14):
    """The rods' TM bands from a Fourier series, with an error of about 1e-4."""
    from scipy.linalg import eigh
    from scipy.special import j1

    g = 2 * np.pi * np.array(list(itertools.product(range(-reach, reach + 1), repeat=2)))
    x = 0.2 * np.linalg.norm(g[:, None] - g, axis=-1) + 1e-12
    epsilon = np.eye(len(g)) + 11 * np.pi * 0.04 * 2 * j1(x) / x
    squares = eigh(np.diag(((g + k) ** 2).sum(axis=1)), epsilon, subset_by_index=(0, count - 1))[0]
    return np.sqrt(abs(squares)) / (2 * np.pi)


def test_the_bands_of_a_square_lattice_of_rods():
    semi = crystal(sf.MaxwellTM(RODS))
    bands = sf.band_structure(semi, "Gamma-X-M-Gamma", 4, steps=2)
    assert bands.labels == {0: "Γ", 2: "X", 4: "M", 6: "Γ"}
    assert_allclose(bands.wavevectors[[2, 4]], [(np.pi, 0), (np.pi, np.pi)], atol=1e-14)
    assert_allclose(bands.f[[2, 4]], [TM_AT_X, TM_AT_M], rtol=1e-6)
    assert bands.f[0, 0] == 0
    assert_allclose(bands.f[0, 1:], plane_wave_bands((0, 0), 4)[1:], rtol=2e-4)
    finer = sf.band_structure(crystal(sf.MaxwellTM(RODS), 10), "G", 4)
    assert_allclose(bands.f[0], finer.f[0], rtol=1e-6)
    (gap,) = bands.gaps
    assert (gap.band, gap.lower, gap.upper) == pytest.approx((0, TM_AT_M[0], TM_AT_X[1]), rel=1e-6)
    electric = sf.band_structure(crystal(sf.MaxwellTE(RODS)), [(np.pi, 0)], 4)
    assert_allclose(electric.f[0], TE_AT_X, rtol=1e-6)


def empty_lattice(periods, k, count, copies=1):
    steps = np.array(list(itertools.product(range(-2, 3), repeat=len(k))))
    return np.sort(np.linalg.norm(k + 2 * np.pi * steps @ np.linalg.inv(periods).T, axis=1)).repeat(
        copies
    )[:count]


def test_a_triangular_lattice_has_its_own_path():
    lattice = [(1, 0), (0.5, 3**0.5 / 2)]
    mesh = sf.fitted_mesh((0, 0), (1, 1), [RODS[0][0]], 0.5, periodic=True, lattice=lattice)
    bands = sf.band_structure(
        sf.Semidiscretization(mesh, sf.Acoustics(), lobatto(7)), None, 4, steps=1
    )
    assert list(bands.labels.values()) == list("ΓMKΓ")
    assert_allclose(
        np.linalg.norm(bands.wavevectors[1:3], axis=1), [2 * np.pi / 3**0.5, 4 * np.pi / 3]
    )
    for k, omega in zip(bands.wavevectors, bands.omega, strict=True):
        assert_allclose(omega, empty_lattice(lattice, k, 4), rtol=1e-5)
    assert bands.gaps == []


def test_3d_has_two_bands_from_zero_and_no_static_ones():
    semi = sf.Semidiscretization(
        sf.TreeMesh((0, 0, 0), (1, 1.1, 1.2), periodic=True), sf.Maxwell3D(), lobatto(6)
    )
    wavevectors = np.array([(0, 0, 0), (1e-5, 0, 0), (0.3, 0.5, 1.0)])
    for k, omega in zip(wavevectors, sf.band_structure(semi, wavevectors, 4).omega, strict=True):
        assert_allclose(omega, empty_lattice(semi.mesh.periods, k, 4, copies=2), rtol=1e-3)


@pytest.mark.parametrize("equation", [sf.MaxwellTM, sf.MaxwellTE])
def test_a_bragg_stack_at_an_oblique_wavevector(equation):
    k, widths, epsilon = (1.1, 1.7), np.array([0.3, 0.7]), np.array([9.0, 2.0])
    mesh = sf.TreeMesh.from_edges([[0, 0.3, 1], [0, 0.2]], periodic=True)
    layers = sf.Shapes(2, [(sf.Box((0, -np.inf), (0.3, np.inf)), 9)])
    semi = sf.Semidiscretization(mesh, equation(layers), [lobatto(14), lobatto(6)])

    def mismatch(omega):
        normal = np.sqrt(epsilon * omega**2 - k[1] ** 2 + 0j)
        ratio = np.divide(*(normal / epsilon if equation is sf.MaxwellTE else normal))
        trace = (
            np.cos(normal * widths).prod()
            - (ratio + 1 / ratio) / 2 * np.sin(normal * widths).prod()
        )
        return trace.real - np.cos(k[0])

    grid = np.linspace(0.3, 7, 300)
    roots = [
        brentq(mismatch, a, b, xtol=1e-14)
        for a, b in itertools.pairwise(grid)
        if mismatch(a) * mismatch(b) < 0
    ]
    assert_allclose(sf.band_structure(semi, [k], 4).omega[0], roots[:4], rtol=1e-8)


def test_a_quarter_wave_stack_in_1d_has_its_known_gap():
    mesh = sf.TreeMesh.from_edges([0, 0.25, 1], periodic=True)
    semi = sf.Semidiscretization(mesh, sf.Maxwell1D([(sf.Box(0, 0.25), 9)]), lobatto(12))
    (gap,) = sf.band_structure(semi, None, 3, steps=1).gaps
    assert gap.ratio == pytest.approx(4 / np.pi * np.arcsin(2 / 4), rel=1e-9)


def test_bad_input():
    strip = sf.TreeMesh((0, 0), (1, 1), periodic=(True, False))
    semi = sf.Semidiscretization(strip, sf.MaxwellTE(), lobatto(4), boundary_conditions="pec")
    with pytest.raises(ValueError, match="not periodic in y"):
        sf.band_structure(semi, [(1, 1)], 2)
    with pytest.raises(ValueError, match="point of the path 'M'"):
        sf.band_structure(semi, "GXM", 2)
