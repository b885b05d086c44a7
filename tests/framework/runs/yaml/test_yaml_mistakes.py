"""A mistake in a YAML run gets one message with its file and line, before any work starts."""

import random
import re
from importlib import resources
from pathlib import Path

import pytest

import sbpfdec as sf
from sbpfdec.cli.main import main
from sbpfdec.runs.yaml import model
from sbpfdec.runs.yaml.syntax.nodes import ConfigError

# These runs are too coarse and too short to be right, which is not what they test.
pytestmark = pytest.mark.filterwarnings("ignore::sbpfdec.SetupWarning")

RUN = """\
constants:
  width: 0.5
equations:
  name: maxwell_te
  epsilon:
    - name: sphere
      center: [0, 0]
      radius: width
      value: 2
operator:
  name: lobatto
  degree: 3
mesh:
  lower: [-1, -1]
  upper: [1, 1]
  elements: 2
  periodic: false
  exclude: []
boundary_conditions:
  x_neg: pec
  x_pos: pec
  y_neg: pmc
  y_pos: {name: pml, thickness: 0.5}
initial_condition:
  Bz: cos(pi*x)
sources:
  - name: point
    position: [0.1, 0.2]
    component: Jx
    waveform: {name: gaussian_pulse, frequency: 1}
time:
  span: [0, 0.1]
  integrator: ssprk33
  dt: 0.01
callbacks:
  - name: energy
    interval: 5
  - name: time_series
    points: [[0.5, 0]]
    fields: Bz
"""
LAST = "fields: Bz\n"
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))
# What is replaced, by what, the line that is blamed, and the message.
IN_THE_TEXT = [
    ("mesh:", "mseh:", 13, "unknown key 'mseh' .did you mean 'mesh'"),
    ("elements", "elemnts", 16, "did you mean 'elements'"),
    ("maxwell_te", "maxwel_te", 4, "did you mean 'maxwell_te'"),
    ("epsilon", "epsilom", 5, "did you mean 'epsilon'"),
    ("radius: width", "radius: 1.5um", 8, "numbers take no units"),
    ("span: [0, 0.1]", "span: [0, 10 fs]", 32, "numbers take no units"),
    (LAST, LAST + 'output_directory: "C:\\temp\\new"', 41, "Windows path.*'C:/temp/new'"),
    (LAST, LAST + '    output_directory: "out\\bend"', 41, "Windows path.*'out/bend'"),
    (LAST, LAST + 'restart: "runs\\run1"', 41, "Windows path"),
    (LAST, LAST + 'plots: {output: "figures\\field.png"}', 41, "Windows path"),
    ("sphere", "spere", 6, "did you mean 'sphere'"),
    ("radius: width", "radius: widht", 8, "did you mean 'width'"),
    ("x_pos", "xpos", 21, "did you mean 'x_pos'"),
    ("pmc", "pmcc", 22, "did you mean 'pmc'"),
    ("thickness", "thikness", 23, "did you mean 'thickness'"),
    ("Bz: cos", "Bzz: cos", 25, "did you mean 'Bz'"),
    ("name: point", "name: pont", 27, "did you mean 'point'"),
    ("Jx", "Jq", 29, "unknown component 'Jq'.*Jx"),
    ("gaussian_pulse", "gaussian", 30, "did you mean 'gaussian_pulse'"),
    ("ssprk33", "ssprk3", 33, "did you mean 'ssprk33'"),
    ("name: energy", "name: enrgy", 36, "did you mean 'energy'"),
    ("interval", "intervall", 37, "did you mean 'interval'"),
    (LAST, "fields: Ez\n", 40, "unknown field 'Ez'.*Ex, Ey, Bz"),
    ("  degree: 3", "  degree: 3\n  degree: 4", 13, "'degree' is repeated.* run.yaml:12"),
    ("  dt: 0.01", "  dt: 0.01\n  DT: 0.02", 35, "'dt' is repeated"),
    ("  degree: 3\n", "", 11, "'degree' is missing"),
    ("  dt: 0.01", "  dt: 0.01\n  cfl: 1", 35, "dt or cfl, not both"),
    ("elements: 2", "elements: 2.5", 16, "must be an integer, got 2.5"),
    ("elements: 2", "elements: many", 16, "unknown name 'many'"),
    ("degree: 3", "degree: [3]", 12, "expected a single value, got a list"),
    ("periodic: false", "periodic: 1", 17, "expected true or false, got '1'"),
    ("[0, 0.1]", "0.1", 32, r"expected the list \[start, end\]"),
    ("[0, 0.1]", "[1, 0]", 32, "must not end before it starts"),
    ("dt: 0.01", "dt: 0,01", 34, "decimal comma"),
    ("dt: 0.01", "dt: -1", 34, "dt must be positive"),
    ("[0.1, 0.2]", "[0,1, 0,2]", 28, "decimal comma"),
    ("  Bz: cos(pi*x)", "  cos(pi*x)", 25, "a formula for each field"),
    ("cos(pi*x)", "coss(pi*x)", 25, "did you mean 'cos'"),
    ("cos(pi*x)", "cos(pi*z)", 25, "unknown name 'z'"),
    ("cos(pi*x)", "cos(pi*x", 25, "got the end"),
    ("value: 2", "value: 2 + t", 9, "unknown name 't'"),
    ("width: 0.5", "x: 0.5", 2, "cannot name a constant"),
    ("upper: [1, 1]", "upper: [1, -1]", 14, "lower must be"),
    ("value: 2", "value: -2", 6, "epsilon .*must be positive"),
    ("exclude: []", "exclude: [[[0, 0], [0.3, 1]]]", 18, "element faces"),
    ("thickness: 0.5", "thickness: 2", 23, "PML thickness must leave room"),
    ("  y_neg: pmc\n", "", 20, "has none for y_neg"),
    (LAST, LAST + "plots: {field: Bz, output: Bz}", 41, r"must end in \.png"),
    (LAST, LAST + "plots: {source: enrgy, output: a.png}", 41, "did you mean 'energy'"),
    (LAST, LAST + "restart: nowhere.h5", 41, "no such file"),
    (LAST, LAST + "resonances: {point: [0, 0], field: Bz, band: [1, 2]}", 41, "must end later"),
    ("cos(pi*x)", "!!python/object/apply:os.mkdir [made]", 25, "the tag .* is not allowed"),
    ("cos(pi*x)", "x.__class__", 25, "attribute access"),
    ("cos(pi*x)", "__import__('os').mkdir('made')", 25, "unknown function"),
    ("elements: 2", "elements: 9**9**9", 16, "not finite"),
    (LAST, LAST + BOMB, 54, "more than 50,000 values"),
    ("exclude: []", "exclude: " + "[" * 40 + "]" * 40, 18, "more than 32 levels"),
    (LAST, LAST + "#" * 2**18, None, "larger than the limit of 262,144 bytes"),
]
FOURIER = "{name: fourier, frequencies: [1, 2], points: [[0, 0]]}"
PICTURE = "field: Ez, output: a.png"
# These show once the mesh and the fields exist, but still before a step is taken.
IN_THE_SET_UP = [
    ("[0.1, 0.2]", "[3, 0.2]", 28, "position"),
    ("value: 2", "value: x", 6, "epsilon .*must be positive"),
    ("cos(pi*x)", "log(x)", 25, "not finite at x = -1"),
    ("[[0.5, 0]]", "[[5, 0]]", 39, "points"),
    ("ssprk33", "chebyshev", 33, "Chebyshev"),
    (LAST, LAST + "plots:\n  - output: a.png\n    field: Ez", 43, "unknown field 'Ez'"),
    (LAST, LAST + "plots: {source: energy, field: enrgy, output: a.png}", 41, "mean 'energy'"),
    (LAST, LAST + "plots: {source: time_series, field: Bz_1, output: a.png}", 41, "'Bz_1'"),
    (LAST, LAST + f"  - analysis\nplots: {{source: analysis, {PICTURE}}}", 42, "'Ez'"),
    (LAST, LAST + f"  - save_solution\nplots: {{source: save_solution, {PICTURE}}}", 42, "'Ez'"),
    (LAST, LAST + f"  - {FOURIER}\nplots: {{source: fourier, {PICTURE}}}", 42, "'Ez'"),
]


def message_of(capsys, text, *words):
    Path("run.yaml").write_text(text)
    with pytest.raises(SystemExit) as stop:
        main(["run", "run.yaml", *words])
    printed = capsys.readouterr()
    assert stop.value.code == 1
    assert "Traceback" not in printed.err
    assert printed.out == ""
    assert [path.name for path in Path().iterdir()] == ["run.yaml"]
    return printed.err


def label(value):
    return re.sub(r"\W+", "_", str(value))[-20:]


@pytest.fixture
def no_work(monkeypatch):
    class Started(BaseException):
        pass

    def start(*arguments, **options):
        raise Started

    monkeypatch.setattr(model, "Semidiscretization", start)
    return Started


def test_the_file_itself_is_sound():
    Path("run.yaml").write_text(RUN)
    assert main(["run", "run.yaml"]) == 0


@pytest.mark.parametrize(("old", "new", "line", "message"), IN_THE_TEXT, ids=label)
def test_a_mistake_in_the_text(old, new, line, message, capsys, no_work):
    printed = message_of(capsys, RUN.replace(old, new))
    assert re.fullmatch(f"error: run.yaml{f':{line}' * bool(line)}: .*{message}.*\n", printed)


@pytest.mark.parametrize(("old", "new", "line", "message"), IN_THE_SET_UP, ids=label)
def test_a_mistake_in_the_set_up(old, new, line, message, capsys):
    printed = message_of(capsys, RUN.replace(old, new))
    assert re.fullmatch(f"error: run.yaml:{line}: .*{message}.*\n", printed)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("elements=8", "whole path: mesh.elements"),
        ("widht=1", "did you mean 'width'"),
        ("constants.widht=1", "did you mean 'width'"),
        ("mesh.element=8", "did you mean 'elements'"),
        ("mesh.elements=0", "elements must be at least 1"),
        ("callbacks.flux.interval=1", "the name of exactly one item"),
    ],
)
def test_a_mistake_in_an_override(override, message, capsys, no_work):
    printed = message_of(capsys, RUN, "--set", override)
    assert re.fullmatch(f"error: --set {override}: .*{message}.*\n", printed)


def test_any_value_in_any_place_raises_nothing_else(no_work):
    examples = resources.files("sbpfdec.examples")
    texts = [RUN, *(path.read_text() for path in examples.iterdir() if path.suffix == ".yaml")]
    values = ["", "0", "-1", "x", "t", "word", "true", "inf", "1e300", "[]", "{}", "[1]", "[[]]"]
    values += ["[a, b]", "{name: box}", "{a: 1}", "[{a: 1}]", "[1, null]", "''", "[[1, 2], 3]"]
    generator, outcomes = random.Random(0), set()
    for _ in range(150):
        text = generator.choice(sorted(texts))
        spot = generator.choice(list(re.finditer(r"(?<=: )(\[[^][]*\]|[^][{},\n]+)", text)))
        changed = text[: spot.start()] + generator.choice(values) + text[spot.end() :]
        Path("run.yaml").write_text(changed)
        with pytest.raises((ConfigError, no_work)) as outcome:
            sf.run_elixir("run.yaml")
        outcomes.add(outcome.type)
    assert len(outcomes) == 2
