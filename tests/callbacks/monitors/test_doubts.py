"""A monitor says so when it lies in a layer, or when the run ends too early."""

import math
import warnings

import numpy as np
import pytest

import sbpfdec as sf

PULSE, INF = sf.GaussianPulse(1.0, 0.5), math.inf


def channel(waveform=PULSE, epsilon=1.0, length=2):
    return sf.Semidiscretization(
        sf.TreeMesh((-1, 0), (length, 1), (3 * (length + 1), 1), periodic=(False, True)),
        sf.MaxwellTM(epsilon),
        [sf.sbp_operator("lobatto", degree=p) for p in (8, 1)],
        boundary_conditions="absorbing",
        sources=sf.PlaneWave(-0.5, "+x", waveform),
    )


def doubts(semi, end, *callbacks, dt=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sf.solve(semi, (0, end), dt=dt, callbacks=callbacks)
    return " ".join(str(one.message) for one in caught)


def own_pulse(t):
    return math.exp(-2 * (t - 4) ** 2) * math.sin(2 * math.pi * t)


def slab(x):
    return np.where((x[0] > 0) & (x[0] < 1), 9.0, 1.0)


@pytest.mark.parametrize(
    ("setup", "x", "end", "message"),
    [
        ({}, 1.5, 4, "the pulse lasts until t = 8.1"),
        ({"waveform": own_pulse}, 1.5, 4, "a source is still on"),
        ({"epsilon": slab}, 1.5, 14, "still oscillate at"),
        ({"length": 12}, 11.5, 9, "incomplete spectrum"),
        ({"length": 12}, -0.2, 9, "of the energy is still in the domain"),
    ],
    ids=["pulse", "own_pulse", "ringing", "not_arrived", "echo_to_come"],
)
def test_a_run_that_ends_too_early(setup, x, end, message):
    assert message in doubts(channel(**setup), end, sf.FourierCallback(1, points=[(x, 0.5)]))
    assert message in doubts(channel(**setup), end, sf.FluxCallback(1, (x, 0), (x, 1)))


@pytest.mark.parametrize(
    ("setup", "start"),
    [
        ({}, None),
        ({"waveform": own_pulse}, None),
        ({"waveform": sf.ContinuousWave(1)}, 8),
        ({"waveform": lambda t: math.sin(2 * math.pi * t)}, 8),
    ],
)
def test_a_complete_spectrum_is_not_doubted(setup, start):
    assert not doubts(channel(**setup), 10, sf.FourierCallback(1, points=[(1, 0.5)], t_start=start))


@pytest.mark.parametrize(
    ("monitor", "is_inside"),
    [
        (lambda: sf.TimeSeriesCallback([(0, 0), (1.5, 0)], output_directory=None), True),
        (lambda: sf.TimeSeriesCallback([(1, -1)], output_directory=None), False),
        (lambda: sf.FourierCallback(1, points=[(0, 0), (0, -1.2)]), True),
        (lambda: sf.FourierCallback(1, points=np.linspace((-2, 0), (2, 0), 50)), False),
        (lambda: sf.FourierCallback(1, region=((1.2, -2), (2, 2))), True),
        (lambda: sf.FourierCallback(1), False),
        (lambda: sf.FluxCallback(1, (1.5, -INF), (1.5, INF)), True),
        (lambda: sf.FluxCallback(1, (0.5, -INF), (0.5, INF)), False),
        (lambda: sf.FluxCallback(1, (0.5, 1.2), (0.5, 2)), True),
        (lambda: sf.FluxCallback(1, (-1, -1), (1, 1)), False),
        (lambda: sf.FluxCallback(1, (-1, -1), (1.3, 1)), True),
    ],
)
def test_a_monitor_in_a_layer(monitor, is_inside):
    mesh, operator = sf.TreeMesh((-2, -2), (2, 2), 4), sf.sbp_operator("lobatto", degree=4)
    semi = sf.Semidiscretization(mesh, sf.MaxwellTM(), operator, boundary_conditions=sf.PML(1))
    assert ("inside an absorbing layer" in doubts(semi, 0.1, monitor())) == is_inside


@pytest.mark.parametrize("end", [12, 12.3])
def test_a_static_field_that_a_pulse_leaves_does_not_leak_into_the_spectrum(end):
    """A uniform current charges a periodic box: E' = −J, so Ê = Ĵ / iω."""
    pulse, f = sf.GaussianPulse(0, 0.5), np.array([0.3, 0.55])
    mesh, operator = sf.TreeMesh((0, 0), (1, 1), 1, True), sf.sbp_operator("lobatto", degree=3)
    source = sf.DistributedSource({"Jz": 1.0}, pulse)
    semi = sf.Semidiscretization(mesh, sf.MaxwellTM(), operator, sources=source)
    probe = sf.FourierCallback(f, points=[(0.5, 0.5)], fields="Ez")
    assert not doubts(semi, end, probe, dt=0.02)
    assert probe.fields["Ez"][:, 0] == pytest.approx(pulse.spectrum(f) / (2j * np.pi * f), rel=1e-4)


@pytest.mark.parametrize(
    ("x", "is_beside"), [(-0.4, True), (-1 / 3, True), (-0.3, False), (-0.8, False)]
)
def test_a_flux_plane_in_the_element_of_a_plane_wave(x, is_beside):
    assert (
        "holds the PlaneWave" in doubts(channel(), 0, sf.FluxCallback(1, (x, 0), (x, 1)))
    ) == is_beside
