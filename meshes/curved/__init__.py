"""Conforming meshes of curved quadrilaterals and hexahedra."""
