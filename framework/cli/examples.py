"""`sbpfdec examples`, and the shipped examples by name."""

import argparse
import ast
import difflib
import importlib.resources
import os
import shutil
from pathlib import Path

from sbpfdec.core import checks
from sbpfdec.core.text import MissingFileError
from sbpfdec.core.world import world


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to copy")
    parser.add_argument(
        "destination",
        nargs="?",
        default=".",
        metavar="DESTINATION",
        help="a folder or a new file's name (default: the current folder)",
    )


def run(arguments: argparse.Namespace) -> None:
    if not world().is_root:
        return
    if arguments.name is not None:
        copy = _copy(_example(arguments.name), arguments.destination)
        print(f"Wrote {copy}; run it with: sbpfdec run {copy}")
        return
    shipped = _shipped()
    width = max(map(len, shipped), default=0)
    for name, path in shipped.items():
        print(f"{name:<{width}}  {_summary(path)}")
    print("\nRun one with `sbpfdec run NAME`, or copy it here with `sbpfdec examples NAME`.")


def locate(name: str) -> Path:
    """The user's file of that name, or else the shipped example."""
    checks.path("FILE", name)
    if os.path.exists(name) and not os.path.isdir(name):
        return Path(name)
    if os.path.dirname(name):
        return Path(name)  # Reading it says what is wrong.
    if found := _matching(name):
        if name.endswith((".py", ".yaml")) and world().is_root:
            print(f"There is no {name} here, so this is the shipped example.")
        return found
    if os.path.isdir(name):
        return Path(name)
    here = [path.name for path in Path().iterdir() if path.suffix in (".py", ".yaml", ".yml")]
    close = difflib.get_close_matches(name, [*here, *_shipped(), *map(_short, _shipped())], n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise MissingFileError(f"{name}: no such file or example{hint}; `sbpfdec examples` lists them")


def is_example(name: str) -> bool:
    return not os.path.exists(name) and _matching(name) is not None


def _shipped() -> dict[str, Path]:
    folder = Path(str(importlib.resources.files("sbpfdec.examples")))
    paths = [*sorted(folder.glob("elixir_*.py")), *sorted(folder.glob("*.yaml"))]
    return {path.name: path for path in paths}


def _short(name: str) -> str:
    return Path(name).stem.removeprefix("elixir_")


def _matching(spelling: str) -> Path | None:
    """The ending and "elixir_" may be left out. An elixir comes before its YAML twin."""
    for name, path in _shipped().items():
        if spelling.lower() in (name, path.stem, _short(name), _short(name) + path.suffix):
            return path
    return None


def _example(name: str) -> Path:
    if found := _matching(name):
        return found
    names = _shipped() if "." in name else dict.fromkeys(map(_short, _shipped()))
    raise ValueError(checks.unknown("example", name, names))


def _summary(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        text = ast.get_docstring(ast.parse(text)) or text
    return text.partition("\n")[0].lstrip("# ")


def _copy(source: Path, destination: str) -> Path:
    target = Path(destination).expanduser()
    if target.is_dir() or not target.suffix or destination.endswith(("/", os.sep)):
        target /= source.name
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise ValueError(
            f"{target} exists and was left as it is; to copy the example elsewhere: "
            f"sbpfdec examples {source.name} DESTINATION"
        ) from None
    # The mesh files and the like that it reads.
    for data in source.parent.iterdir():
        is_data = data.is_file() and data.suffix not in (".py", ".yaml")
        if is_data and data.name in source.read_text(encoding="utf-8"):
            if (copy := target.with_name(data.name)).exists():
                print(f"{copy} exists and was left as it is")
            else:
                shutil.copyfile(data, copy)
    return target
