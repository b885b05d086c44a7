"""The tree of Cartesian elements, its neighbour maps and its partitioning; no field data."""

from sbpfdec.meshes._regions import Grading
from sbpfdec.meshes._tree import TreeMesh

__all__ = ["Grading", "TreeMesh"]
