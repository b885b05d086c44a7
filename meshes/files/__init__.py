"""Meshes from the files of Gmsh and Abaqus."""
