"""Waveguide modes and scattering matrices."""
