"""Interfaces that cut elements: the resonance of a cavity with a layer, against its closed form."""

import numpy as np
import pytest
from scipy.optimize import brentq

import sbpfdec as sf

CONTRAST = 4.0
OPERATORS = {
    "lobatto": sf.sbp_operator("lobatto", degree=4),
    "strand": sf.sbp_operator("strand", order=4, points=9),
}


def resonance(kind, thickness):
    """The lowest ω with half a wave along y, in the unit square with a layer in x < thickness."""

    def mismatch(omega):
        k = np.sqrt(np.array([CONTRAST, 1]) * omega**2 - np.pi**2 + 0j)
        phase = k * [thickness, 1 - thickness]
        # The logarithmic derivatives from both walls, without their poles.
        terms = np.sin(phase) * (1 / k if kind == "tm" else k / [CONTRAST, 1])
        return (terms @ np.cos(phase[::-1])).real

    trials = np.linspace(1.6, 4.4, 100)
    first = np.flatnonzero(np.diff(np.sign([mismatch(omega) for omega in trials])))[0]
    return brentq(mismatch, *trials[first : first + 2], xtol=1e-14)


def error(kind, operator, elements, place):
    thickness, d = 0.25 + place / elements, 3 if kind == "3d" else 2
    layer = sf.Box([-1] * d, [thickness] + [2] * (d - 1))
    if kind == "acoustics":
        equations = sf.Acoustics([(layer, CONTRAST)], [(layer, CONTRAST**-0.5)])
    else:
        equations = sf.equation(f"maxwell_{kind}", epsilon=[(layer, CONTRAST)])
    semi = sf.Semidiscretization(
        sf.TreeMesh([0] * d, [1, 1, 0.1][:d], [elements, 1, 1][:d], [False, False, True][:d]),
        equations,
        [operator, *(sf.sbp_operator("lobatto", degree=degree) for degree in (8, 1))][:d],
        boundary_conditions="wall" if kind == "acoustics" else "pec",
        mass="narrow",
    )
    exact = resonance(kind, thickness)
    return abs(sf.eigenmodes(semi, 1, near=exact).frequencies[0] / exact - 1)


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        *((kind, family) for kind in ("te", "tm") for family in OPERATORS),
        ("acoustics", "lobatto"),
        ("3d", "lobatto"),
    ],
)
def test_a_resonance_converges_at_second_order_wherever_the_interface_falls(kind, family):
    coarse, fine = (
        np.mean([error(kind, OPERATORS[family], elements, place) for place in (0.13, 0.5, 0.61)])
        for elements in (8, 32)
    )
    assert np.log2(coarse / fine) / 2 > 1.8
    assert fine < 1e-4


def test_the_energy_is_kept_on_a_mesh_with_thousands_of_corners():
    semi = sf.Semidiscretization(
        sf.TreeMesh((0, 0), (1, 1), 56),
        sf.MaxwellTM([(sf.Cylinder((0.47, 0.52), 0.3), CONTRAST)]),
        sf.sbp_operator("lobatto", degree=2),
        boundary_conditions="pec",
    )
    u = semi.scheme.system.noise()
    semi.rhs(rate := np.empty_like(u), u, 0.0)
    rate *= np.sqrt(semi.energy(u) / semi.energy(rate))
    assert semi.energy(u + rate) == pytest.approx(semi.energy(u - rate), rel=1e-13)
