"""Runs the code that the README and the docs show, and follows their links.

A page's Python blocks run in order, in one namespace, in an empty folder. A block whose first line
is `# name.py` or `# name.yaml` is saved as that file. Console blocks have their `$ sbpfdec` lines
run. `sh` blocks are for what cannot run here: installs, clusters and long runs.
"""

import re
import shlex
from pathlib import Path

import pytest

import sbpfdec
from sbpfdec.cli.main import main
from sbpfdec.core import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w./-]+\.(?:py|yaml|toml))\n")


def steps(page):
    """Each is a function and its arguments."""
    blocks, namespace = BLOCK.findall(page.read_text(encoding="utf-8")), {"__name__": "__main__"}
    consoles = "".join(code for language, code in blocks if language == "console")
    for language, code in blocks:
        name = FILE_NAME.match(code)
        assert name or language != "yaml", f"a YAML block must name its file:\n{code}"
        if name:
            yield Path(name[1]).write_text, code, "utf-8"
            if language == "yaml" and name[1] not in consoles:
                yield command, f"run {name[1]}"
        elif language == "python":
            yield exec, compile(code, page.name, "exec"), namespace
        elif language == "console":
            for line in re.findall(r"^\$ sbpfdec (.*)$", code, re.MULTILINE):
                yield command, line


def command(line):
    assert main(shlex.split(line, comments=True)) == 0, line


@pytest.mark.filterwarnings("error::sbpfdec.SetupWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if any(steps(p))], ids=lambda p: p.stem)
def test_the_code_of_a_page_runs(page, monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry.Registry())  # A page may register names.
    for function, *arguments in steps(page):
        function(*arguments)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_of_a_page_resolve(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_navigation_lists_every_page_once():
    listed = re.findall(r"[\w/.-]+\.md", (ROOT / "mkdocs.yml").read_text("utf-8"))
    assert sorted(listed) == sorted(page.relative_to(ROOT).as_posix() for page in PAGES)


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    assert [name for name in sbpfdec.__all__ if f"`{name}`" not in reference] == []


def test_the_gallery_names_every_example():
    gallery, examples = (ROOT / "docs/gallery.md").read_text("utf-8"), ROOT / "examples"
    names = [path.stem.removeprefix("elixir_") for path in examples.glob("elixir_*.py")]
    names += [path.name for path in examples.glob("*.yaml")]
    assert [name for name in names if f"`{name}`" not in gallery] == []
