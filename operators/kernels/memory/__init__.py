"""Where values lie in memory, and how their copies are kept equal."""
