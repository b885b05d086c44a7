"""`sbpfdec convergence`."""

import argparse
import csv
from pathlib import Path

from sbpfdec.cli.examples import locate
from sbpfdec.cli.run import add_file_arguments
from sbpfdec.core.world import world
from sbpfdec.plotting.dispatch import picture_path, plot
from sbpfdec.runs.convergence import Level, Study
from sbpfdec.runs.convergence_table import ConvergenceTable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument(
        "count", nargs="?", type=int, metavar="LEVELS", help="how many meshes (default: 3)"
    )
    parser.add_argument("--levels", type=int, metavar="N", help="the same as LEVELS")
    parser.add_argument(
        "--plot", type=Path, metavar="PICTURE", help="draw the errors, as a .png, .pdf or .svg"
    )
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write the errors to this file")
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep each level's files in FOLDER/level_N"
    )
    parser.add_argument("--verbose", action="store_true", help="show what each level prints")


def run(arguments: argparse.Namespace) -> None:
    given = {arguments.count, arguments.levels} - {None}
    if len(given) > 1:
        raise ValueError(f"give one number of levels, got {arguments.count} and {arguments.levels}")
    count, is_root = given.pop() if given else 3, world().is_root

    def report(index: int, level: Level) -> None:
        if is_root:
            size = f"{level.elements:,} elements, {level.nodes:,} nodes, dt = {level.dt:.4g}"
            print(f"level {index + 1} of {count}: {size}", flush=True)

    if arguments.plot:
        picture_path("--plot", arguments.plot)
    path, overrides = locate(arguments.file), arguments.overrides
    study = Study(
        path, overrides, {}, keep=arguments.keep, verbose=arguments.verbose, on_level=report
    )
    table = study.table(count)
    if is_root:
        print(f"\n{table}")
        if arguments.csv:
            _write_csv(table, arguments.csv)
    if arguments.plot:
        plot(table, output=arguments.plot)


def _write_csv(table: ConvergenceTable, path: Path) -> None:
    columns = table.columns
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        csv.writer(file, lineterminator="\n").writerows([columns, *rows])
