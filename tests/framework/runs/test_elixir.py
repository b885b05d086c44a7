import math
import sys
import traceback

import pytest

from sbpfdec.runs.elixir import parse_override, run_elixir


@pytest.fixture
def run(tmp_path):
    def run(source, /, encoding="utf-8", **overrides):
        path = tmp_path / "elixir.py"
        path.write_bytes(source.encode(encoding))
        return run_elixir(path, **overrides)

    return run


def test_only_top_level_assignments_are_replaced(run):
    source = """
n = 1 / 0
path: str = "a"
a, (b, *c) = 1, (2, 3)
p = q = 5
keywords = dict(n=1)
def local():
    n = 2
    return n
if __name__ == "__main__":
    values = n
    guarded = 0
"""
    result = run(source, n=8, path="b", b=20, P=50, guarded=1)
    assert (result.n, result["path"], result.values, result.guarded) == (8, "b", 8, 1)
    assert (result.a, result.b, result.c, result.p, result.q) == (1, 20, [3], 50, 5)
    assert (result.keywords, result.local()) == ({"n": 1}, 2)
    assert "absent" not in result
    with pytest.raises(AttributeError, match="did you mean 'keywords'"):
        _ = result.keyword


def test_a_name_assigned_twice(run):
    result = run("n = 1\nn = 2\ndt = 1\ndt = dt / 2\ndt += 1", n=7, dt=8)
    assert (result.n, result.dt) == (7, 5)


def test_an_unknown_override_is_refused_before_anything_runs(run):
    with pytest.raises(ValueError, match=r"'element'.*valid names: elements, cfl$"):
        run("1 / 0\nelements = 4\ncfl = 1\ndef f():\n    element = 1", element=8)


def test_the_script_is_the_main_program_while_it_runs(run, tmp_path):
    source = """
from __future__ import annotations
import dataclasses, pickle, sys
from typing import ClassVar
@dataclasses.dataclass
class Box:
    kind: ClassVar[str] = "box"
    width: float
box, file = pickle.loads(pickle.dumps(Box(2.0))), __file__
sys.exit(0)
"""
    before = sys.modules["__main__"], list(sys.path), list(sys.argv)
    result = run(source)
    assert (result.box.width, result.file) == (2.0, str(tmp_path / "elixir.py"))
    assert (sys.modules["__main__"], sys.path, sys.argv) == before


def test_each_elixir_imports_its_own_sibling(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "sibling.py").write_text(f"name = {name!r}")
        (tmp_path / name / "elixir.py").write_text("from sibling import name")
        assert run_elixir(tmp_path / name / "elixir.py").name == name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_encodings_and_tracebacks(run, encoding):
    source = "# coding: latin-1\r\nword = 'é'\r\nn = 1\r\nratio = 1 / n\r\n"
    assert run(source, encoding).word == "é"
    with pytest.raises(ZeroDivisionError) as caught:
        run(source, encoding, n=0)
    frame = traceback.extract_tb(caught.tb)[-1]
    assert (frame.lineno, frame.line) == (4, "ratio = 1 / n")


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.py: no such file"):
        run_elixir(tmp_path / "absent.py")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("8", 8),
        ("2^3", 8),
        ("2e-5", 2e-5),
        ("1/3", 1 / 3),
        ("2*pi", 2 * math.pi),
        ("true", True),
        ("None", None),
        ("(0, 2*pi)", (0, 2 * math.pi)),
        ("4, 8", (4, 8)),
        ("[pec,false,-1]", ["pec", False, -1]),
        ("{x_neg: 'pec'}", {"x_neg": "pec"}),
        ("'8'", "8"),
        *[(word, word) for word in ("E", "out/run-1", "../a=b", "3d", "run#2", "2025-10-14")],
        ("exit(1)", "exit(1)"),
    ],
)
def test_override_values(text, expected):
    assert repr(parse_override(f"name={text}")) == repr(("name", expected))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("dt", "name=value"),
        ("dt=", "name=value"),
        ("dt=0,5", "decimal comma"),
        ("dt=0,002", "decimal comma"),
        ("dt=9**9**9", "not finite"),
        ("dt=2*pii", "did you mean 'pi'"),
        ("span=(0, 1", "not a valid list"),
    ],
)
def test_bad_overrides(override, message):
    with pytest.raises(ValueError, match=message):
        parse_override(override)
