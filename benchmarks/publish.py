"""Copies the figures of a benchmark run into the docs: python -m benchmarks.publish [FOLDER].

A figure stands in a page as <span title="part of a row's name">1.23</span>. A row that begins
with "…" is named by the full row above it, followed by its own text.
"""

import re
import shutil
import sys
from pathlib import Path

from benchmarks.processes import ROOT

_FIGURE = re.compile(r'(<span title="([^"]+)">)[^<]*(</span>)')


def results(table: str) -> dict[str, str]:
    """The result of each row by its name; and the run's first line, as "machine"."""
    machine, *lines = table.splitlines()
    found, parent = {"machine": machine}, ""
    for line in lines:
        if line.startswith("| ") and "| skipped |" not in line:
            name, value = (cell.strip().replace("`", "") for cell in line.split("|")[1:3])
            parent = parent if name.startswith("…") else name
            found[f"{parent} {name}" if name.startswith("…") else name] = value
    return found


def main(folder: Path) -> None:
    found = results((folder / "table.md").read_text("utf-8"))

    def updated(match: re.Match[str]) -> str:
        names = [name for name in found if match[2] in name]
        if not names:
            print(f"kept, as the run has no such row: {match[2]}")
            return match[0]
        return f"{match[1]}{found[min(names, key=len)]}{match[3]}"

    for page in (ROOT / "docs/performance.md", ROOT / "README.md"):
        page.write_text(_FIGURE.sub(updated, page.read_text("utf-8")), "utf-8")
    if (plot := folder / "work_precision.png").exists():
        shutil.copy(plot, ROOT / "docs/images")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/benchmarks"))
