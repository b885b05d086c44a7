"""The shape of the source tree. The direction of imports is checked by import-linter."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ["framework", "meshes", "operators", "equations", "timeintegrators", "callbacks"]
MODULES = [path.relative_to(ROOT) for name in FOLDERS for path in (ROOT / name).rglob("*.py")]


def test_no_folder_has_more_than_15_modules():
    counts = Counter(str(path.parent) for path in MODULES if path.name != "__init__.py")
    assert len(counts) > len(FOLDERS)
    assert {folder: count for folder, count in counts.items() if count > 15} == {}


def test_every_folder_is_a_package():
    """setup.py would leave any other out of a wheel."""
    assert {
        path.parent for path in MODULES if path.with_name("__init__.py") not in MODULES
    } == set()


def test_the_top_module_only_re_exports():
    _, *imports, names = ast.parse((ROOT / "framework/__init__.py").read_text("utf-8")).body
    assert all(isinstance(node, ast.ImportFrom) for node in imports)
    assert names.targets[0].id == "__all__"


def test_every_example_is_named_by_a_test():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    examples = [*(ROOT / "examples").rglob("elixir_*.py"), *(ROOT / "examples").rglob("*.yaml")]
    assert len(examples) > 10
    assert [path.name for path in examples if path.name not in tests] == []
