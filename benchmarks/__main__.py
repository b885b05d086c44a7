"""Runs the benchmarks, prints their table and draws the work–precision plot."""

import argparse
import importlib
import os
import platform
import sys
from pathlib import Path

from benchmarks.report import HEADING, Skipped

# A section is a module of this folder with a function `run(options)`, which yields rows. They are
# found in the text, since nothing may load Numba before `main` has set the threads.
SECTIONS = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("[!_]*.py"))
    if "\ndef run(options" in path.read_text(encoding="utf-8")
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--output-directory", type=Path, default=Path("out/benchmarks"))
    parser.add_argument("--meep", default="/usr/bin/python3", help="a Python that has Meep")
    parser.add_argument("--devito", default=sys.executable, help="a Python that has Devito")
    parser.add_argument("--ngsolve", default=sys.executable, help="a Python that has NGSolve")
    parser.add_argument("--release", help="a Python that has sbpfdec 0.1.0")
    options = parser.parse_args()
    for name in set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {name!r}; valid names: {', '.join(SECTIONS)}")

    # These are read when the libraries load. Only the benchmark of threads uses the second one.
    os.environ.update(NUMBA_NUM_THREADS="2", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    import numba

    numba.set_num_threads(1)
    options.output_directory.mkdir(parents=True, exist_ok=True)
    processor = numba.core.codegen.ll.get_host_cpu_name()
    with (options.output_directory / "table.md").open("w", encoding="utf-8") as file:

        def say(text: object) -> None:
            for stream in (sys.stdout, file):
                print(text, file=stream, flush=True)

        versions = f"Python {platform.python_version()}, Numba {numba.__version__}"
        say(f"{os.cpu_count()} cores of {processor}, {versions}\n\n{HEADING}")
        for name in options.sections or SECTIONS:
            try:
                for row in importlib.import_module(f"benchmarks.{name}").run(options):
                    say(row)
            except Skipped as reason:
                say(f"| {name} | skipped | | {reason} |")


main()
