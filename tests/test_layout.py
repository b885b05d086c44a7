"""Imports run one way, and every example has a test."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ["framework", "meshes", "operators", "equations", "timeintegrators", "callbacks"]

# A module may import its own layer and earlier ones. Names with "_" are files in framework/.
LAYERS = [
    "_arrays _checks _hooks _registry _steering _text _version _world",
    "meshes",
    "operators",
    "equations",
    "_boundaries _declarations _diagnostics _forcing _semi _snapshot _spectrum _system",
    "timeintegrators",
    "callbacks",
    "_builtins _clock _eigen _figure _interruption _plot _raster _sol _stability _test test",
    "__main__ _cli _convergence _elixir _formula _literals _paper _yaml",
    "__init__",
]


def layer(name):
    (index,) = (i for i, names in enumerate(LAYERS) if name.startswith(tuple(names.split())))
    return index


def imported(path):
    """The packages and framework modules that a file imports when it runs, also in functions."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
    for node in ast.walk(tree):
        names = [alias.name for alias in getattr(node, "names", ()) if isinstance(alias, ast.alias)]
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = [f"{node.module}.{name}" for name in names]
        for name in names:
            first, *rest = name.split(".")
            if first == "sbpfdec":
                yield rest[0] if rest else "__init__"


@pytest.mark.parametrize("folder", FOLDERS)
def test_imports_run_one_way(folder):
    upward = [
        f"{path.name} imports {name}"
        for path in (ROOT / folder).glob("*.py")
        for name in imported(path)
        if layer(name) > layer(path.stem if folder == "framework" else folder)
    ]
    assert not upward, ", ".join(upward)


def test_the_top_module_only_re_exports():
    _, *imports, names = ast.parse((ROOT / "framework/__init__.py").read_text("utf-8")).body
    assert all(isinstance(node, ast.ImportFrom) for node in imports)
    assert names.targets[0].id == "__all__"


def test_every_example_is_named_by_a_test():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    examples = [*(ROOT / "examples").rglob("elixir_*.py"), *(ROOT / "examples").rglob("*.yaml")]
    assert len(examples) > 10
    assert [path.name for path in examples if path.name not in tests] == []
