"""The commands: what they print, what they write, and their exit codes."""

import re
import subprocess
import sys
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

import sbpfdec as sf
from sbpfdec.cli.main import main
from sbpfdec.runs.yaml.syntax.literals import duration

EXAMPLES = resources.files("sbpfdec.examples")
RUN = """\
equations: maxwell_te
operator: {name: lobatto, degree: 3}
mesh: {lower: [-1, -1], upper: [1, 1], elements: 4, periodic: true}
exact: standing_wave
time: {span: [0, 1]}
"""


@pytest.fixture(autouse=True)
def _run_file(_own_working_directory):
    Path("run.yaml").write_text(RUN)


def failure(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(words)
    return stop.value.code, capsys.readouterr().err


def test_run_says_how_it_ended(capsys):
    assert main(["run", "run.yaml", "--set", "mesh.elements=8", "--set", "time.dt=1/200"]) == 0
    last = capsys.readouterr().out.splitlines()[-1]
    assert re.fullmatch(
        r"Finished run.yaml in .* s: reached t = 1 after 200 steps on 576 nodes", last
    )


def test_help_and_version(capsys):
    assert main([]) == main(["--version"]) == 0
    printed = capsys.readouterr().out
    assert all(name in printed for name in ("run", "convergence", "plugins", "examples"))
    assert printed.endswith(f"sbpfdec {sf.__version__}\n")


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("rnu run.yaml", 2, "did you mean 'run'"),
        ("run.yaml", 2, "to run a file: sbpfdec run run.yaml"),
        ("run", 2, "required: FILE"),
        ("run rn.yaml", 1, "no such file or example .did you mean 'run.yaml'"),
        ("run folder/a.py", 1, "folder/a.py: no such file"),
        ("run run.yaml --set dt", 1, "name=value"),
        ("run run.yaml --restart gone.h5", 1, "gone.h5: no such file"),
        ("run run.yaml --restart run.yaml", 1, "run.yaml"),
        ("run run.yaml --restart-call 2", 1, "needs --restart"),
        ("run run.yaml --set output_directory=run.yaml/a", 1, "a folder that can be written"),
        ("run run.yaml --set mesh.elements=1e6", 1, r"needs about [\d,.]+ GiB"),
        ("run standing_wave --set element=2", 1, "did you mean 'elements'"),
        ("convergence run.yaml 1", 1, "levels must be at least 2"),
        ("convergence run.yaml --set exact=null", 1, "needs the exact solution"),
        ("convergence run.yaml --set time.dt=0.05 --set time.span.1=9", 1, "level 3 of the"),
        ("convergence run.yaml --plot errors", 1, r"--plot must end in \.png"),
        ("examples standing_wav", 1, "did you mean 'standing_wave'"),
    ],
)
def test_failures(line, code, message, capsys):
    found, printed = failure(capsys, *line.split())
    assert found == code
    assert re.search(message, printed)
    assert "Traceback" not in printed


def test_a_process_that_blows_up_names_the_stable_step_and_exits_non_zero():
    words = ["run", "run.yaml", "--set", "time={span: [0, 100], dt: 0.5}"]
    done = subprocess.run([sys.executable, "-m", "sbpfdec", *words], capture_output=True, text=True)
    assert done.returncode == 1
    stable = re.fullmatch(
        r"error: .*blowing up.* stable here up to dt = ([\d.]+) .*\n", done.stderr
    )
    assert main([*words, "--set", f"time.dt={stable[1]}"]) == 0


def test_a_bug_in_an_elixir_shows_its_own_lines_only(capsys):
    Path("bug.py").write_text("def f():\n    return 1 / 0\nf()\n")
    code, printed = failure(capsys, "run", "bug.py")
    assert code == 1
    assert re.findall(r'File ".*?(\w+.py)", line (\d+)', printed) == [
        ("bug.py", "3"),
        ("bug.py", "2"),
    ]


def test_ctrl_c_exits_with_130():
    Path("stop.py").write_text("raise KeyboardInterrupt")
    assert main(["run", "stop.py"]) == 130


def test_examples_lists_every_example_and_copies_without_overwriting(capsys):
    assert main(["examples"]) == 0
    listed = dict(re.findall(r"^(\S+\.(?:py|yaml)) +(\S.*)$", capsys.readouterr().out, re.M))
    files = {path.name for path in EXAMPLES.iterdir() if path.suffix in (".py", ".yaml")}
    assert set(listed) == files - {"__init__.py"}
    assert listed["standing_wave.yaml"].startswith("A standing TE wave")

    assert main(["examples", "standing_wave"]) == main(["examples", "standing_wave.yaml", "a"]) == 0
    for copy in map(Path, ("elixir_standing_wave.py", "a/standing_wave.yaml")):
        assert copy.read_bytes() == (EXAMPLES / copy.name).read_bytes()
    assert failure(capsys, "examples", "standing_wave.yaml", "run.yaml")[0] == 1
    assert Path("run.yaml").read_text() == RUN


def test_plugins_lists_the_built_in_names(capsys):
    assert main(["plugins"]) == 0
    assert re.search(r"operators\n(  .*\n)*  strand +sbpfdec +\S", capsys.readouterr().out)


def test_convergence_of_a_yaml_run_in_the_terminal_and_in_files(capsys):
    assert main(["convergence", "run.yaml", "--csv", "a/e.csv", "--plot", "a/e.png"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    header, *levels, mean = rows[rows.index(["L2", "error"]) + 1 :][:5]
    assert header == ["elements", "h", "Ex", "EOC", "Ey", "EOC", "Bz", "EOC"]
    assert [row[:2] for row in levels] == [["16", "0.5"], ["64", "0.25"], ["256", "0.125"]]
    assert float(mean[1]) == pytest.approx(3, abs=0.3)
    assert sorted(path.name for path in Path().rglob("*.*")) == ["e.csv", "e.png", "run.yaml"]

    finest = sf.run_elixir("run.yaml", **{"mesh.elements": 16}).analysis.errors["l2_Ex"]
    written = np.genfromtxt("a/e.csv", delimiter=",", names=True)
    assert written["l2_Ex"][-1] == pytest.approx(finest, rel=1e-3)
    assert levels[-1][2] == f"{written['l2_Ex'][-1]:.3e}"


def test_the_convergence_table_in_jupyter():
    table = sf.convergence_test("run.yaml", 2)
    cells = re.findall(r"<t[dh]>([^<]+)</t[dh]>", table._repr_html_())
    assert cells == re.sub(r"(L2|max) error", "", repr(table)).split()
    order = np.log2(table.errors["l2_Bz"][0] / table.errors["l2_Bz"][1])
    assert table.orders["l2_Bz"] == pytest.approx([order])
    assert f"{order:.2f}" in cells


def test_convergence_keeps_each_level_on_request():
    assert main(["convergence", "run.yaml", "--levels", "2", "--keep", "study"]) == 0
    kept = sorted(path.as_posix() for path in Path().rglob("*.csv"))
    assert kept == ["study/level_1/out/analysis.csv", "study/level_2/out/analysis.csv"]


def test_convergence_warns_when_the_step_hides_the_order():
    time = {"span": [0, 1], "integrator": "leapfrog", "dt": 0.005}
    with pytest.warns(UserWarning, match="dt = 0.005 hides the order"):
        sf.convergence_test("run.yaml", 2, time=time, **{"operator.degree": 6})


@pytest.mark.parametrize("count", ["elements", "n"])
def test_convergence_refines_an_elixir_with_or_without_the_variable_elements(count):
    Path("elixir.py").write_text(f"""
import sbpfdec as sf
{count} = 4
mesh = sf.TreeMesh((-1, -1), (1, 1), {count}, periodic=True)
operator = sf.sbp_operator("lobatto", degree=3)
semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")
sf.solve(semi, (0, 1), callbacks=sf.AnalysisCallback("standing_wave"))
""")
    scripted, described = sf.convergence_test("elixir.py", 2), sf.convergence_test("run.yaml", 2)
    assert scripted.elements.tolist() == [16, 64]
    assert scripted.errors["l2_Ex"] == pytest.approx(described.errors["l2_Ex"], rel=1e-3)


@pytest.mark.parametrize(
    "words", [["--wall-time", "1e-3"], ["--set", "time.wall_time=1e-3s"]], ids=["flag", "key"]
)
def test_a_wall_time_ends_with_a_checkpoint_that_resumes(capsys, words):
    plots = ["--set", "plots={output: end.png}"]
    code, printed = failure(capsys, "run", "run.yaml", *plots, *words)
    assert (code, "resume from" in printed, Path("out/end.png").exists()) == (75, True, False)
    assert main(["run", "run.yaml", "--restart", "out", "--wall-time", "1:00:00"]) == 0
    assert "reached t = 1" in capsys.readouterr().out


def test_durations():
    texts = ["5400", "90m", "90 min", "1.5h", "1:30:00", "0-01:30:00", "0.0625d"]
    assert [duration("limit", text) for text in texts] == [5400] * len(texts)
    for text in ("1:30", "0", "-1", "soon"):
        with pytest.raises(ValueError, match="limit must be a positive time"):
            duration("limit", text)


def test_only_the_files_own_callbacks_are_in_the_solution():
    plots = {"source": "energy", "output": "energy.png"}
    run = sf.run_elixir("run.yaml", callbacks=["energy"], plots=plots)
    assert run.solution.callbacks == (run.energy, run.analysis)


@pytest.mark.parametrize("name", ["open_space.yaml", "dipole", "l_shaped_cavity.yaml"])
def test_plot_draws_a_set_up_and_runs_nothing(name, monkeypatch):
    drawn = []

    def noting(subject, *arguments, **options):
        drawn.append((subject, [type(one).__name__ for one in options["callbacks"]]))
        sf.plot(subject, *arguments, **options)

    monkeypatch.setattr("sbpfdec.cli.plot.plot", noting)
    assert main(["plot", name]) == 0
    assert {path.name for path in Path().iterdir()} == {"run.yaml", f"{Path(name).stem}.png"}
    ((semi, callbacks),) = drawn
    assert isinstance(semi, sf.Semidiscretization)
    assert ("FourierCallback" in callbacks) == (name != "l_shaped_cavity.yaml")


def test_the_set_up_is_drawn_before_a_run_that_fails(capsys):
    words = [
        "--set",
        "plots={source: setup, output: a.png}",
        "--set",
        "time={span: [0, 99], cfl: 9}",
    ]
    assert failure(capsys, "run", "run.yaml", *words)[0] == 1
    assert Path("out/a.png").exists()
