"""Fourier and flux monitors against closed forms, across restarts, and with bad input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import j0

import sbpfdec as sf
from sbpfdec.callbacks.monitors.transform import RunningTransform

INF = np.inf
PULSE = sf.GaussianPulse(1.0, width=0.5)
FREQUENCIES = np.array([0.7, 1.0, 1.25])
T_END = PULSE.end_time + 3
INCIDENT = np.abs(PULSE.spectrum(FREQUENCIES)) ** 2


def channel(equations=None, dimension=2, polarization=None):
    """A plane wave from x = −1.5 on, in a periodic channel with a cross-section of 2 (× 2)."""
    across = dimension - 1
    mesh = sf.TreeMesh(
        [-2] + [0] * across, [1] + [2] * across, [12] + [2] * across, [False] + [True] * across
    )
    return sf.Semidiscretization(
        mesh,
        equations or sf.MaxwellTE(),
        [sf.sbp_operator("lobatto", degree=degree) for degree in [8] + [2] * across],
        boundary_conditions="absorbing",
        sources=sf.PlaneWave(-1.5, "+x", PULSE, polarization=polarization),
    )


def travelled(x):
    """[frequency, point]: the transform of the wave in `channel`."""
    phases = np.exp(2j * np.pi * np.outer(FREQUENCIES, x + 1.5))
    return PULSE.spectrum(FREQUENCIES)[:, None] * phases


def test_the_transform_keeps_its_order_at_the_ends_and_over_uneven_steps():
    times = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.02, 300))
    transform = RunningTransform(FREQUENCIES, 1, 0.5, capacity=16)
    for t in times:
        transform.row(t, 0.02)[:] = np.exp(-t)
    rate = 2j * np.pi * FREQUENCIES - 1
    exact = (np.exp(rate * times[-1]) - np.exp(rate * 0.5)) / rate
    assert_allclose(transform.result(times[-1], None, 0.02)[:, 0], exact, atol=1e-9)


@pytest.mark.parametrize("capacity", [12, 50, 256])
@pytest.mark.parametrize("first", [0.0, -2.0, 1e4])
def test_the_transform_of_even_samples_of_many_signals(first, capacity):
    decays = np.linspace(0.1, 1, 20_000)
    transform = RunningTransform(FREQUENCIES, len(decays), -np.inf, capacity)
    for step in range(201):
        transform.row(first + 0.01 * step, 0.01)[:] = np.exp(-decays * 0.01 * step)
    turn = 2j * np.pi * FREQUENCIES[:, None]
    for length, latest in ((2.0, None), (2.007, np.exp(-decays * 2.007))):
        exact = np.exp(turn * first) * np.expm1((turn - decays) * length) / (turn - decays)
        assert_allclose(transform.result(first + length, latest, 0.01), exact, atol=1e-9)


def test_transforms_at_points_in_a_region_and_everywhere():
    points = np.array([[[0.0, 1.0], [0.13, 0.4]], [[1.0, 2.0], [-0.6, 0.0]]])
    at_points = sf.FourierCallback(FREQUENCIES, points=points)
    on_line = sf.FourierCallback(FREQUENCIES, region=((-0.6, 0.3), (INF, 0.3)), fields="Bz")
    everywhere = sf.FourierCallback(FREQUENCIES, fields=["Ey"], interval=1)
    sf.solve(channel(), (0, T_END), dt=0.006, callbacks=[at_points, on_line, everywhere])
    assert at_points.interval > 1
    for name, share in {"Ex": 0, "Ey": 1, "Bz": 1}.items():
        exact = share * travelled(points[..., 0].ravel()).reshape(3, 2, 2)
        assert_allclose(at_points.fields[name], exact, atol=2e-6)
    assert_allclose(on_line.points[:, 1], 0.3)
    assert_allclose(on_line.fields["Bz"], travelled(on_line.points[:, 0]), atol=2e-6)
    x = everywhere.points[:, 0]
    assert (x.min(), x.max(), len(x)) == (-2, 1, 24 * 9 * 3)
    assert_allclose(everywhere.fields["Ey"][:, x > -0.6], travelled(x[x > -0.6]), atol=2e-6)


def test_whole_periods_after_t_start_give_the_amplitude_of_a_continuous_wave():
    semi = sf.Semidiscretization(
        sf.TreeMesh(0, 2, elements=8),
        sf.Acoustics(),
        sf.sbp_operator("lobatto", degree=8),
        boundary_conditions="absorbing",
        sources=sf.PlaneWave(0.25, "+x", sf.ContinuousWave(1.0, ramp=3), amplitude=3.0),
    )
    monitor = sf.FourierCallback(1.0, points=1.6, t_start=5.03)
    # The other callback shortens steps.
    sf.solve(semi, (0, 7.03), callbacks=[monitor, sf.EnergyCallback(dt=0.37)])
    assert_allclose(monitor.fields["p"], [[3 * np.exp(2j * np.pi * 1.35)]], atol=1e-5)


@pytest.mark.parametrize(
    ("equations", "dimension", "polarization", "admittance"),
    [
        (sf.MaxwellTE(), 2, None, 1),
        (sf.MaxwellTM(epsilon=2.0, mu=0.5), 2, None, 2),
        (sf.Maxwell3D(epsilon=0.5, mu=2.0), 3, (0, 1, 1), 0.5),
        (sf.Acoustics(density=4.0), 1, None, 0.25),
        (sf.Acoustics(), 3, None, 1),
    ],
    ids=["TE", "TM", "3D", "sound 1D", "sound 3D"],
)
def test_the_flux_of_a_plane_wave(equations, dimension, polarization, admittance):
    def plane(x, low=-INF, high=INF, width=0.0):
        across = dimension - 1
        return sf.FluxCallback(FREQUENCIES, [x] + [low] * across, [x + width] + [high] * across)

    monitors = [plane(0.0), plane(0.13), plane(1.0), plane(0.2, 0.3, 1.4), plane(-0.4, 0.3, 1, 0.9)]
    sf.solve(channel(equations, dimension, polarization), (0, T_END), callbacks=monitors)
    areas = [*[2 ** (dimension - 1)] * 3, 1.1 ** (dimension - 1), 0]
    for monitor, area in zip(monitors, areas, strict=True):
        assert_allclose(monitor.flux / INCIDENT, admittance * area, rtol=1e-5, atol=1e-5)


def test_a_closed_box_measures_the_power_of_the_sources_inside():
    """Two parallel wires a distance d apart radiate (ω / 2) (1 + J₀(ω d)) |ĝ|²."""
    semi = sf.Semidiscretization(
        sf.TreeMesh((-2, -2), (2, 2), elements=8, refine=[((0, 0), (1, 1))]),
        sf.MaxwellTM(),
        sf.sbp_operator("lobatto", degree=7),
        boundary_conditions=sf.PML(0.5),
        sources=[sf.PointSource(point, "Jz", PULSE) for point in [(0, 0), (0.18, -0.24)]],
    )
    boxes = [sf.FluxCallback(FREQUENCIES, (-a, -a), (a, a)) for a in (1.0, 0.9)]
    sf.solve(semi, (0, T_END), callbacks=boxes)
    omega = 2 * np.pi * FREQUENCIES
    for monitor in boxes:
        assert_allclose(monitor.flux / INCIDENT, omega / 2 * (1 + j0(0.3 * omega)), rtol=1e-3)


def test_subtracting_a_normalisation_run_leaves_the_reflected_wave():
    def monitor(frequencies=FREQUENCIES, x=-0.5, **options):
        return sf.FluxCallback(frequencies, (x, 0), (x, 2), **options)

    empty = monitor(output_directory="empty")
    sf.solve(channel(), (0, T_END), callbacks=[empty])
    glass = channel(sf.MaxwellTE(lambda x: np.where(x[0] > 0, 2.25, 1)))
    monitors = [monitor(subtract=empty), monitor(subtract="empty/flux.npz")]
    sf.solve(glass, (0, T_END), callbacks=monitors)
    for one in monitors:
        assert_allclose(-one.flux / empty.flux, 0.04, atol=1e-6)

    np.savez("empty/other.npz", a=[1])
    for wrong, message in [
        (monitor(1.0, subtract=empty), "same frequencies"),
        (monitor(x=-0.4, subtract=empty), "same corners"),
        (monitor(subtract=monitor()), "its own run"),
        (monitor(subtract="empty/other.npz"), "another kind of file"),
        (monitor(subtract="nowhere.npz"), "No such file"),
        (monitor(subtract="empty/flux.npz", output_directory="empty"), "own file"),
    ]:
        with pytest.raises(ValueError, match=message):
            sf.solve(glass, (0, 1), callbacks=[wrong])


def both(**options):
    return [
        sf.FourierCallback(FREQUENCIES, points=[(0.1, 0.2), (0.5, 1.0)], **options),
        sf.FluxCallback(FREQUENCIES, (0.3, 0), (0.3, 2), **options),
    ]


def test_the_files_hold_the_results():
    fourier, flux = both(output_directory="out")
    sf.solve(channel(), (0, 6), callbacks=[fourier, flux])
    table = np.genfromtxt("out/fourier.csv", delimiter=",", names=True).reshape(3, 2)
    assert_array_equal(table["Ey_real"] + 1j * table["Ey_imag"], fourier.fields["Ey"])
    assert_array_equal(table["frequency"][:, 0], FREQUENCIES)
    assert_array_equal(table["x"], [[0.1, 0.5]] * 3)
    assert_array_equal(np.loadtxt("out/flux.csv", delimiter=",", skiprows=1)[:, 1], flux.flux)
    with np.load("out/fourier.npz") as arrays, np.load("out/flux.npz") as spectrum:
        assert_array_equal(arrays["Bz"], fourier.fields["Bz"])
        assert_array_equal(spectrum["flux"], flux.flux)
        assert arrays["format_version"] == spectrum["format_version"] == 1
        np.savez("later.npz", **{**spectrum, "format_version": 2})
    later = sf.FluxCallback(FREQUENCIES, flux.lower, flux.upper, subtract="later.npz")
    with pytest.raises(ValueError, match="format version 2"):
        sf.solve(channel(), (0, 6), callbacks=[later])


def test_two_monitors_cannot_write_the_same_file():
    with pytest.raises(ValueError, match="fourier"):
        sf.solve(
            channel(), (0, 1), callbacks=both(output_directory="a") + both(output_directory="a")
        )


@pytest.mark.parametrize("interval", [None, 1])
def test_monitors_go_on_from_a_checkpoint_bit_for_bit(interval):
    semi, whole, saver = channel(), both(interval=interval), sf.SaveRestartCallback(interval=1103)
    solution = sf.solve(semi, (0, T_END), dt=0.005, callbacks=[*whole, saver])
    (checkpoint,) = saver.output_directory.glob("restart_*1103.h5")  # in the middle of the pulse
    resumed = both(interval=interval)
    again = sf.solve(semi, (0, T_END), callbacks=resumed, restart=checkpoint)
    assert_array_equal(again.u, solution.u)
    assert_array_equal(resumed[0].fields["Ey"], whole[0].fields["Ey"])
    assert_array_equal(resumed[1].flux, whole[1].flux)

    finished = both(interval=interval)
    sf.solve(semi, (0, T_END), callbacks=finished, restart=saver.path)
    assert_array_equal(finished[1].flux, whole[1].flux)

    other = sf.FluxCallback([2.0], (0.3, 0), (0.3, 2))
    with pytest.raises(ValueError, match=r"frequencies of FluxCallback.*checkpoint"):
        sf.solve(semi, (0, T_END), callbacks=[other], restart=checkpoint)


def test_a_run_can_be_extended_and_read_on_the_way():
    semi, monitors, saver, seen = channel(), both(), sf.SaveRestartCallback(), []
    reader = sf.Callback(lambda run: seen.append(monitors[1].flux), dt=2.0)
    sf.solve(semi, (0, 5.5123), callbacks=[*monitors, reader, saver])
    assert not seen[0].any()
    assert_array_equal(seen[-1], monitors[1].flux)
    sf.solve(semi, (0, T_END), callbacks=monitors, restart=saver.path)
    assert_allclose(monitors[1].flux, 2 * INCIDENT, rtol=1e-5)


@pytest.mark.parametrize(
    ("monitor", "message"),
    [
        (sf.FourierCallback(1, points=[(0, 1), (1.5, 1)]), r"points.*\(1.5, 1.0\).*outside"),
        (sf.FourierCallback(1, points=[(0, 1, 1)]), r"shape \(..., 2\)"),
        (sf.FourierCallback(1, region=((0, 0), (3, 1))), "region upper.*outside the domain"),
        (sf.FourierCallback(1, fields="Ez"), "'Ez'"),
        (sf.FourierCallback(500), "frequencies must be below"),
        (sf.FluxCallback(1, (-3, 0), (-3, 2)), r"FluxCallback lower.*\(-3.0, 0.0\).*outside"),
        (sf.FluxCallback(1, (0, 1), (0, 1)), "one direction at most"),
        (sf.FluxCallback(1, (0, 2), (0, 1)), "lower must not exceed upper"),
        (sf.TimeSeriesCallback([(0, 2.5), (4, 1)]), "points.*outside"),
    ],
)
def test_a_monitor_that_does_not_fit_is_refused(monitor, message):
    with pytest.raises(ValueError, match=message):
        sf.solve(channel(), (0, 1), callbacks=[monitor])


def test_a_monitor_without_results_says_so():
    monitor = sf.FourierCallback(1, points=(0, 1), t_start=2)
    with pytest.raises(ValueError, match="no results until"):
        _ = monitor.fields
    with pytest.warns(UserWarning, match="saw nothing"):
        sf.solve(channel(), (0, 0.1), callbacks=[monitor])
    assert not monitor.fields["Bz"].any()
