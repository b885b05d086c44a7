"""The processes that share a run: one, unless an MPI launcher started several."""

from sbpfdec.core.world.agreement import require_same
from sbpfdec.core.world.launch import LaunchError, fail, is_root, world, writes_output
from sbpfdec.core.world.serial import SERIAL, Exchange, World

__all__ = [
    "SERIAL",
    "Exchange",
    "LaunchError",
    "World",
    "fail",
    "is_root",
    "require_same",
    "world",
    "writes_output",
]
