"""Slabs of dispersive and conducting media against their closed-form spectra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

KINDS = {"te": sf.MaxwellTE, "tm": sf.MaxwellTM, "3d": sf.Maxwell3D}
FREQUENCIES = np.linspace(0.3, 0.9, 25)
OMEGA, THICKNESS = 2 * np.pi * FREQUENCIES, 0.5
MEDIA = {
    "lorentz": (
        lambda slab: {"poles": sf.Lorentz([(slab, 0.8)], omega=3.5, gamma=1.0)},
        0.8 * 3.5**2 / (3.5**2 - OMEGA**2 - 1j * OMEGA),
    ),
    "drude": (
        lambda slab: {"poles": sf.Drude(4.0, gamma=1.0, strength=[(slab, 1)])},
        -16 / (OMEGA**2 + 1j * OMEGA),
    ),
    "conductor": (lambda slab: {"conductivity": [(slab, 2.0)]}, 2j / OMEGA),
}


def closed_form(epsilon):
    """Airy's reflected and transmitted amplitudes, at the slab's two faces."""
    n = np.sqrt(epsilon)
    r, phase = (1 - n) / (1 + n), np.exp(1j * n * OMEGA * THICKNESS)
    return np.array([r * (1 - phase**2), (1 - r**2) * phase]) / (1 - (r * phase) ** 2)


@pytest.mark.parametrize("medium", MEDIA)
@pytest.mark.parametrize(
    ("kind", "hanging"), [("te", False), ("tm", False), ("te", True), ("tm", True), ("3d", False)]
)
def test_a_slab(kind, hanging, medium):
    d, (arguments, susceptibility) = KINDS[kind].dimensions[0], MEDIA[medium]
    slab = sf.Box([0] + [-np.inf] * (d - 1), [THICKNESS] + [np.inf] * (d - 1))
    mesh = sf.TreeMesh(
        [-1] + [0] * (d - 1),
        [1] + [0.25] * (d - 1),
        elements=[8] + [1] * (d - 1),
        periodic=[False] + [True] * (d - 1),
        refine=[((0.25, 0), (0.5, 1))] * hanging,
    )
    pulse = sf.GaussianPulse(0.6, width=0.8)
    along, across = (sf.sbp_operator("lobatto", degree=degree) for degree in (6, 1))
    polarization = "y" if kind == "te" else "z"
    semi = sf.Semidiscretization(
        mesh,
        KINDS[kind](epsilon=[(slab, 2.0)], **arguments(slab)),
        along if hanging else [along] + [across] * (d - 1),
        boundary_conditions="absorbing",
        sources=sf.PlaneWave(-0.5, "+x", pulse, polarization=polarization),
    )
    points = [[x] + [0.1] * (d - 1) for x in (-0.9, 0.9)]
    fourier = sf.FourierCallback(FREQUENCIES, points=points)
    sf.solve(semi, (0, 45), dt=0.005, callbacks=fourier)

    # Behind the source there is only the reflected wave.
    paths = np.exp(1j * np.outer([0.5 + 0.9, 0.5 + 0.9 - THICKNESS], OMEGA))
    found = fourier.fields["E" + polarization].T / (pulse.spectrum(FREQUENCIES) * paths)
    expected = closed_form(2 + susceptibility)
    assert_allclose(found, expected, atol=5e-5)
    assert_allclose(abs(found) ** 2, abs(expected) ** 2, atol=1e-4)
