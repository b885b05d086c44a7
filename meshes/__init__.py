"""Meshes and shapes: geometry and topology, without any field data."""

from sbpfdec.meshes.curved.structured import StructuredMesh
from sbpfdec.meshes.files.read import read_mesh
from sbpfdec.meshes.fitting.fitted import fitted_mesh
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.shapes.outside import Outside
from sbpfdec.meshes.shapes.prism import Prism
from sbpfdec.meshes.shapes.region import Region
from sbpfdec.meshes.tree.regions import Grading
from sbpfdec.meshes.tree.tree_mesh import TreeMesh

__all__ = [
    "Grading",
    "Mesh",
    "Outside",
    "Prism",
    "Region",
    "StructuredMesh",
    "TreeMesh",
    "fitted_mesh",
    "read_mesh",
]
