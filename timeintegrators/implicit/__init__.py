"""Implicit methods, and the solvers for their stage equations."""
