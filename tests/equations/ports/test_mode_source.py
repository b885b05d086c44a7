import numpy as np
import pytest

import sbpfdec as sf

INF = np.inf
F = np.linspace(0.58, 0.71, 7)
PULSE = sf.GaussianPulse(0.645, bandwidth=0.3)
CORE = sf.Shapes(2.0, [(sf.Box((-INF, -0.2), (INF, 0.2)), 9.0)])
HEIGHTS = [-2.3, -1.6, -0.7, -0.2, 0.2, 0.7, 1.6, 2.3]
LOBATTO = sf.sbp_operator("lobatto", degree=7)


def port(x, direction="+x", modes=1):
    return sf.Port((x, -INF), (x, INF), direction, modes)


def guide(source, equations=None, operator=LOBATTO, mesh=None, **options):
    return sf.Semidiscretization(
        mesh or sf.TreeMesh.from_edges([np.arange(-2, 2.1, 0.5), HEIGHTS]),
        equations or sf.MaxwellTE(epsilon=CORE),
        operator,
        boundary_conditions={
            "x_neg": sf.PML(1),
            "x_pos": sf.PML(1),
            "y_neg": "absorbing",
            "y_pos": "absorbing",
        },
        sources=source,
        **options,
    )


def launched(semi, *ports):
    """Both amplitudes at each port, over those of the mode that the source is meant to launch."""
    (source,), monitors = semi.sources, [sf.ModeCallback(F, one) for one in ports]
    sf.solve(semi, (0, 62), callbacks=monitors)
    index = sf.waveguide_modes(semi, source.port, F).effective_index[:, source.mode]
    for one in monitors:
        path = source.port.sign * (one.port.position - source.port.position)
        exact = source.amplitude * PULSE.spectrum(F) * np.exp(2j * np.pi * F * index * path)
        yield one.forward / exact[:, None], one.backward / exact[:, None]


@pytest.mark.parametrize("equations", [sf.MaxwellTE, sf.MaxwellTM])
def test_it_launches_one_way_over_the_whole_band(equations):
    semi = guide(sf.ModeSource(port(0), PULSE, amplitude=2), equations(epsilon=CORE))
    behind, same, ahead, facing = launched(semi, port(-0.8), port(0), port(0.7), port(0.7, "-x"))
    assert np.abs(behind[0]).max() < 1e-6
    assert np.abs(behind[1]).max() < 3e-4  # That is what the layer ahead reflects.
    for forward, backward in (same, ahead, facing[::-1]):
        assert forward == pytest.approx(1, abs=2e-4)
        assert backward == pytest.approx(0, abs=3e-4)


@pytest.mark.parametrize(
    ("source", "options", "error"),
    [
        (port(0.2, "-x"), {}, 2e-4),
        (port(1, "-x"), {}, 5e-3),
        (
            port(0.3, "-x"),
            {"equations": sf.MaxwellTE(epsilon=CORE, conductivity=[(CORE.entries[0][0], 0.5)])},
            2e-4,
        ),
        (
            port(0.3, "-x"),
            {
                "operator": sf.sbp_operator("strand", order=6, points=14),
                "mass": "narrow",
                "mesh": sf.TreeMesh.from_edges([np.arange(-2, 2.1, 0.5), [-1.6, -0.2, 0.2, 1.6]]),
            },
            5e-3,
        ),
    ],
    ids=["inside an element", "at a layer's edge", "in a lossy guide", "finite differences"],
)
def test_other_places_and_guides(source, options, error):
    ((forward, backward),) = launched(
        guide(sf.ModeSource(source, PULSE), **options), port(-0.4, "-x")
    )
    assert forward == pytest.approx(1, abs=error)
    assert backward == pytest.approx(0, abs=error)


def test_a_plane_that_crosses_curved_elements():
    def warp(r):
        x = 2 * r[0] + 0.1 * np.cos(np.pi * r[0].clip(-0.5, 0.5)) * np.cos(np.pi * r[1] / 2)
        return x, np.interp(r[1], np.linspace(-1, 1, len(HEIGHTS)), HEIGHTS)

    semi = guide(sf.ModeSource(port(-0.3), PULSE), mesh=sf.StructuredMesh(warp, (8, 7)))
    ((forward, backward),) = launched(semi, port(0.3))
    assert forward == pytest.approx(1, abs=1e-3)
    assert backward == pytest.approx(0, abs=1e-3)


def test_a_higher_mode_carries_the_flux_that_its_amplitude_says():
    core = sf.Shapes(2.0, [(sf.Box((-INF, -0.7), (INF, 0.7)), 6.0)])
    source = sf.ModeSource(port(-0.5, modes=2), PULSE, mode=1)
    semi = guide(
        source, sf.MaxwellTM(epsilon=core), [sf.sbp_operator("lobatto", degree=10), LOBATTO]
    )
    modes = sf.ModeCallback(F, port(0.5, modes=2), output_directory="out")
    flux = sf.FluxCallback(F, (0.5, -INF), (0.5, INF))
    sf.solve(semi, (0, 62), callbacks=[modes, flux])
    assert np.abs(modes.forward[:, 1]) ** 2 == pytest.approx(flux.flux, rel=1e-4)
    assert np.abs(modes.forward / PULSE.spectrum(F)[:, None]) == pytest.approx(
        np.tile([0, 1], (len(F), 1)), abs=1e-4
    )
    table = np.genfromtxt("out/modes.csv", delimiter=",", names=True)
    assert table["forward_1_flux"] == pytest.approx(flux.flux, rel=1e-4)


def test_a_continuous_wave_has_the_mode_and_its_phase():
    semi = guide(
        sf.ModeSource(port(-0.5), sf.ContinuousWave(0.645, 20, 0.4)), sf.MaxwellTM(epsilon=CORE)
    )
    (mode,) = sf.waveguide_modes(semi, port(0.5), 0.645)
    found = semi.evaluate(sf.solve(semi, (0, 40)).u, mode.points)["Ez"]
    phase = 2 * np.pi * 0.645 * (40 - mode.effective_index) + 0.4
    assert found == pytest.approx(mode.fields["Ez"].real * np.cos(phase), abs=2e-3)


def test_a_run_resumes_with_its_amplitudes():
    semi, whole, resumed = (
        guide(sf.ModeSource(port(-0.5), PULSE)),
        *(sf.ModeCallback(F, port(0.5)) for _ in "ab"),
    )
    sf.solve(semi, (0, 60), dt=1 / 64, callbacks=whole)
    with pytest.warns(sf.SetupWarning, match="incomplete"):
        sf.solve(semi, (0, 28), dt=1 / 64, callbacks=[resumed, sf.SaveRestartCallback()])
    sf.solve(
        guide(sf.ModeSource(port(-0.5), PULSE)),
        (0, 60),
        dt=1 / 64,
        callbacks=resumed,
        restart="out",
    )
    assert resumed.forward == pytest.approx(whole.forward, rel=1e-10)


def test_doubtful_sources_say_so():
    walls = {"x_neg": sf.PML(1), "x_pos": sf.PML(1), "y_neg": "pec", "y_pos": "pec"}
    mesh, source = (
        sf.TreeMesh((-2, 0), (2, 1), (4, 1)),
        sf.ModeSource(port(0), sf.GaussianPulse(0.7)),
    )
    with pytest.warns(sf.SetupWarning, match="reaches to where its mode is cut off"):
        semi = sf.Semidiscretization(
            mesh, sf.MaxwellTM(), LOBATTO, boundary_conditions=walls, sources=source
        )
    ahead = sf.TimeSeriesCallback([(0.5, 0.5)])
    sf.solve(semi, (0, 20), callbacks=ahead)
    assert 1 < np.abs(ahead.history["Ez_0"]).max() < 2.5
    with pytest.raises(TypeError, match="must be a GaussianPulse or a ContinuousWave"):
        sf.ModeSource(port(0), np.sin)
    with pytest.raises(TypeError, match="the second argument, must be a Port"):
        sf.ModeCallback(port(0), F)
