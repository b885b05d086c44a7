"""Builds the documentation site in build/docs/site, and fails on any warning.

The pages are written for GitHub. This script copies them, adds a page for each source file that
they link to and the API pages, and runs Zensical. It then turns the formulas into MathML, which
browsers draw by themselves, so the site needs no network.
"""

import html
import inspect
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import yaml
from latex2mathml.converter import convert

import sbpfdec
import sbpfdec.testing

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build/docs"
SOURCE, SITE = BUILD / "source", BUILD / "site"

CODE_OR_LINK = re.compile(r"^```.*?^```$|`[^`]*`|\]\((?!https?:)([^)#\s]+)", re.M | re.S)
MATH_BLOCK = re.compile(r"^```math\n(.*?)^```$", re.M | re.S)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.S)
PICTURES = {".gif", ".png", ".svg"}
TITLES = {"timeintegrators": "Time integrators", "core": "Plugins and warnings"}


def write(path: str | Path, text: str) -> None:
    (SOURCE / path).parent.mkdir(parents=True, exist_ok=True)
    (SOURCE / path).write_text(text, encoding="utf-8")


def copy_page(page: Path) -> None:
    """Copy a page, with everything that it links to."""
    if (SOURCE / page).exists():
        return
    write(page, "")  # Pages link to each other in circles.

    def follow(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        target = (ROOT / page.parent / match[1]).resolve().relative_to(ROOT)
        if not (ROOT / target).is_file():
            sys.exit(f"{page} links to {match[1]}, which is not a file")
        if target.suffix == ".md":
            copy_page(target)
        elif target.suffix in PICTURES:
            (SOURCE / target).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ROOT / target, SOURCE / target)
        else:
            code = (ROOT / target).read_text("utf-8")
            write(f"{target}.md", f"# `{target}`\n\n````{target.suffix[1:]}\n{code}````\n")
            return f"{match[0]}.md"
        return match[0]

    text = CODE_OR_LINK.sub(follow, (ROOT / page).read_text("utf-8"))
    write(page, MATH_BLOCK.sub(r"\n$$\n\1$$\n", text))


def write_api() -> list[str]:
    """Write a page for each sub-package with public names, and link the reference to them."""
    groups = defaultdict(list)
    for name in sorted(sbpfdec.__all__, key=str.lower):
        # An object of another library, such as `hookimpl`, belongs to the plugin machinery.
        module = inspect.getmodule(getattr(sbpfdec, name)).__name__
        groups[module.split(".")[1] if module.startswith("sbpfdec.") else "core"].append(name)
    groups["testing"] = [f"testing.{name}" for name in sbpfdec.testing.__all__]
    reference = (SOURCE / "docs/reference.md").read_text("utf-8")
    for group, names in groups.items():
        entries = "".join(f"\n::: sbpfdec.{name}\n" for name in names)
        write(f"api/{group}.md", f"# {TITLES.get(group, group.capitalize())}\n{entries}")
        for name in names:
            link = f"[`{name}`](../api/{group}.md#sbpfdec.{name})"
            reference = re.sub(rf"(?<!\[)`{name}`", link, reference)
    write("docs/reference.md", reference)
    return [f"api/{group}.md" for group in sorted(groups)]


def mathml(match: re.Match[str]) -> str:
    # The converter knows the alignment of `aligned` under another name.
    latex = html.unescape(match[2]).replace("{aligned}", "{align*}")
    result = convert(latex, display="block" if match[1] == "div" else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", result):
        sys.exit(f"unknown command {unknown[0]} in the formula {latex}")
    return result


def main() -> None:
    shutil.rmtree(BUILD, ignore_errors=True)
    config = yaml.safe_load((ROOT / "mkdocs.yml").read_text("utf-8"))
    for page in re.findall(r"[\w/.-]+\.md", str(config["nav"])):
        copy_page(Path(page))
    for style in config["extra_css"]:
        write(style, (ROOT / style).read_text("utf-8"))
    config["nav"][-1]["Reference"] += write_api()
    config |= {"docs_dir": SOURCE.name, "site_dir": SITE.name}
    (BUILD / "mkdocs.yml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    if subprocess.call([sys.executable, "-m", "zensical", "build", "--strict"], cwd=BUILD):
        sys.exit("the site has warnings or errors")
    for page in SITE.rglob("*.html"):
        page.write_text(FORMULA.sub(mathml, page.read_text("utf-8")), encoding="utf-8")
    print(f"To read and search it: python3 -m http.server -b 127.0.0.1 -d {SITE}")


if __name__ == "__main__":
    main()
