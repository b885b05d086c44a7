"""The YAML examples, each to its final time."""

from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from scipy.optimize import brentq
from scipy.special import h1vp, hankel1, jv, jvp, yv, yvp

import sbpfdec as sf

EXAMPLES = resources.files("sbpfdec.examples")


def is_picture(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


def test_the_standing_wave():
    run = sf.run_elixir(EXAMPLES / "standing_wave.yaml")
    # At CFL 1 the time error adds 0.6 % to the published errors.
    errors = [run.analysis.errors[f"l2_{field}"] for field in ("Ex", "Ey", "Bz")]
    assert_allclose(errors, [2.37442e-4, 2.37442e-4, 6.683885e-5], rtol=0.01)
    assert is_picture("out/standing_wave/Bz.png")


def test_the_l_shaped_cavity():
    run = sf.run_elixir(EXAMPLES / "l_shaped_cavity.yaml")
    reference = [1.47562182408, 3.53403136678, np.pi**2, np.pi**2, 11.3894793979]  # M. Dauge
    assert_allclose(run.modes.frequencies**2, reference, rtol=0, atol=1e-7)
    assert is_picture("out/l_shaped_cavity/Bz.png")


def test_the_ringing_cavity():
    run = sf.run_elixir(EXAMPLES / "ringing_cavity.yaml")
    found = sorted(run.resonances.modes, key=lambda mode: mode.frequency)
    # A uniform conductivity σ turns a lossless ω into √(ω² − σ²/4) − iσ/2.
    lossless = sf.Semidiscretization(
        run.mesh, sf.MaxwellTM(), run.operator, boundary_conditions="pec"
    )
    expected = np.sqrt(sf.eigenmodes(lossless, 2).frequencies ** 2 - 0.01**2) / (2 * np.pi)
    assert_allclose([mode.frequency for mode in found], expected, rtol=1e-7)
    assert_allclose([mode.decay_rate for mode in found], 0.01, rtol=1e-5)
    assert is_picture("out/ringing_cavity/Ez.png")


def test_open_space():
    path, coarse = EXAMPLES / "open_space.yaml", {"mesh.elements": 6}
    run = sf.run_elixir(path, **coarse)
    history, probes = run.analysis.history, run.fourier.fields["Ez"][0]
    assert history["energy"][-1] < 1e-4 * history["energy"][1]
    assert history["divergence"].max() < 1e-11
    assert abs(probes[1]) < 0.03 * abs(probes[0])  # The bar casts a shadow.
    assert len(sf.read_solution("out/open_space")) == 31
    assert is_picture("out/open_space/probes.png")

    # Alone, a line current radiates ω |Î|² / 4.
    alone = sf.run_elixir(path, **coarse, equations="maxwell_tm", plots=None)
    f = alone.radiated.frequencies
    current = alone.semi.sources[0].waveform.spectrum(f)
    assert alone.radiated.flux == pytest.approx(2 * np.pi * f * abs(current) ** 2 / 4, rel=0.02)


def test_plots_of_a_vector_and_a_movie():
    plots = [
        {"field": "|E|", "title": "Ω: 1, 2", "cmap": "magma", "limits": [0, 1], "output": "E.png"},
        {"source": "save_solution", "field": ["Ex", "Bz"], "output": "movie.gif"},
    ]
    sf.run_elixir(EXAMPLES / "standing_wave.yaml", callbacks=["save_solution"], plots=plots)
    assert is_picture("out/standing_wave/E.png")
    assert Path("out/standing_wave/movie.gif").read_bytes().startswith(b"GIF")


def test_the_shock_tube():
    run = sf.run_elixir(EXAMPLES / "shock_tube.yaml")
    found = run.semi.evaluate(run.solution.u, [0.6, 0.77])

    # The states on both sides of the contact, from the Riemann problem's pressure p.
    def mismatch(p):
        return np.sqrt(1.4) * 5 * (1 - p ** (1 / 7)) - (p - 0.1) * np.sqrt(20 / 3 / (p + 0.1 / 6))

    p = brentq(mismatch, 0.1, 1)
    assert_allclose(found["p"], p, rtol=3e-3)
    assert_allclose(found["rho"], [p ** (1 / 1.4), (60 * p + 1) / (10 * p + 6) / 8], rtol=5e-3)
    assert run.analysis.history["kinetic"][-1] == pytest.approx(
        2 * run.analysis.history["kinetic"][1], rel=0.02
    )
    assert is_picture("out/shock_tube/profiles.png")


def test_the_round_cavity():
    def mismatch(omega, m):
        """Of the slopes of Ez at the rod's surface, where its values agree."""
        inner, outer = 2.5 * omega * 0.4, omega * 0.4
        value = jv(m, outer) * yv(m, omega) - yv(m, outer) * jv(m, omega)
        slope = jvp(m, outer) * yv(m, omega) - yvp(m, outer) * jv(m, omega)
        return 2.5 * jvp(m, inner) * value - jv(m, inner) * slope

    found = sf.run_elixir(EXAMPLES / "round_cavity.yaml").modes.frequencies
    orders = zip(found, [0, 1, 1, 2, 2], strict=True)
    expected = [brentq(mismatch, 0.98 * omega, 1.02 * omega, m) for omega, m in orders]
    assert_allclose(found, expected, rtol=1e-6)
    assert is_picture("out/round_cavity/Ez.png")


def test_the_rod_crystal():
    run = sf.run_elixir(EXAMPLES / "rod_crystal.yaml", **{"bands.steps": 2})
    # The gap lies between the first band at M and the second at X, here by plane waves.
    orders = 2 * np.pi * (np.indices((25, 25)).reshape(2, -1).T - 12)
    distances = 0.2 * np.linalg.norm(orders[:, None] - orders, axis=2)
    epsilon = np.eye(len(orders)) + 7.9 * np.pi * 0.2**2 * (jv(0, distances) + jv(2, distances))
    edges = [
        eigh(np.diag(((orders + k) ** 2).sum(axis=1)), epsilon, eigvals_only=True)[band] ** 0.5
        for band, k in enumerate([(np.pi, np.pi), (np.pi, 0)])
    ]
    assert_allclose(run.bands.gaps[0][1:], np.divide(edges, 2 * np.pi), rtol=2e-4)
    table = np.loadtxt("out/rod_crystal/bands.csv", delimiter=",", skiprows=1)
    assert_allclose(table, np.hstack([run.bands.wavevectors, run.bands.f]))
    assert is_picture("out/rod_crystal/bands.png")


def test_the_scattering_rod():
    fewer = {"harmonic.frequencies": [0.5, 1], "plots.2.mode": 1}
    run = sf.run_elixir(EXAMPLES / "scattering_rod.yaml", **fewer)
    m, x = np.arange(-15, 16)[:, None], np.pi * np.array([0.5, 1])
    value, slope = jv(m, 1.5 * x), 1.5 * jvp(m, 1.5 * x)
    mie = (slope * jv(m, x) - value * jvp(m, x)) / (slope * hankel1(m, x) - value * h1vp(m, x))
    assert_allclose(run.scattering.scattering, 2 / x * (abs(mie) ** 2).sum(axis=0), rtol=1e-3)
    for name in ("cross_section", "pattern", "Ez"):
        assert is_picture(f"out/scattering_rod/{name}.png")


def test_the_directional_coupler():
    fewer = {"s_parameters.frequencies": 1 / 1.55, "operator.degree": 5}
    result = sf.run_elixir(EXAMPLES / "directional_coupler.yaml", **fewer).s_parameters
    assert (abs(result.s[0, 2:, 0]) ** 2).sum() == pytest.approx(1, abs=0.02)
    assert result.reciprocity_error < 1e-3
    assert Path("out/directional_coupler/coupler.s4p").exists()
    assert is_picture("out/directional_coupler/s.png")
