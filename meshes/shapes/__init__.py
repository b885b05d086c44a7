"""Shapes, and the share of a cell that they fill."""
