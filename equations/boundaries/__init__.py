"""Boundary conditions and absorbing layers."""
