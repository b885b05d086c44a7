"""Plane waves as a known background, and the uniform or layered media in which they travel."""
