"""Programs written for a release keep working: its names, arguments, flags and YAML keys stay.

Run as a script, this file prints the interface of the installed version. The output of each
release is kept in data/, and is never edited.
"""

import contextlib
import importlib
import inspect
import io
import json
import os
import re
import tempfile
from pathlib import Path

import pytest

import sbpfdec as sf

RELEASES = sorted(Path(__file__).with_name("data").glob("interface_*.json"))
MODULES = ("", ".testing", ".operators", ".callbacks", ".equations", ".meshes", ".timeintegrators")
# Users get these from the library, and their constructors are not documented.
NEVER_CALLED = ("sbpfdec.Run", "sbpfdec.Grid", "sbpfdec.State", "sbpfdec.hookimpl")
COMMANDS = ("run", "convergence", "plot", "examples", "paper", "plugins")
RUN = """
equations: maxwell_tm
operator: {name: lobatto, degree: 2}
mesh: {lower: [-1, -1], upper: [1, 1], elements: 2}
boundary_conditions: pec
exact: standing_wave
time: {span: [0, 0]}
"""
# Each puts the unknown name `zz` in one place, so that the error lists the valid ones.
NAMED = {
    "equations": "maxwell_te maxwell_tm maxwell_3d acoustics",
    "equations.poles": "drude lorentz",
    "operator": "strand lobatto",
    "boundary_conditions": "pml prescribed",
    "sources": "point line sheet plane_wave distributed",
    "time.integrator": "symplectic gauss_legendre chebyshev",
    "callbacks": "analysis energy divergence summary save_solution save_restart time_series "
    "fourier flux progress",
}
SOURCE = {"name": "point", "position": [0, 0], "component": "Jz"}
PLACES = [
    *((key, {"name": "zz"}) for key in NAMED),
    *((key, {"name": name, "zz": 1}) for key in NAMED for name in NAMED[key].split()),
    *((key, {"zz": 1}) for key in ("mesh", "mesh.refine", "time", "eigenmodes", "resonances")),
    *((key, {"zz": 1}) for key in ("plots", "boundary_conditions", "exact")),
    *((key, "zz") for key in ("zz", "mass", "form", "exact")),
    ("operator", {"derivative": 1, "zz": 1}),
    ("callbacks", {"name": "flux", "frequencies": {"zz": 1}, "lower": 0, "upper": 1}),
    ("equations.epsilon", {"background": 1, "zz": 1}),
    ("equations.epsilon", [{"name": "zz", "value": 1}]),
    *(
        ("equations.epsilon", [{"name": name, "value": 1, "zz": 1}])
        for name in ("box", "sphere", "cylinder", "polygon")
    ),
    ("sources", SOURCE | {"waveform": {"name": "zz"}}),
    ("sources", SOURCE | {"waveform": {"name": "gaussian_pulse", "zz": 1}}),
    ("sources", SOURCE | {"waveform": {"name": "continuous_wave", "zz": 1}}),
]


def arguments(function):
    """As they are written in a definition, without annotations: ["a", "b=1", "*", "c=None"]."""
    words = []
    for one in inspect.signature(function).parameters.values():
        if one.kind == one.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        name = "_" if one.kind == one.POSITIONAL_ONLY else one.name
        words.append(stars + name + ("" if one.default is one.empty else f"={one.default!r}"))
    return [word for word in words if word != "self"]


def results():
    """Objects whose attributes exist only on an instance, or whose class is not exported."""
    Path("run.yaml").write_text(RUN)
    more = {"time.span": [0, 0.1], "callbacks": ["save_solution"], "eigenmodes.count": 1}
    run = sf.run_elixir("run.yaml", **more)
    frames, seen = sf.read_solution("out"), []
    sf.solve(run.semi, (0, 0), callbacks=sf.Callback(seen.append))
    return {
        **{name: run[name] for name in ("mesh", "operator", "equations", "semi", "solution")},
        "modes": run.modes,
        "frames": frames,
        "frame": frames[0],
        "run": seen[0],
        "table": sf.convergence_test("run.yaml", 2, **{"time.span": [0, 0.1]}),
        "complex": sf.DeRhamComplex(run.mesh, run.operator),
        "pulse": sf.GaussianPulse(1.0, width=1.0),
    }


def python_interface():
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"sbpfdec{suffix}")
        for name in module.__all__:
            found[f"sbpfdec{suffix}.{name}"] = getattr(module, name)
    found |= results()
    interface = {}
    for name, one in found.items():
        if name.count(".") > 1 and name.rpartition(".")[2] in sf.__all__:
            interface[name] = None  # The same object as at the top.
            continue
        is_error = inspect.isclass(one) and issubclass(one, Exception)
        is_called = "." in name and callable(one) and not is_error and name not in NEVER_CALLED
        interface[name] = arguments(one) if is_called else None
        for member in () if is_error or inspect.isfunction(one) else dir(one):
            if not member.startswith("_") and name != "sbpfdec.hookimpl":
                is_method = inspect.isroutine(inspect.getattr_static(one, member, None))
                is_method = is_method and callable(getattr(one, member))
                interface[f"{name}.{member}"] = (
                    arguments(getattr(one, member)) if is_method else None
                )
    return interface


def command(*words):
    from importlib.metadata import entry_points

    try:
        from sbpfdec.cli.main import main
    except ImportError:  # It has moved since the first release.
        main = entry_points(group="console_scripts")["sbpfdec"].load()
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(words)
    return text.getvalue()


def command_interface():
    flags = {
        name: re.findall(r"(?<![\w-])--?[a-z][\w-]*", command(name, "-h")) for name in COMMANDS
    }
    flags["--help"] = re.findall(r"--\w+|(?<=\n    )\w+", command("--help"))
    flags["examples, listed"] = re.findall(r"(?m)^\w+\.\w+", command("examples"))
    return {name: sorted(set(words)) for name, words in flags.items()}


def yaml_interface():
    Path("run.yaml").write_text(RUN)
    interface = {}
    for key, value in PLACES:
        with pytest.raises(ValueError, match=r"'zz'.*valid names") as error:
            sf.run_elixir("run.yaml", **{key: value})
        interface[f"{key}: {value}"] = str(error.value).rpartition("valid names: ")[2].split(", ")
    return interface


def breaks(old, new):
    """Whether some call that fits the arguments `old` does not fit `new`, or means another."""
    if old is None:
        return False
    if new is None:
        return True
    count = next((i for i, word in enumerate(old) if word.startswith("*")), len(old))
    names = [[word.partition("=")[0] for word in words] for words in (old, new)]
    return (
        any(a not in (b, "_") for a, b in zip(names[0][:count], [*names[1], ""], strict=False))
        or any(name not in names[1] for name in names[0] if name not in ("*", "_"))
        or any("=" in word and word not in new for word in old)
        or any(word.isidentifier() and word not in old for word in new[old.count("_") :])
    )


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ("a b=1 c=2 * d=3 e=4", False),
        ("a=0 b=1 d=3", False),
        ("b=1 a=0 * d=3", True),
        ("a b=2 * d=3", True),
        ("a * b=1 d=3", True),
        ("a b=1", True),
        ("a b=1 * d=3 e", True),
    ],
)
def test_which_changes_of_arguments_break_a_call(new, expected):
    assert breaks(["a", "b=1", "*", "d=3"], new.split()) is expected


def test_python_names_keep_their_arguments():
    assert RELEASES
    now = python_interface()
    for path in RELEASES:
        released = json.loads(path.read_text("utf-8"))["python"]
        assert [name for name in released if name not in now] == []
        changed = {
            name: (old, now[name]) for name, old in released.items() if breaks(old, now[name])
        }
        assert changed == {}


@pytest.mark.parametrize(
    ("part", "read"), [("command", command_interface), ("yaml", yaml_interface)]
)
def test_flags_and_keys_stay(part, read):
    now = read()
    for path in RELEASES:
        released = json.loads(path.read_text("utf-8"))[part]
        lost = [(place, word) for place in released for word in {*released[place]} - {*now[place]}]
        assert lost == []


if __name__ == "__main__":
    os.chdir(tempfile.mkdtemp())
    with contextlib.redirect_stdout(io.StringIO()):
        parts = {
            "python": python_interface(),
            "command": command_interface(),
            "yaml": yaml_interface(),
        }
    blocks = (
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        for part, rows in parts.items()
    )
    print("{" + "\n},\n".join(blocks) + "\n}}")
