"""The `sbpfdec` command.

A subcommand is a module with `add_arguments(parser)` and `run(arguments)`, imported only when it
is used. `run` reports bad input by raising ValueError, and may return an exit code.
"""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from sbpfdec.cli.errors import describe, show_warning
from sbpfdec.core.checks import choice
from sbpfdec.core.text import spell_out_on
from sbpfdec.core.version import __version__
from sbpfdec.core.world import fail, world
from sbpfdec.core.world.launch import skip_joining

_COMMANDS = {
    "run": ("sbpfdec.cli.run", "run an elixir, a YAML file or a shipped example"),
    "convergence": ("sbpfdec.cli.convergence", "measure the order on finer and finer meshes"),
    "plot": ("sbpfdec.cli.plot", "draw a set-up, stored fields, histories or spectra"),
    "examples": ("sbpfdec.cli.examples", "list the shipped examples, or copy one out"),
    "paper": (
        "sbpfdec.cli.paper.command",
        "regenerate the tables and figures of the SBP-FDEC paper",
    ),
    "plugins": ("sbpfdec.cli.plugins", "list the built-in and installed parts by kind and name"),
}
_NO_RUN = ("--version", "examples", "plugins")
_USAGE_ERROR, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    """Speaks once, however many ranks there are."""

    def error(self, message: str) -> NoReturn:
        fail(f"{self.format_usage()}error: {message}", _USAGE_ERROR)

    def print_help(self, file: Any = None) -> None:
        if world().is_root:
            super().print_help(file)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code. A failure raises SystemExit instead."""
    spell_out_on(sys.stdout, sys.stderr)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            code = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # The reader has left, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except SystemExit as stop:
        if isinstance(stop.code, str):
            fail(stop.code)
        raise
    except Exception as error:
        fail(describe(error))
    return code


def _dispatch(words: list[str]) -> int:
    only_prints = not words or words[0].lower() in _NO_RUN or {"-h", "--help"} & set(words)
    if only_prints and not skip_joining():
        return 0
    # A launch that cannot work fails here, before anything runs.
    is_root = world().is_root
    parser = _Parser(
        prog="sbpfdec",
        description="High-order, structure-preserving wave solvers.",
        epilog="`sbpfdec COMMAND --help` describes a command.",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    parsers = {
        name: commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        for name, (_, text) in _COMMANDS.items()
    }
    if not words or words[0].startswith("-"):
        if not parser.parse_args(words[:1]).version:
            parser.print_help()
        elif is_root:
            print(f"sbpfdec {__version__}")
        return 0
    try:
        name = choice("command", words[0], _COMMANDS)
    except ValueError as error:
        hint = f"; to run a file: sbpfdec run {words[0]}" if os.path.isfile(words[0]) else ""
        parser.error(f"{error}{hint}")
    command = importlib.import_module(_COMMANDS[name][0])
    command.add_arguments(parsers[name])
    return command.run(parsers[name].parse_args(words[1:])) or 0
