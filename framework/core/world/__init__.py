"""The processes that share a run: one, unless an MPI launcher started several."""

from sbpfdec.core.world.launch import LaunchError, fail, is_root, world
from sbpfdec.core.world.serial import SERIAL, Exchange, World

__all__ = ["SERIAL", "Exchange", "LaunchError", "World", "fail", "is_root", "world"]
