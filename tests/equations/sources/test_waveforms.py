import math

import numpy as np
import pytest

from sbpfdec.equations.sources.waveforms import ContinuousWave, GaussianPulse, as_waveform

PULSES = [GaussianPulse(0, 0.5), GaussianPulse(1.5), GaussianPulse(0.3, bandwidth=2, phase=0.7)]


@pytest.mark.parametrize("pulse", PULSES)
def test_the_spectrum_is_the_fourier_integral_from_time_zero(pulse):
    t, step = np.linspace(0, pulse.end_time, 2000, retstep=True)
    f = np.linspace(-2, 2, 21)
    integral = np.exp(2j * np.pi * np.outer(f, t)) @ pulse(t) * step
    np.testing.assert_allclose(pulse.spectrum(f), integral, atol=1e-13, rtol=0)


@pytest.mark.parametrize("pulse", PULSES)
def test_a_pulse_starts_and_ends_at_round_off(pulse):
    assert np.abs(pulse([1e-9, pulse.end_time - 1e-9])).max() < 1e-14
    assert not pulse([0, pulse.end_time, 1e6]).any()
    assert pulse(pulse.delay) == pytest.approx(math.cos(pulse.phase))
    assert isinstance(pulse(1.0), float)


def test_the_continuous_wave_follows_the_standard_smooth_step():
    wave, t = ContinuousWave(2.0, phase=0.3), np.linspace(0.01, 2.49, 300)
    rise, fall = np.exp(-2.5 / t), np.exp(-2.5 / (2.5 - t))
    expected = rise / (rise + fall) * np.cos(4 * np.pi * t + 0.3)
    np.testing.assert_allclose(wave(t), expected, atol=1e-14)
    np.testing.assert_array_equal(wave(t + 2.5), np.cos(4 * np.pi * (t + 2.5) + 0.3))
    assert not wave([-1, 0]).any()
    assert ContinuousWave(1, ramp=0)([-1, 0]).tolist() == [0, 1]


def test_reprs_are_exact():
    for waveform in [*PULSES, ContinuousWave(1 / 3)]:
        assert eval(repr(waveform)) == waveform


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (math.sin, np.sin([0, 0.5, 2])),
        (lambda t: t if t < 1 else 0, [0, 0.5, 0]),
        (lambda t: np.where(t < 1, t, 0), [0, 0.5, 0]),
        (lambda t: np.max(t), [0, 0.5, 2]),
        (lambda t: 3, [3, 3, 3]),
    ],
)
def test_users_functions(function, expected):
    waveform = as_waveform("waveform", function)
    np.testing.assert_allclose(waveform([[0, 0.5, 2]]), [expected])
    assert waveform(0.5) == pytest.approx(expected[1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GaussianPulse(-1), "frequency must not be negative"),
        (lambda: GaussianPulse(0), "needs a width"),
        (lambda: GaussianPulse(1, 1, bandwidth=1), "not both"),
        (lambda: GaussianPulse(1, 0), "width must be positive"),
        (lambda: ContinuousWave(0), "needs a ramp"),
        (lambda: ContinuousWave(1, -1), "ramp must not be negative"),
        (lambda: as_waveform("g", 1.0), "g must be a function"),
        (lambda: as_waveform("g", GaussianPulse), "g must be a function"),
        (lambda: as_waveform("g", lambda t: 1j * t)([0, 2]), "got 2j at t = 2"),
        (lambda: as_waveform("g", lambda t: math.nan)([3]), "got nan at t = 3"),
        (lambda: as_waveform("g", lambda t: None)([3]), "got None at t = 3"),
        (lambda: as_waveform("g", math.log)([1, 0]), "raised by g at t = 0"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
