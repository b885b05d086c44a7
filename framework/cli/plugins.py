"""`sbpfdec plugins`."""

import argparse
import itertools
import warnings

from sbpfdec.core import registry
from sbpfdec.core.hooks import PLURALS
from sbpfdec.core.world import world


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command has no arguments."""


def run(arguments: argparse.Namespace) -> None:
    rows = registry.listing()
    if not world().is_root:
        return
    names = max(len(row.name) for row in rows)
    providers = max(len(row.provider) for row in rows)
    for kind, group in itertools.groupby(rows, key=lambda row: row.kind):
        print(PLURALS[kind])
        for row in group:
            print(f"  {row.name:<{names}}  {row.provider:<{providers}}  {row.summary}".rstrip())
    for problem in registry.problems():
        warnings.warn(problem, registry.PluginWarning, stacklevel=1)
