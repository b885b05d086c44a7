"""The tree of Cartesian elements."""
