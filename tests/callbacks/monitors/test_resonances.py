import numpy as np
import pytest

from sbpfdec.callbacks.monitors.harmonic_inversion import resonances

# Frequency, Q, amplitude.
CAVITY = (0.23493, 379, 1.0)
POLLUTION = [(0.19, 12, 2.0), (0.31, 25, 1.5), (0.08, 900, 5.0), (0.47, 2000, 8.0), (0.9, 50, 3.0)]


def ringing(t, modes, noise=0.0, seed=0):
    rng, s = np.random.default_rng(seed), t - t[0]
    signal = noise * rng.standard_normal(len(t))
    for f, q, amplitude in modes:
        phase = rng.uniform(0, 2 * np.pi)
        signal += amplitude * np.exp(-np.pi * f / q * s) * np.cos(2 * np.pi * f * s + phase)
    return signal


def table(found):
    return np.array([(mode.frequency, mode.q, mode.amplitude) for mode in found])


@pytest.mark.parametrize("step", [0.01, 0.1, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_forty_polluted_periods_give_the_modes_in_the_band_and_no_others(step, seed):
    t = np.arange(100, 270, step)
    found = resonances(t, 3 + ringing(t, [CAVITY, *POLLUTION], 1e-6, seed), band=(0.15, 0.35))
    np.testing.assert_allclose(table(found), [*POLLUTION[:2], CAVITY], rtol=1e-3)
    assert found[2].frequency == pytest.approx(0.23493, rel=1e-6)
    assert found[2].decay_rate == pytest.approx(np.pi * 0.23493 / 379, rel=1e-3)
    assert 0 < found[2].error < 1e-6


@pytest.mark.parametrize("band", [(0.234, 0.236), (0.2, 0.3)])
@pytest.mark.parametrize("unit", [1e-15, 1.0])
def test_narrow_bands_and_units_do_not_matter(band, unit):
    t = np.arange(0, 170, 0.1)
    signal = unit * ringing(t, [CAVITY, *POLLUTION], 1e-6)
    found = resonances(unit * t, signal, np.divide(band, unit))
    np.testing.assert_allclose(table(found), [(0.23493 / unit, 379, unit)], rtol=1e-3)


@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize("seed", range(4))
def test_undamped_modes_closer_than_the_fourier_limit(noise, seed):
    t = np.arange(2000) * 0.1
    signal = 1 + ringing(t, [(0.25, np.inf, 2), (0.252, np.inf, 1)], noise, seed)
    found = table(resonances(t, signal, (0, 1)))
    np.testing.assert_allclose(found[:, 0], [0.25, 0.252], rtol=1e-6)
    assert (found[:, 1] > 1e6).all()


def test_complex_signals_tell_the_signs_apart_and_growth_shows():
    t = np.arange(500) * 0.2
    signal = 2j * np.exp((-0.6j * np.pi - 0.01) * t) + np.exp((0.4j * np.pi + 0.002) * t)
    expected = [(0.3, 30 * np.pi, 2), (-0.2, -100 * np.pi, 1)]
    np.testing.assert_allclose(table(resonances(t, signal, (-1, 1))), expected, rtol=1e-8)


def test_a_long_signal_gives_sharp_and_broad_lines_once_each():
    t = np.arange(100_000) * 0.05
    modes = [(0.19, 12, 4.0), (0.25, 1e5, 3.0), (0.31, 60, 2.0), CAVITY, (0.27, 5000, 1e-3)]
    found = resonances(t, ringing(t, modes, 1e-6), (0.15, 0.35))
    np.testing.assert_allclose(table(found), modes, rtol=1e-3)


def test_a_crowded_band():
    t = np.arange(0, 1000, 0.1)
    modes = [(f, 2000, 2 - f) for f in np.linspace(0.2, 1.0, 101)]
    np.testing.assert_allclose(table(resonances(t, ringing(t, modes), (0.1, 1.1))), modes, 1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_static_fields_have_no_resonances(seed):
    t = np.arange(3000) * 0.1
    for signal in (ringing(t, [], 1.0, seed), 0 * t + seed, np.exp(-t / (seed + 1))):
        assert resonances(t, signal, (0, 2)) == []


def test_a_shorter_last_interval_is_dropped():
    t = np.append(np.arange(400) * 0.25, 99.8)
    found = resonances(t, ringing(t, [CAVITY]), (0.1, 0.4))
    np.testing.assert_allclose(table(found), [CAVITY], rtol=1e-8)


T = np.arange(100.0)


@pytest.mark.parametrize(
    ("times", "signal", "band", "message"),
    [
        (T**1.1, T, (0.1, 0.2), "evenly spaced"),
        (-T, T, (0.1, 0.2), "must increase"),
        (T, T[1:], (0.1, 0.2), "100 and 99"),
        (T[:5], T[:5], (0.1, 0.2), "at least 16"),
        (T, T[:, None], (0.1, 0.2), "one-dimensional"),
        (T, np.where(T == 7, np.nan, T), (0.1, 0.2), "nan at index 7"),
        (T, T, (0.2, 0.1), "f_min below f_max"),
        (T, T, (-0.2, 0.1), "not be negative"),
        (T, T, (0.1, 0.6), "Nyquist frequency 0.5"),
        (T, T, 0.1, "pair"),
    ],
)
def test_bad_input(times, signal, band, message):
    with pytest.raises((TypeError, ValueError), match=message):
        resonances(times, signal, band)
