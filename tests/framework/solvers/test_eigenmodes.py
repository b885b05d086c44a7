import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

STRAND = sf.sbp_operator("strand", order=6, points=41)


def cavity(sides, operator, equations=None, **options):
    equations = equations or (sf.Maxwell3D() if len(sides) == 3 else sf.MaxwellTE())
    mesh = sf.TreeMesh([0] * len(sides), sides)
    return sf.Semidiscretization(mesh, equations, operator, boundary_conditions="pec", **options)


def true_frequencies(sides, count):
    """In 2D TE every pair but (0, 0); in 3D one mode with a zero index and two without."""
    found = []
    for indices in itertools.product(range(8), repeat=len(sides)):
        nonzero = np.count_nonzero(indices)
        copies = min(nonzero, 1) if len(sides) == 2 else max(nonzero - 1, 0)
        found += [np.pi * np.linalg.norm(np.divide(indices, sides))] * copies
    return np.sort(found)[:count]


@pytest.mark.parametrize(
    ("sides", "count", "operator"),
    [
        ((1, 1), 20, STRAND),
        ((1, 1), 20, sf.sbp_operator("lobatto", degree=14)),
        ((1, 1.5, 2), 10, sf.sbp_operator("strand", order=6, points=19)),
        ((1, 1.5, 2), 10, sf.sbp_operator("lobatto", degree=8)),
    ],
    ids=["square", "square_lobatto", "box", "box_lobatto"],
)
def test_the_lowest_modes_are_the_true_ones_and_no_others(sides, count, operator):
    modes = sf.eigenmodes(cavity(sides, operator, mass="narrow"), count)
    assert_allclose(modes.frequencies, true_frequencies(sides, count), rtol=1e-4)


def test_the_default_mass_has_spurious_modes():
    semi = sf.Semidiscretization(
        sf.TreeMesh(0, 1), sf.Acoustics(), STRAND, boundary_conditions="wall"
    )
    with pytest.warns(sf.SpuriousModeWarning):
        modes = sf.eigenmodes(semi, 5)
    assert_allclose(modes.frequencies / np.pi, [1, 1.739, 2, 3, 3.475], atol=1e-3)


def test_modes_near_a_frequency_evolve_as_they_claim():
    semi = cavity((1, 1.3), sf.sbp_operator("lobatto", degree=14))
    modes, every = sf.eigenmodes(semi, 3, near=9.0), true_frequencies((1, 1.3), 40)
    assert_allclose(modes.frequencies, np.sort(every[np.argsort(abs(every - 9))[:3]]), rtol=1e-7)
    for index, mode in enumerate(modes):
        assert semi.energy(mode) == pytest.approx(1)
        end = sf.solve(semi, (0, 0.4), sf.Chebyshev(), u0=mode)
        assert_allclose(end.u, modes.state(index, 0.4), atol=1e-8)


def test_a_conducting_cavity_has_complex_frequencies():
    semi = cavity((1, 1), sf.sbp_operator("lobatto", degree=9), sf.MaxwellTM(conductivity=0.4))
    (omega,) = sf.eigenmodes(semi, 1, near=4).frequencies
    assert omega == pytest.approx(np.sqrt(2 * np.pi**2 - 0.04) - 0.2j, rel=1e-8)
    with pytest.raises(ValueError, match="give near="):
        sf.eigenmodes(semi, 1)


@pytest.mark.parametrize(
    ("count", "near", "message"),
    [(0, None, "count must be at least 1"), (1, -1, "near must not"), (99, None, "at most 8,")],
)
def test_bad_arguments(count, near, message):
    with pytest.raises(ValueError, match=message):
        sf.eigenmodes(cavity((1, 1), sf.sbp_operator("lobatto", degree=2)), count, near)


def test_lossy_copies_are_all_found():
    semi = cavity((1, 1), sf.sbp_operator("lobatto", degree=12), sf.MaxwellTM(conductivity=0.4))
    modes = sf.eigenmodes(semi, 4, near=7)
    assert_allclose(modes.omega, np.sqrt(np.pi**2 * np.array([2, 5, 5, 8]) - 0.04) - 0.2j)
    assert_allclose(modes.q, modes.omega.real / 0.4)
    assert np.linalg.matrix_rank([modes[1], modes[2], modes.state(1, 0.2)], tol=1e-6) == 3
    end = sf.solve(semi, (0, 0.4), u0=modes[1], dt=0.002)
    assert_allclose(end.u, modes.state(1, 0.4), atol=1e-7)


def test_a_slab_leaks_at_its_known_rate_and_layer_modes_are_left_out():
    semi = sf.Semidiscretization(
        sf.TreeMesh(-3, 3, elements=12),
        sf.Maxwell1D([(sf.Box(-0.5, 0.5), 9)]),
        sf.sbp_operator("lobatto", degree=10),
        boundary_conditions=sf.PML(2, 1e-12),
    )
    modes = sf.eigenmodes(semi, 3, near=4.2)
    assert_allclose(modes.omega, (np.pi * np.array([3, 4, 5]) - 1j * np.log(2)) / 3, rtol=1e-7)
    assert_allclose(modes.f, [3 / 6, 4 / 6, 5 / 6])
    assert not modes.in_layers.any()
    every = sf.eigenmodes(semi, 14, near=4.2, layer_modes=True)
    is_true = np.isclose(every.omega.imag, -np.log(2) / 3, rtol=1e-3)
    assert every.in_layers.any()
    assert not (every.in_layers & is_true).any()


def test_very_leaky_modes_are_kept_though_half_their_energy_is_in_the_layers():
    semi = sf.Semidiscretization(
        sf.TreeMesh(-3.5, 3.5, elements=14),
        sf.Maxwell1D([(sf.Box(-0.5, 0.5), 4)]),
        sf.sbp_operator("lobatto", degree=8),
        boundary_conditions=sf.PML(2),
    )
    exact = (np.pi * np.arange(1, 5) - 1j * np.log(3)) / 2
    assert_allclose(sf.eigenmodes(semi, 4, near=4).omega, exact, atol=1e-3)


def test_the_modes_listed_beside_a_waveguide_do_not_depend_on_the_layers():
    holes = [(sf.Cylinder((x, 0), 0.36), 1) for x in (0.7, 1.7, 2.7)]
    guide = sf.MaxwellTE([(sf.Box((-np.inf, -0.6), (np.inf, 0.6)), 13), *holes])
    mesh = sf.fitted_mesh((0, 0), (6.2, 3), guide, 3, frame={"x_pos": 1, "y_pos": 1})

    def modes(layer):
        sides = {"x_neg": "pec", "y_neg": "pec", "x_pos": layer, "y_pos": layer}
        operator = sf.sbp_operator("lobatto", degree=5)
        semi = sf.Semidiscretization(mesh, guide, operator, boundary_conditions=sides)
        return sf.eigenmodes(semi, 3, near=1.48)

    weak, strong = modes(sf.PML(1, 1e-6)), modes(sf.PML(1, 1e-8))
    assert_allclose(weak.omega, strong.omega, rtol=1e-3)
    assert (weak.f[1], weak.q[1]) == pytest.approx((0.23508749, 382.064), rel=2e-3)


def test_the_ring_has_two_copies_of_each_resonance():
    ring = sf.MaxwellTM([(sf.Cylinder((0, 0), 2), 3.4**2), (sf.Cylinder((0, 0), 1), 1)])
    mesh = sf.fitted_mesh((-7, -7), (7, 7), ring, 2.2, frame=3)
    operator = sf.sbp_operator("lobatto", degree=7)
    semi = sf.Semidiscretization(mesh, ring, operator, boundary_conditions=sf.PML(3, 1e-9))
    modes = sf.eigenmodes(semi, 2, near=2 * np.pi * 0.18)
    assert_allclose(modes.f, [0.175779374] * 2, rtol=1e-6)
    assert_allclose(modes.q, [1634.21] * 2, rtol=1e-3)


@pytest.mark.parametrize(
    ("sides", "equations", "share"),
    [
        ((1, 1.3), sf.MaxwellTM(4), 1 / 4),
        ((1, 1.3), sf.MaxwellTE(), 1 / 2),
        ((1, 1.3, 1.5), None, 1 / 4),
    ],
)
def test_the_volume_of_a_box_mode(sides, equations, share):
    modes = sf.eigenmodes(cavity(sides, sf.sbp_operator("lobatto", degree=7), equations), 1)
    assert modes.volumes[0] == pytest.approx(share * np.prod(sides), rel=1e-3)
    assert modes.q[0] == np.inf
