"""Regenerates the tables and figures of the SBP-FDEC paper, and checks them against it."""

import argparse
import csv
import itertools
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from sbpfdec.cli.paper import figures as figures
from sbpfdec.cli.paper import tables as tables
from sbpfdec.core import checks
from sbpfdec.core.world import world

_REPORT = "report.txt"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join([*tables.published_tables(), *figures.FIGURES])
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"tables, figures, or any of: {names} (default: everything)",
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help="take under a minute; the paper's exact settings take an hour, mostly for bz_error",
    )
    parser.add_argument(
        "--output-directory",
        type=Path,
        default=Path("out/paper"),
        metavar="D",
        help="where the tables and figures go (default: out/paper)",
    )


def run(arguments: argparse.Namespace) -> int:
    directory = arguments.output_directory.expanduser()
    return 0 if regenerate(directory, arguments.quick, arguments.parts) else 1


def regenerate(directory: Path, quick: bool = False, only: Sequence[str] = ()) -> bool:
    """Write the parts named in `only`, or all, and tell whether they agree with the paper."""
    world().require_serial("sbpfdec paper")
    published = tables.published_tables()
    groups = {"tables": list(published), "figures": list(figures.FIGURES)}
    known = [*groups, *published, *figures.FIGURES]
    names = [checks.choice("part", name, known) for name in only or groups]
    parts = list(dict.fromkeys(part for name in names for part in groups.get(name, [name])))
    _make_room(directory, [_REPORT, *(f"{part}.{end}" for part in parts for end in ("csv", "png"))])
    with (directory / _REPORT).open("w", encoding="utf-8") as file:
        report = _Report(directory, file, quick)
        for part in parts:
            if part in published:
                report.table(list(published).index(part) + 1, part, published[part])
            else:
                report.figure(part)
        return report.conclude()


class _Report:
    """Prints and saves each result as it comes, so that a long run can be cut short."""

    def __init__(self, directory: Path, file: TextIO, quick: bool) -> None:
        self._directory, self._file, self._quick = directory, file, quick
        self._results: list[tables.Result] = []
        self._findings: list[figures.Finding] = []
        self._rows = 0

    def table(self, number: int, name: str, rows: Sequence[tables.Row]) -> None:
        text, results = tables.TableText(rows), list[tables.Result]()
        self._say(f"Table {number} ({name}): {text.caption()}\n{text.heading()}")
        for row in rows:
            integrator = tables.quick_integrator(row) if self._quick else row.integrator
            if integrator is None:
                self._say(text.left_out(row))
                continue
            result = tables.reproduce(row, integrator)
            self._say(text.line(result, results[-1] if results else None))
            results.append(result)
            self._save(name, [tables.COLUMNS, *(one.record() for one in results)])
        self._say("")
        self._results += results
        self._rows += len(rows)

    def figure(self, name: str) -> None:
        self._say(f"Figure {name}.png: ", end="")
        figure = figures.FIGURES[name](self._quick)
        records = (
            (curve.panel, curve.label, x, y)
            for curve in figure.curves
            for x, y in zip(curve.x.tolist(), curve.y.tolist(), strict=True)
        )
        self._save(name, [("quantity", "curve", figure.abscissa, "value"), *records])
        figures.draw(figure, self._directory / f"{name}.png")
        self._say("\n".join([figure.title, *map(str, figure.findings), ""]))
        self._findings += figure.findings

    def conclude(self) -> bool:
        matched = sum(result.deviation <= tables.TOLERANCE for result in self._results)
        held = sum(finding.holds for finding in self._findings)
        if any(result.integrator != result.row.integrator for result in self._results):
            self._say("* exact in time (Chebyshev), instead of the paper's 50,000 steps")
        if self._results:
            left_out = self._rows - len(self._results)
            self._say(
                f"{matched} of {len(self._results)} rows agree with the paper to "
                f"{tables.TOLERANCE:.0e}; the worst deviation is "
                f"{max(result.deviation for result in self._results):.2e}"
                + f"; {left_out} more were left out"
                * bool(left_out)
            )
        if self._findings:
            self._say(f"{held} of {len(self._findings)} claims about the figures hold")
        print(f"The files are in {self._directory}")
        return matched == len(self._results) and held == len(self._findings)

    def _say(self, text: str, end: str = "\n") -> None:
        for stream in (self._file, sys.stdout):
            print(text, end=end, file=stream, flush=True)

    def _save(self, name: str, rows: Iterable[Iterable[object]]) -> None:
        with (self._directory / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)


def _make_room(directory: Path, names: Sequence[str]) -> None:
    """Set earlier results aside, as the callbacks do: they may have taken hours."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(
            f"the output directory must be a folder that can be written, got {str(directory)!r} "
            f"({error.strerror})"
        ) from None
    if existing := [name for name in names if (directory / name).exists()]:
        folders = (directory / f"earlier_{number}" for number in itertools.count(1))
        earlier = next(folder for folder in folders if not folder.exists())
        earlier.mkdir()
        for name in existing:
            (directory / name).rename(earlier / name)
        print(f"An earlier run's results were moved to {earlier}", file=sys.stderr)
