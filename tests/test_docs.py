"""Runs the code that the README and the docs show, and follows their links.

A page's Python blocks run in order, in one namespace, in an empty folder. A block whose first line
is `# name.py` or `# name.yaml` is saved as that file. Console blocks have their `$ sbpfdec` lines
run. `sh` blocks are for what cannot run here: installs, clusters and long runs.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import sbpfdec

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w./-]+\.(?:py|yaml|toml))\n")

# The whole page runs in a process of its own, so that what it registers reaches no other test.
PRELUDE = """\
from pathlib import Path as _Path
from sbpfdec._cli import main as _main

def _save(name, text):
    _Path(name).parent.mkdir(parents=True, exist_ok=True)
    _Path(name).write_text(text, encoding="utf-8")

def _command(words):
    assert _main(words) == 0, words

_page = {"__name__": "__main__"}
"""


def statements(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    consoles = "".join(code for language, code in blocks if language == "console")
    for language, code in blocks:
        name = FILE_NAME.match(code)
        assert name or language != "yaml", f"a YAML block must name its file:\n{code}"
        if name:
            yield f"_save({name[1]!r}, {code!r})"
            if language == "yaml" and name[1] not in consoles:
                yield f"_command({['run', name[1]]!r})"
        elif language == "python":
            yield f"exec(compile({code!r}, {page.name!r}, 'exec'), _page)"
        elif language == "console":
            for line in re.findall(r"^\$ sbpfdec (.*)$", code, re.MULTILINE):
                yield f"_command({shlex.split(line, comments=True)!r})"


@pytest.mark.parametrize("page", [p for p in PAGES if any(statements(p))], ids=lambda p: p.stem)
def test_the_code_of_a_page_runs(page):
    Path("_page.py").write_text(PRELUDE + "\n".join(statements(page)), encoding="utf-8")
    done = subprocess.run([sys.executable, "_page.py"], capture_output=True, text=True, timeout=500)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr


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


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    assert [name for name in sbpfdec.__all__ if f"`{name}`" not in reference] == []
