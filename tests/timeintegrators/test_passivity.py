"""A PML that amplifies is reported, and growth that the equation asks for is not."""

import numpy as np
import pytest

import sbpfdec as sf

LOBATTO = sf.sbp_operator("lobatto", degree=4)
PULSE = sf.GaussianPulse(1, 0.5)


def slot(layer, waveform=PULSE):
    """A gap in a metal carries backward waves into the layers at its ends."""
    metal = sf.Drude(8, 0.05, lambda x: (x[1] < 0) | (x[1] > 0.1))
    mesh = sf.TreeMesh.from_edges([np.linspace(-2, 2, 9), [-0.5, 0, 0.1, 0.6]])
    sides = {"x_neg": layer, "x_pos": layer, "y_neg": "pec", "y_pos": "pec"}
    source = sf.PointSource((0.1, 0.05), "Jy", waveform)
    return sf.Semidiscretization(
        mesh, sf.MaxwellTE(poles=metal), LOBATTO, boundary_conditions=sides, sources=source
    )


@pytest.mark.parametrize("waveform", [PULSE, sf.ContinuousWave(1)], ids=["pulse", "continuous"])
def test_a_layer_that_amplifies_is_named(waveform):
    with pytest.raises(sf.InstabilityError, match=r"in the PML, most at x = \(-?[12].*Absorber"):
        sf.solve(slot(sf.PML(1), waveform), (0, 100))


def test_an_absorber_in_its_place_is_stable():
    energy = sf.EnergyCallback(dt=10)
    sf.solve(slot(sf.Absorber(1)), (0, 60), callbacks=energy)
    assert (np.diff(energy.history["energy"][1:]) < 0).all()


class Gain(sf.Term):
    def rates(self, u, grid):
        return {
            "Ez": u.Ez * grid.coefficient(lambda x: 4.0 * (abs(x[0]) < 0.5) * (abs(x[1]) < 0.5))
        }


@pytest.mark.parametrize(
    "options",
    [
        {"terms": [Gain()], "sources": sf.PointSource((0.1, 0), "Jz", PULSE)},
        {"sources": sf.PointSource((0.1, 0), "Jz", lambda t: np.exp(t) * np.sin(6 * t))},
        {"sources": sf.PlaneWave(-0.5, "+x", sf.GaussianPulse(1, 4))},
    ],
    ids=["gain", "growing_source", "slow_plane_wave"],
)
def test_growth_from_the_equation_or_a_source_is_left_alone(options):
    mesh = sf.TreeMesh((-2, -2), (2, 2), 8)
    semi = sf.Semidiscretization(
        mesh, sf.MaxwellTM(), LOBATTO, boundary_conditions=sf.PML(1), **options
    )
    energy = sf.EnergyCallback(dt=10)
    sf.solve(semi, (0, 30), callbacks=energy)
    assert energy.history["energy"][-1] > 1e6 * energy.history["energy"][1]
