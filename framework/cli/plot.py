"""`sbpfdec plot`."""

import argparse
import itertools
from pathlib import Path

from sbpfdec.cli.examples import is_example, locate
from sbpfdec.cli.run import add_overrides
from sbpfdec.core import checks
from sbpfdec.core.world import world
from sbpfdec.plotting.dispatch import plot
from sbpfdec.runs.elixir import set_up


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "path",
        metavar="PATH",
        help="an output folder, a solution file or a CSV file; or a YAML file or an elixir, to "
        "see its set-up without running it",
    )
    add("fields", nargs="*", metavar="FIELD", help="fields or columns (default: all)")
    add("-o", "--output", type=Path, metavar="PICTURE", help="a .png, .pdf, .svg, .gif or .mp4")
    add("--animate", action="store_true", help="all frames, as a .gif unless -o names an .mp4")
    add("--time", type=float, metavar="T", help="the frame nearest to T (default: the last)")
    add("--at", type=_cut, action="append", metavar="z=0.5", help="a cut; may be repeated")
    add("--region", type=float, nargs="+", metavar="X", help="a box: lower corner, upper corner")
    add("--limits", type=float, nargs="+", metavar="V", help="LOW HIGH, or one value for ±V")
    add("--mesh", action=argparse.BooleanOptionalAction, help="draw the elements")
    add("--no-materials", action="store_true", help="do not outline the materials over a field")
    add("--cmap", metavar="NAME", help="a matplotlib colour map")
    add("--title", metavar="TEXT", help="instead of the field's name and the time")
    add_overrides(parser)
    add("--fps", type=float, default=10.0, help="an animation's frames per second (default: 10)")


def run(arguments: argparse.Namespace) -> None:
    path = checks.path("PATH", arguments.path)
    is_run = path.suffix.lower() in (".py", ".yaml", ".yml") or is_example(arguments.path)
    if arguments.overrides and not is_run:
        raise ValueError(f"--set needs a YAML file or an elixir, got {arguments.path}")
    if is_run and arguments.animate:
        raise ValueError(f"--animate needs the output folder of a run, got {arguments.path}")
    if not (is_run or world().is_root):
        return
    output = arguments.output or _free_name(
        Path(path.name) if is_run else path, ".gif" if arguments.animate else ".png"
    )
    if arguments.animate and output.suffix.lower() not in (".gif", ".mp4"):
        raise ValueError(f"with --animate, --output must end in .gif or .mp4, got {output.name!r}")
    options = {key: getattr(arguments, key) for key in ("time", "limits", "mesh", "cmap", "title")}
    options["materials"] = not arguments.no_materials
    if region := arguments.region:
        if len(region) % 2:
            raise ValueError(f"--region must list two corners' coordinates, got {region}")
        options["region"] = (region[: len(region) // 2], region[len(region) // 2 :])
    at, fields = dict(arguments.at or ()), arguments.fields or None
    subject: object = path
    if is_run:
        subject, options["callbacks"] = set_up(locate(arguments.path), arguments.overrides)
    plot(subject, fields, output=output, at=at, fps=arguments.fps, **options)
    if world().is_root:
        print(f"Wrote {output}")


def _cut(text: str) -> tuple[str, float]:
    axis, _, position = text.partition("=")
    try:
        return axis.strip(), float(position)
    except ValueError:
        raise argparse.ArgumentTypeError(f"a cut must look like z=0.5, got {text!r}") from None


def _free_name(source: Path, suffix: str) -> Path:
    """Beside the data, and not over an earlier picture."""
    base = source / "solution" if source.is_dir() else source.with_suffix("")
    endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    names = (base.with_name(f"{base.name}{ending}{suffix}") for ending in endings)
    return next(name for name in names if not name.exists())
