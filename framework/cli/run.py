"""`sbpfdec run`."""

import argparse
import time

from sbpfdec.cli.examples import locate
from sbpfdec.core import checks, overrides
from sbpfdec.core.world import world
from sbpfdec.runs.elixir import run_file
from sbpfdec.runs.yaml.syntax.literals import duration
from sbpfdec.solvers.solution import Solution


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a .py or .yaml file, or an example's name")
    add_overrides(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="NAME=VALUE",
        help="replace an elixir's top-level variable (elements=8) or a YAML key "
        "(mesh.elements=8); may be repeated",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument("--restart", metavar="PATH", help="go on from this checkpoint")
    parser.add_argument(
        "--restart-call",
        type=int,
        metavar="N",
        help="which of an elixir's calls of solve the checkpoint is for (default: the first)",
    )
    parser.add_argument(
        "--wall-time",
        metavar="TIME",
        help="stop with a checkpoint after so long: seconds, H:MM:SS, or as in 90m or 3.5h",
    )


def run(arguments: argparse.Namespace) -> None:
    path, started = locate(arguments.file), time.perf_counter()
    outcomes: list[str] = []
    settings = overrides.Overrides(restart=arguments.restart)
    settings.on_solution = lambda solution: outcomes.append(_outcome(solution))
    if arguments.wall_time is not None:
        settings.deadline = time.monotonic() + duration("--wall-time", arguments.wall_time)
    if arguments.restart is not None and not checks.path("--restart", arguments.restart).exists():
        raise ValueError(f"--restart {arguments.restart}: no such file")
    if arguments.restart_call is not None:
        if arguments.restart is None:
            raise ValueError("--restart-call needs --restart PATH")
        settings.restart_call = checks.integer("--restart-call", arguments.restart_call, 1)
    with overrides.applied(settings):
        run_file(path, arguments.overrides, {})
    if settings.restart is not None and settings.calls < settings.restart_call:
        raise ValueError(
            f"--restart was not used: it is meant for call {settings.restart_call} of solve, "
            f"but {path.name} made {settings.calls}"
        )
    line = f"Finished {path.name} in {time.perf_counter() - started:.1f} s"
    if outcomes:
        which = f"the last of {len(outcomes)} runs " if len(outcomes) > 1 else ""
        line += f": {which}{outcomes[-1]}"
    if world().is_root:
        print(line)


def _outcome(solution: Solution) -> str:
    verb = "was stopped by a callback at" if solution.stopped else "reached"
    size = f"{solution.steps:,} steps on {solution.semi.n_nodes:,} nodes"
    return f"{verb} t = {solution.t:g} after {size}"
