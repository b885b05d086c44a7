"""`sbpfdec plugins`."""

import argparse
import itertools
import warnings

from sbpfdec import _registry
from sbpfdec._world import world


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command has no arguments."""


def run(arguments: argparse.Namespace) -> None:
    rows = _registry.listing()
    if not world().is_root:
        return
    names = max(len(row.name) for row in rows)
    providers = max(len(row.provider) for row in rows)
    for kind, group in itertools.groupby(rows, key=lambda row: row.kind):
        print(f"{kind}s")
        for row in group:
            print(f"  {row.name:<{names}}  {row.provider:<{providers}}  {row.summary}".rstrip())
    for problem in _registry.problems():
        warnings.warn(problem, _registry.PluginWarning, stacklevel=1)
