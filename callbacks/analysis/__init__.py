"""Callbacks that report errors, invariants and progress."""
