"""Turns plain Python functions of a point into vectorised machine code, cached on disk."""
