"""Shapes from GDSII and OASIS files."""
