"""Meshes that follow the solution."""
