import importlib
import sys

import pytest

from sbpfdec import equation, sbp_operator
from sbpfdec.core import registry
from sbpfdec.core.registry import PluginWarning, Registry, register

HEADER = "from sbpfdec.core.hooks import hookimpl\n"


def offering(name, label):
    return f'''
def make(order, points=12):
    """Made by {label}.

    Details."""
    return {label!r}, order, points

@hookimpl
def sbpfdec_operators():
    return {{{name!r}: make}}
'''


@pytest.fixture
def install(tmp_path, monkeypatch):
    """A fresh registry, and a function that puts a distribution at the front of sys.path."""
    (tmp_path / "fake_builtins.py").write_text(HEADER + offering("strand", "built-in"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_REGISTRY", Registry("fake_builtins"))

    def install(distribution, source):
        module = distribution.replace("-", "_")
        info = tmp_path / distribution / f"{module}-1.0.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Name: {distribution}\nVersion: 1.0\n")
        # All share one entry-point name, of which pluggy's own loader would keep the first.
        (info / "entry_points.txt").write_text(f"[sbpfdec]\nplugin = {module}\n")
        (info.parent / f"{module}.py").write_text(HEADER + source)
        monkeypatch.syspath_prepend(info.parent)
        importlib.invalidate_caches()

    yield install
    for name in [name for name in sys.modules if name.startswith("fake_")]:
        del sys.modules[name]


def test_a_plugin_is_imported_only_when_a_name_needs_it(install):
    install("fake-good", offering("mine", "good"))
    assert sbp_operator("Strand", order=4) == ("built-in", 4, 12)
    assert "fake_good" not in sys.modules
    assert sbp_operator("MINE", order=2, points=5) == ("good", 2, 5)
    assert ("operator", "mine", "fake-good", "Made by good.") in registry.listing()
    assert registry.problems() == []


def test_wrong_names_and_parameters_list_the_valid_ones(install):
    with pytest.raises(ValueError, match="did you mean 'strand'"):
        sbp_operator("strnad")
    with pytest.raises(ValueError, match="unknown equation 'strand'"):
        equation("strand")
    with pytest.raises(TypeError, match=r"'ordr'.*order, points"):
        sbp_operator("strand", ordr=4)
    with pytest.raises(TypeError, match=r"needs a value for order.*order, points"):
        sbp_operator("strand")
    with pytest.raises(TypeError, match="must be a string"):
        sbp_operator(4)


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import fake_absent", "ModuleNotFoundError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def (", "SyntaxError"),
        ("@hookimpl\ndef sbpfdec_equation(): return {}", "did you mean 'sbpfdec_equations'"),
        ("@hookimpl\ndef sbpfdec_equations(extra): return {}", "extra"),
        ("@hookimpl\ndef sbpfdec_equations(): return [int]", "must return a mapping"),
        ("@hookimpl\ndef sbpfdec_equations(): pass", "got None"),
        ("@hookimpl\ndef sbpfdec_equations(): return {'a': 1}", "a class or a function"),
        ("@hookimpl\ndef sbpfdec_equations(): return {1: int}", "must be a string"),
        ("@hookimpl\ndef sbpfdec_equations(): 1 / 0", "ZeroDivisionError"),
        ("def sbpfdec_equations(): return {}", "lacks the decorator"),
    ],
)
def test_a_broken_plugin_is_named_and_spares_the_others(install, source, reason):
    install("fake-broken", offering("lost", "broken") + source)
    install("fake-good", offering("mine", "good"))
    with pytest.warns(PluginWarning, match="fake-broken"):
        assert sbp_operator("mine", order=2)[0] == "good"
    (problem,) = registry.problems()
    assert reason in problem
    with pytest.raises(ValueError, match=r"unknown operator 'lost'.*\n.*fake-broken"):
        sbp_operator("lost")


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_load_order_never_decides_a_clash(install, order):
    for letter in order:
        install(f"fake-{letter}", offering("twin", letter))
    with pytest.raises(ValueError, match="write 'fake-a:twin' or 'fake-b:twin'"):
        sbp_operator("twin", order=2)
    with pytest.warns(PluginWarning, match="fake-a and fake-b"):
        assert sbp_operator("fake-a:twin", order=2)[0] == "a"
    assert sbp_operator("Fake_B:twin", order=2)[0] == "b"


def test_a_built_in_name_keeps_its_meaning(install):
    install("fake-rival", offering("Strand", "rival"))
    assert "fake-rival:Strand" in registry.problems()[0]
    with pytest.warns(PluginWarning, match="keeps meaning the built-in"):
        assert sbp_operator("strand", order=2)[0] == "built-in"
    assert sbp_operator("fake-rival:strand", order=2)[0] == "rival"


def test_a_name_that_was_built_in_later_gives_way_to_a_plugin(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", Registry())
    assert type(equation("burgers")).__name__ == "Burgers"
    register("equation", "burgers")(lambda: "mine")
    assert equation("burgers") == "mine"
    assert type(equation("sbpfdec:burgers")).__name__ == "Burgers"
    assert registry.problems() == []


def test_a_script_can_be_run_again(install):
    script = "@register('equation', 'heat')\ndef heat(): return {}"
    for version in (1, 2):
        exec(script.format(version), {"__name__": "__main__", "register": register})
        assert equation("heat") == version
    assert registry.problems() == []
    exec(script.format(3), {"__name__": "library", "register": register})
    with pytest.raises(ValueError, match="'library:heat' or 'script:heat'"):
        equation("heat")
    with pytest.raises(ValueError, match="did you mean 'equation'"):
        register("equations", "heat")
