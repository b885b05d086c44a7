"""Eigenmodes of linear equations."""
