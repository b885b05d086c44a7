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
    assert_allclose(sf.eigenmodes(semi, 5).frequencies / np.pi, [1, 1.739, 2, 3, 3.475], atol=1e-3)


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
