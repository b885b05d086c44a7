"""Bloch sides, harmonic solves, ports, layouts and measured media in YAML."""

from pathlib import Path

import gdstk
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

RING = """\
equations: maxwell_1d
operator: {name: lobatto, degree: 10}
mesh: {lower: 0, upper: 1, elements: 2, periodic: true}
bloch: pi / 3
eigenmodes: {count: 2}
plots: {mode: 1, output: mode.png}
"""
FILM = """\
media: {unit: um, wavelengths: [0.6, 0.9]}
equations:
  name: maxwell_1d
  epsilon: [{name: box, lower: [0], upper: [0.02], value: {medium: gold}}]
operator: {name: lobatto, degree: 8}
mesh: {name: fitted, lower: -1.5, upper: 1.5, size: 0.3, frame: 1}
boundary_conditions: {name: pml, thickness: 1}
sources: {name: incident_wave, direction: +x}
harmonic: {frequencies: [1/0.7, 1/0.8]}
callbacks: [diffraction]
"""
GUIDE = """\
layout: {path: guide.gds}
equations: {name: maxwell_tm, epsilon: [{layer: 1/0, value: 9}]}
operator: {name: lobatto, degree: 6}
mesh: {name: fitted, lower: [-2, -2.5], upper: [2, 2.5], size: 1.2, frame: 1}
boundary_conditions: {name: pml, thickness: 1}
waveguide_modes:
  port: &port {lower: [-0.5, -1.5], upper: [-0.5, 1.5], direction: +x}
  frequency: 0.6
sources: {name: mode, port: *port, waveform: {name: gaussian_pulse, frequency: 0.6, width: 4}}
time: {span: [0, 200]}
callbacks:
  - {name: modes, frequencies: 0.6, port: {<<: *port, lower: [0.5, -1.5], upper: [0.5, 1.5]}}
  - {name: decay, tolerance: 1e-7}
plots: [{source: waveguide_modes, output: mode.png}, {source: modes, output: amplitudes.png}]
"""
GRATING = {
    "mesh": {
        "lower": [-1.6, -0.4],
        "upper": [1.6, 0.4],
        "elements": [8, 2],
        "periodic": [False, True],
    }
}
PORT = {"lower": [-0.5, -1.5], "upper": [-0.5, 1.5], "direction": "+x"}


def run(text, **overrides):
    library = gdstk.Library()
    library.new_cell("guide").add(gdstk.rectangle((-5, -0.2), (5, 0.2), layer=1))
    library.write_gds("guide.gds")
    Path("run.yaml").write_text(text)
    return sf.run_elixir("run.yaml", **overrides)


def test_a_bloch_wavevector_and_a_list_of_them():
    assert_allclose(run(RING).modes.omega, [np.pi / 3, 5 * np.pi / 3], rtol=1e-9)
    bands = {"wavevectors": {"from": 1, "to": 3, "count": 3}, "count": 1}
    assert_allclose(run(RING, bands=bands).bands.omega[:, 0], [1, 2, 3], rtol=1e-9)


def test_complex_fields_in_time():
    def wave(sign):
        return {"real": f"{sign}cos(pi/3*(x - t))", "imag": f"{sign}sin(pi/3*(x - t))"}

    listening = {"point": 0.3, "field": "Ez", "band": [0.1, 0.3], "t_start": 0}
    exact, time = {"Ez": wave("+"), "By": wave("-")}, {"span": [0, 30]}
    done = run(RING, exact=exact, time=time, resonances=listening, eigenmodes=None, plots=None)
    assert done.analysis.errors["linf_Ez"] < 1e-7
    assert [mode.frequency for mode in done.resonances.modes] == pytest.approx([1 / 6], rel=1e-7)


def test_a_complex_source():
    current = {"name": "distributed", "profile": {"Jz": {"real": "cos(x)", "imag": "sin(x)"}}}
    done = run(RING, bloch=1, sources=current, harmonic={"frequencies": 1 / np.pi})
    # With ω = 2 and k = 1, E = iωJ / (k² − ω²).
    assert done.harmonic.evaluate([0.3])["Ez"].item() == pytest.approx(-2j / 3 * np.exp(0.3j))


@pytest.mark.parametrize("medium", [{"medium": "gold"}, {"medium": "n.csv", "column_unit": "nm"}])
def test_a_film_of_a_measured_medium_reflects_as_airy_says(medium):
    gold, f = sf.Media("um", (0.6, 0.9))["gold"], 1 / np.array([0.7, 0.8])
    wavelengths = np.linspace(0.55, 0.95, 41)
    rows = gold.measured_index(wavelengths)
    np.savetxt("n.csv", np.transpose([1000 * wavelengths, rows.real, rows.imag]), delimiter=",")
    n = gold.measured_index(1 / f)
    r, phase = (1 - n) / (1 + n), np.exp(4j * np.pi * f * n * 0.02)
    found = run(FILM, **{"equations.epsilon.0.value": medium}).diffraction.reflectance
    assert_allclose(found, abs(r * (1 - phase) / (1 - r**2 * phase)) ** 2, rtol=3e-3)


@pytest.mark.parametrize("name", ["ldos", "far_field", "scattering", "diffraction"])
def test_a_radiation_monitor_in_time_is_drawn(name):
    pulse = {"name": "gaussian_pulse", "frequency": 1, "width": 0.7}
    source = {"name": "incident_wave", "direction": "+x", "waveform": pulse}
    if name == "ldos":
        source = {"name": "point", "position": [0, 0], "component": "Jz", "waveform": pulse}
    box = (
        {"lower": [-0.6, -0.6], "upper": [0.6, 0.6]} if name in ("far_field", "scattering") else {}
    )
    run(
        "equations: {name: maxwell_tm, epsilon: [{name: box, lower: [-0.4, -0.4], "
        "upper: [0.4, 0.4], value: 1.2}]}\n"
        "operator: {name: lobatto, degree: 5}\n"
        "mesh: {lower: [-1.6, -1.6], upper: [1.6, 1.6], elements: 8}\n"
        "boundary_conditions: {name: pml, thickness: 0.8}\n"
        "time: {span: [0, 100]}\n",
        sources=source,
        callbacks=[
            {"name": name, "frequencies": [0.9, 1], **box},
            {"name": "decay", "tolerance": 1e-5},
        ],
        plots={"source": name, "output": "monitor.png"},
        **(GRATING if name == "diffraction" else {}),
    )
    assert Path("out/monitor.png").exists()
    assert np.isfinite(np.loadtxt(f"out/{name}.csv", delimiter=",", skiprows=1)).all()


def test_a_mode_runs_along_a_guide_from_a_layout():
    done = run(GUIDE)
    n, k = done.waveguide_modes.effective_index[0], 2 * np.pi * 0.6
    inside, outside = k * np.sqrt(9 - n**2), k * np.sqrt(n**2 - 1)
    assert inside * np.tan(0.2 * inside) == pytest.approx(outside, rel=1e-4)
    sent = done.semi.sources[0].waveform.spectrum(0.6)
    assert done.modes.forward.item() / sent == pytest.approx(np.exp(1j * k * n), abs=2e-3)
    assert done.solution.stopped


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (FILM, {"media": None}, "run.yaml:4: a medium needs the key 'media'"),
        (FILM, {"media.unit": "parsec"}, "override media.unit: .*valid names: nm"),
        (FILM, {"equations.epsilon.0.value.medium": "glod"}, "did you mean 'gold'"),
        (FILM, {"equations.epsilon.0.value.medium": "au.csv"}, "au.csv: no such file"),
        (FILM, {"equations.mu": {"medium": "gold"}}, "override equations.mu: "),
        (FILM, {"time.span": [0, 1]}, "give time or harmonic, not both"),
        (FILM, {"callbacks": "energy"}, "only monitors"),
        (FILM, {"harmonic.frequencies": -1}, "override harmonic.frequencies: .*positive"),
        (FILM, {"plots": {"mode": 2, "output": "a.png"}}, "among the 2"),
        (GUIDE, {"layout": None}, "run.yaml:2: a layer needs the key 'layout'"),
        (GUIDE, {"layout.cell": "top"}, "override layout.cell: .*guide"),
        (GUIDE, {"equations.epsilon.0.layer": 7}, "override .*layer: .*1/0"),
        (GUIDE, {"equations.epsilon.0.z": [0, 1]}, "in 3D, and only there"),
        (GUIDE, {"waveguide_modes.port.direction": "x"}, "override .*direction: "),
        (
            GUIDE,
            {"s_parameters": {"ports": PORT, "frequencies": 1, "touchstone": "a.s1p"}},
            "needs the key unit",
        ),
        (
            GUIDE,
            {
                "s_parameters": {
                    "ports": PORT,
                    "frequencies": 1,
                    "touchstone": "a.s2p",
                    "unit": "um",
                }
            },
            "must end in .s1p",
        ),
        (RING, {"bloch": [1, 2]}, "override bloch: "),
        (RING, {"bands": {"wavevectors": "GQ", "count": 1}}, "override bands: "),
    ],
    ids=lambda value: str(value)[-30:] if isinstance(value, dict) else "",
)
def test_mistakes(text, overrides, message):
    with pytest.raises(ValueError, match=message):
        run(text, **overrides)
