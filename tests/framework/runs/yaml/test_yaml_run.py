"""A YAML run gives the numbers of the same run in Python, however its author typed it."""

import copy
import math
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import sbpfdec as sf
from sbpfdec.cli.main import main
from sbpfdec.core import registry
from sbpfdec.runs.yaml.signatures import signature

EXAMPLES = resources.files("sbpfdec.examples")
# These runs are too coarse and too short to be right, which is not what they test.
pytestmark = pytest.mark.filterwarnings("ignore::sbpfdec.SetupWarning")

RUN = """\
equations: {name: maxwell_te}
operator: {name: strand, order: 6, points: 12}
mesh: {lower: [-1, -1], upper: [1, 1], elements: 4, periodic: true}
initial_condition:
  Bz: cos(pi*x) * cos(pi*y)
time: {span: [0, 1], integrator: ssprk33, dt: 2e-3}
callbacks:
  - {name: energy, interval: 100}
"""


def run(text, **overrides):
    Path("run.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return sf.run_elixir("run.yaml", **overrides)


def assert_same_state(got, expected):
    assert (got.t, got.steps) == (expected.t, expected.steps)
    assert np.abs(expected.u).max() > 1e-3
    assert_allclose(got.u, expected.u, rtol=0, atol=1e-13 * np.abs(expected.u).max())


def test_a_yaml_run_and_its_elixir_give_the_same_numbers():
    described = sf.run_elixir(EXAMPLES / "standing_wave.yaml", plots=None)
    scripted = sf.run_elixir(EXAMPLES / "elixir_standing_wave.py", picture=None)
    assert_same_state(described.solution, scripted.solution)
    assert described.analysis.errors == pytest.approx(scripted.analysis.errors, rel=1e-10)

    short = run(RUN)
    scripted = sf.run_elixir(EXAMPLES / "elixir_standing_wave.py", dt=2e-3, picture=None)
    assert_array_equal(short.solution.u, scripted.solution.u)
    written = np.genfromtxt("out/energy.csv", delimiter=",", names=True)
    assert_array_equal(written["energy"], scripted.energy.history["energy"][::10])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_means_what_its_author_meant(encoding):
    text = """\
Equations: {NAME: Maxwell_TE, Epsilon: 1/3}
operator: {name: Lobatto, degree: 3}
mesh: {lower: [0, 0], upper: [2*pi, 1e3], elements: [2, 1e0], periodic: [Yes, no]}
boundary_conditions: PEC
initial_condition: {bz: -x^2 * (2*PI - x)^2}
time: {span: [0, 1e-4], integrator: SSPRK33, dt: 2e-5}
"""
    got = run(text.replace("\n", "\r\n").encode(encoding))
    semi = sf.Semidiscretization(
        sf.TreeMesh((0, 0), (2 * math.pi, 1000), (2, 1), (True, False)),
        sf.MaxwellTE(epsilon=1 / 3),
        sf.sbp_operator("lobatto", degree=3),
        lambda x, t: {"Bz": -(x[0] ** 2) * (2 * math.pi - x[0]) ** 2},
        boundary_conditions="pec",
    )
    assert_same_state(got.solution, sf.solve(semi, (0, 1e-4), sf.SSPRK33(), dt=2e-5))


def test_the_global_loaders_of_pyyaml_are_untouched():
    def tables():
        loaders = (yaml.SafeLoader, yaml.FullLoader, yaml.Loader)
        names = ("yaml_implicit_resolvers", "yaml_constructors", "yaml_multi_constructors")
        return copy.deepcopy([getattr(loader, name) for loader in loaders for name in names])

    before = tables()
    assert run(RUN).solution.dt == 2e-3
    assert tables() == before
    assert yaml.safe_load("[2e-5, 1/3, no]") == ["2e-5", "1/3", False]


def test_materials_sources_boundaries_and_monitors():
    got = run("""\
constants: {n: 1.5, eps: n^2}
equations:
  name: maxwell_tm
  epsilon:
    background: 1 + x^2/10
    shapes:
      - {name: box, lower: [0.5, -inf], upper: [inf, 0], value: eps}
      - {name: sphere, center: [0, 0.5], radius: 0.3, value: 2 + y}
      - {name: polygon, vertices: [[-1, -1], [0, -1], [-1, 0]], value: 3}
  mu: [1, 2 + y/4, 1]
  conductivity: [{name: cylinder, center: [0, 0], radius: 0.4, value: 0.5}]
  poles:
    - {name: drude, omega_p: 2, gamma: 0.1}
    - {name: lorentz, strength: "where(x > 0.1, 1, 0)", omega: 2*pi}
operator: [{name: lobatto, degree: 4}, {name: lobatto, degree: 3}]
mesh: {lower: [-2, -1], upper: [2, 1], elements: [4, 2]}
boundary_conditions:
  x_neg: {name: pml, thickness: 1, reflection: 1e-4}
  x_pos: absorbing
  y_neg: {name: prescribed, field: E, data: {Ez: sin(t)^2 * cos(x)}}
  y_pos: {name: prescribed, field: h, data: {Hx: t^2}}
sources:
  - {name: point, position: [0.1, 0.2], component: Jz, amplitude: 2, waveform: sin(3*t)}
  - name: line
    start: [0, 0]
    end: [1, 0.5]
    component: mx
    amplitude: 1 + x
    waveform: {name: continuous_wave, frequency: 1, ramp: 0.2}
  - {name: sheet, lower: [1, -inf], upper: [1, inf], component: Jz, waveform: t}
  - name: plane_wave
    position: -0.5
    direction: +x
    waveform: {name: gaussian_pulse, frequency: 1, bandwidth: 20}
  - {name: distributed, profile: {Jz: exp(-x^2), My: 0.5}, waveform: t^2}
time: {span: [0, 1/2], dt: 0.01}
callbacks:
  - {name: flux, label: ahead, frequencies: {from: 1, to: 2, count: 3}, lower: [1.5, -1], upper: [1.5, 1]}
  - {name: fourier, frequencies: 1, region: {lower: [0, 0], upper: [1, 1]}, fields: ez}
  - {name: time_series, points: [0.3, 1/3], fields: [Ez, By], interval: 5}
""")  # noqa: E501
    inf = math.inf
    equations = sf.MaxwellTM(
        epsilon=sf.Shapes(
            lambda x: 1 + x[0] ** 2 / 10,
            [
                (sf.Box((0.5, -inf), (inf, 0)), 2.25),
                (sf.Sphere((0, 0.5), 0.3), lambda x: 2 + x[1]),
                (sf.Polygon([(-1, -1), (0, -1), (-1, 0)]), 3),
            ],
        ),
        mu=lambda x: [1, 2 + x[1] / 4, 1],
        conductivity=[(sf.Cylinder((0, 0), 0.4), 0.5)],
        poles=[sf.Drude(2, 0.1), sf.Lorentz(lambda x: 1.0 * (x[0] > 0.1), 2 * math.pi)],
    )
    sides = {
        "x_neg": sf.PML(1, reflection=1e-4),
        "x_pos": "absorbing",
        "y_neg": sf.Prescribed("E", lambda x, t: {"Ez": np.sin(t) ** 2 * np.cos(x[0])}),
        "y_pos": sf.Prescribed("H", lambda x, t: {"Hx": t**2}),
    }
    sources = [
        sf.PointSource((0.1, 0.2), "Jz", lambda t: math.sin(3 * t), 2),
        sf.LineSource((0, 0), (1, 0.5), "Mx", sf.ContinuousWave(1, 0.2), lambda x: 1 + x[0]),
        sf.SheetSource((1, -inf), (1, inf), "Jz", lambda t: t),
        sf.PlaneWave(-0.5, "+x", sf.GaussianPulse(1, 0.05)),
        sf.DistributedSource({"Jz": lambda x: np.exp(-(x[0] ** 2)), "My": 0.5}, lambda t: t**2),
    ]
    mesh = sf.TreeMesh((-2, -1), (2, 1), (4, 2))
    operators = [sf.sbp_operator("lobatto", degree=degree) for degree in (4, 3)]
    semi = sf.Semidiscretization(
        mesh, equations, operators, boundary_conditions=sides, sources=sources
    )
    flux = sf.FluxCallback([1, 1.5, 2], (1.5, -1), (1.5, 1))
    fourier = sf.FourierCallback(1, region=((0, 0), (1, 1)), fields="Ez")
    probe = sf.TimeSeriesCallback((0.3, 1 / 3), ["Ez", "By"], 5, output_directory=None)
    expected = sf.solve(semi, (0, 0.5), dt=0.01, callbacks=[flux, fourier, probe])

    assert_same_state(got.solution, expected)
    assert_allclose(got.ahead.flux, flux.flux, rtol=1e-10)
    assert_allclose(got.fourier.fields["Ez"], fourier.fields["Ez"], atol=1e-13)
    assert_allclose(got.time_series.history["By_0"], probe.history["By_0"], atol=1e-13)
    assert {"ahead.csv", "fourier.npz", "time_series.csv"} <= {p.name for p in Path().glob("out/*")}


def test_edges_holes_refinement_and_an_operator_from_its_matrices():
    got = run("""\
equations: {name: acoustics, density: 2, sound_speed: 1 + x/4}
operator:
  nodes: [-1, 0, 1]
  weights: [1/3, 4/3, 1/3]
  derivative: [[-3/2, 2, -1/2], [-1/2, 0, 1/2], [1/2, -2, 3/2]]
form: strong
mesh:
  edges: [[0, 1/3, 1, 2], [0, 1, 3]]
  periodic: [true, false]
  refinement_level: 1
  exclude: {lower: [1, 0], upper: [2, 1]}
  refine:
    - [[0, 0], [1/3, 1]]
    - {point: [1, 1], levels: 2}
boundary_conditions: {y_neg: wall, y_pos: absorbing, excluded: pressure_release}
initial_condition: {p: exp(-(y - 2)^2)}
time: {span: [0, 0.1], integrator: {name: gauss_legendre, order: 6}, dt: 0.05}
""")
    mesh = sf.TreeMesh.from_edges(
        [[0, 1 / 3, 1, 2], [0, 1, 3]],
        (True, False),
        1,
        refine=[((0, 0), (1 / 3, 1)), sf.Grading((1, 1), 2)],
        exclude=[((1, 0), (2, 1))],
    )
    semi = sf.Semidiscretization(
        mesh,
        sf.Acoustics(2, lambda x: 1 + x[0] / 4),
        sf.sbp_operator("lobatto", degree=2),
        lambda x, t: {"p": np.exp(-((x[1] - 2) ** 2))},
        boundary_conditions={"y_neg": "wall", "y_pos": "absorbing", "excluded": "pressure_release"},
    )
    assert_array_equal(got.mesh.element_lower, mesh.element_lower)
    expected = sf.solve(semi, (0, 0.1), sf.GaussLegendre(6), dt=0.05)
    assert_allclose(got.solution.u, expected.u, atol=1e-11)


def test_three_dimensions_and_a_tensor():
    got = run("""\
equations: {name: maxwell_3d, epsilon: [[2, 0.5, 0], [0.5, 2, 0], [0, 0, 1]]}
operator: {name: lobatto, degree: 2}
mesh: {lower: [0, 0, 0], upper: [1, 1, 2], elements: [1, 1, 2], periodic: true}
sources: {name: plane_wave, position: 1, direction: -z, polarization: y, waveform: t}
initial_condition: {Ex: sin(pi*z)}
time: {span: [0, 0.2]}
""")
    semi = sf.Semidiscretization(
        sf.TreeMesh((0, 0, 0), (1, 1, 2), (1, 1, 2), periodic=True),
        sf.Maxwell3D([[2, 0.5, 0], [0.5, 2, 0], [0, 0, 1]]),
        sf.sbp_operator("lobatto", degree=2),
        lambda x, t: {"Ex": np.sin(np.pi * x[2])},
        sources=sf.PlaneWave(1, "-z", lambda t: t, polarization="y"),
    )
    assert_same_state(got.solution, sf.solve(semi, (0, 0.2)))


def test_every_built_in_integrator_and_callback_has_its_name():
    built_in = [row for row in registry.listing() if row.provider == "sbpfdec"]
    short = {"mesh.elements": 1, "time.span": [0, 0.004]}
    for name in (row.name for row in built_in if row.kind == "integrator"):
        got = run(RUN, **short, **{"time.integrator": name})
        assert type(got.solution.integrator) is registry.factory("integrator", name)
    needed = {
        "time_series": {"points": [0, 0]},
        "fourier": {"frequencies": 1},
        "flux": {"frequencies": 1, "lower": [0, -1], "upper": [0, 1]},
    }
    # Those that need a set-up of their own kind are tested with it.
    names = [row.name for row in built_in if row.kind == "callback"]
    names = [
        n for n in names if n in needed or not signature(registry.factory("callback", n)).required
    ]
    got = run(RUN, **short, callbacks=[{"name": name, **needed.get(name, {})} for name in names])
    assert [type(got[name]) for name in names] == [registry.factory("callback", n) for n in names]


def test_a_plugin_gets_the_types_that_it_asks_for(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry.Registry())

    @sf.register("callback", "note")
    class Note(sf.Callback):
        def __init__(self, text: str, count: int, loud=False, gain=1.0, shape=None, **rest):
            super().__init__(lambda run: None)
            self.given = (text, count, loud, gain, shape, rest)

    entry = "  - {name: Note, text: 1e3, count: 1e3, loud: yes, gain: 1/4, shape: 2*t, n: [1, a]}"
    *values, shape, rest = run(RUN + entry).note.given
    assert (values, rest) == (["1e3", 1000, True, 0.25], {"n": [1, "a"]})
    assert type(values[1]) is int
    assert shape(1.5) == 3


def test_overrides():
    text = "constants: {k: 1}\n" + RUN.replace("pi*x", "k*pi*x")
    changes = {
        "k": 2,
        "mesh.elements": np.array([2, 1]),
        "time.cfl": 0.5,  # It displaces the file's dt.
        "time.integrator.name": "symplectic",
        "time.integrator.order": 6,
        "callbacks.energy.dt": "1/4",
        "output_directory": Path("elsewhere"),
    }
    got = run(text, **changes)
    semi = sf.Semidiscretization(
        sf.TreeMesh((-1, -1), (1, 1), (2, 1), periodic=True),
        sf.MaxwellTE(),
        got.operator,
        lambda x, t: {"Bz": np.cos(2 * np.pi * x[0]) * np.cos(np.pi * x[1])},
    )
    callback = sf.EnergyCallback(dt=0.25)
    expected = sf.solve(semi, (0, 1), sf.Symplectic(6), cfl=0.5, callbacks=callback)
    assert_same_state(got.solution, expected)
    assert Path("elsewhere/energy.csv").is_file()
    with pytest.raises(TypeError, match="override mesh: a YAML run takes numbers"):
        run(text, mesh=semi.mesh)


def test_a_restart_goes_on_bit_for_bit_and_notices_another_formula(capsys):
    text = RUN.replace("maxwell_te", "maxwell_te, epsilon: 2 + a*cos(pi*x)")
    text = "constants: {a: 1}\n" + text + "  - {name: save_restart, interval: 200}"
    whole = run(text)
    rows, checkpoint = Path("out/energy.csv").read_text(), sorted(Path("out").glob("restart*"))[1]
    assert_array_equal(run(text, restart=checkpoint).solution.u, whole.solution.u)
    capsys.readouterr()
    assert (
        main(["run", "run.yaml", "--restart", str(checkpoint), "--set", "callbacks.2=analysis"])
        == 0
    )
    assert capsys.readouterr().out.startswith("step 200 ")
    assert Path("out/energy.csv").read_text() == rows
    with pytest.raises(ValueError, match=r"epsilon.* was .*a=1\.0.* but is .*a=0\.5"):
        run(text, restart=checkpoint, a=0.5)


@pytest.mark.parametrize("callbacks", [None, [{"name": "energy", "dt": 0.37}]])
def test_resonances_and_eigenmodes_of_a_lossy_pipe(callbacks, capsys):
    got = run(
        """\
equations: {name: maxwell_tm, conductivity: 0.1}
operator: {name: lobatto, degree: 10}
mesh: {lower: [0, 0], upper: [1, 1], periodic: [false, true]}
boundary_conditions: pec
initial_condition: {Ez: sin(pi*x)}
time: {span: [0, 20]}
resonances: {point: [0.5, 0.5], field: Ez, band: [0.2, 0.8]}
eigenmodes: {count: 1, near: 3}
""",
        callbacks=callbacks,
    )
    omega = math.sqrt(math.pi**2 - 0.05**2)
    assert got.modes.frequencies[0] == pytest.approx(omega - 0.05j, rel=1e-9)
    written = np.genfromtxt("out/resonances.csv", delimiter=",", names=True)
    assert written["frequency"] == pytest.approx(omega / math.tau, rel=1e-6)
    assert written["q"] == got.resonances.modes[0].q == pytest.approx(omega / 0.1, rel=1e-4)
    assert capsys.readouterr().out.count(" 31.41") == 2
