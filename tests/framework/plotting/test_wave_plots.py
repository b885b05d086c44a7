import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

LOBATTO, PULSE = sf.sbp_operator("lobatto", degree=6), sf.GaussianPulse(0.5)


def test_a_band_diagram_has_its_bands_corners_and_gaps():
    mesh = sf.TreeMesh.from_edges([0, 0.25, 1], periodic=True)
    semi = sf.Semidiscretization(mesh, sf.Maxwell1D([(sf.Box(0, 0.25), 9)]), LOBATTO)
    bands = sf.band_structure(semi, "GX", 2, steps=3)
    (ax,) = sf.plot(bands, output="bands.png").axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Γ", "X"]
    assert_allclose([line.get_ydata() for line in ax.lines], bands.f.T)
    assert len(ax.patches) == len(bands.gaps) == 1


def test_a_dipole_is_drawn_as_a_figure_of_eight():
    semi = sf.Semidiscretization(
        sf.TreeMesh((-2, -2), (2, 2), 8),
        sf.MaxwellTE(),
        LOBATTO,
        boundary_conditions=sf.PML(1),
        sources=sf.PointSource((0, 0), "Jx", PULSE),
    )
    far = sf.FarFieldCallback(0.5, (-1, -1), (1, 1))
    solution = sf.solve_harmonic(semi, [0.5, 0.6], far)
    (ax,) = sf.plot(far, output="far.png").axes
    angles, pattern = ax.lines[0].get_data()
    assert ax.name == "polar"
    assert_allclose(pattern, np.sin(angles) ** 2, atol=1e-3)
    with pytest.raises(ValueError, match=r"choose one with \(semi, solution\[k\]\)"):
        sf.plot(solution)


def test_a_slab_has_its_two_efficiencies_and_three_cross_sections():
    semi = sf.Semidiscretization(
        sf.TreeMesh(-2, 2, 8),
        sf.Maxwell1D([(sf.Box(0, 0.5), 2)]),
        LOBATTO,
        boundary_conditions="absorbing",
        sources=sf.IncidentWave("+x", PULSE),
    )
    orders, sections = sf.DiffractionCallback([0.4, 0.5]), sf.ScatteringCallback([0.4, 0.5], -1, 1)
    sf.solve_harmonic(semi, [0.4, 0.5], [orders, sections])
    drawn = [line.get_ydata() for line in sf.plot(orders).axes[0].lines]
    assert_allclose(drawn, [orders.reflectance, orders.transmittance])
    assert len(sf.plot(sections).axes[0].lines) == 3
