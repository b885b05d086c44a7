"""Ports, the modes of the waveguides that they cut, and the source that launches one."""
