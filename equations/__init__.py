"""Equations, materials, sources and boundary conditions."""
