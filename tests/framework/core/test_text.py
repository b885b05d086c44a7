import io
import sys
from pathlib import Path

import pytest

import sbpfdec as sf
from sbpfdec.cli.main import main
from sbpfdec.core.text import show


def console(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return lambda: stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "ω = 2π − Δλ ± é ≤ 波"),
        ("cp1252", "omega = 2pi - Deltalambda ± é <= \\u6ce2"),
        ("ascii", "omega = 2pi - Deltalambda +- e <= \\u6ce2"),
    ],
)
def test_what_a_console_lacks_is_spelled_out(monkeypatch, encoding, expected):
    printed = console(monkeypatch, encoding)
    show("ω = 2π − Δλ ± é ≤ 波", end="")
    assert printed() == expected


@pytest.mark.parametrize(
    "words", ["plugins", "examples", "plot --help", "paper --help", "run ω.py"]
)
def test_commands_print_on_a_windows_console(monkeypatch, words):
    Path("ω.py").write_text("print('ε')", "utf-8")
    printed = console(monkeypatch, "cp1252")
    try:
        code = main(words.split())
    except SystemExit as stop:
        code = stop.code
    assert code == 0
    assert printed()


def test_units_and_windows_paths_in_python():
    with pytest.raises(TypeError, match="numbers take no units, so leave out 'um'"):
        sf.PML("1.5um")
    with pytest.raises(ValueError, match=r"Windows path.*'C:/runs/bend.py'"):
        sf.run_elixir("C:\runs\bend.py")
