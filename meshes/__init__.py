"""Meshes and shapes: geometry and topology, without any field data."""

from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.tree.regions import Grading
from sbpfdec.meshes.tree.tree_mesh import TreeMesh

__all__ = ["Grading", "Mesh", "TreeMesh"]
