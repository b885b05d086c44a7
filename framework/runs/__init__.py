"""Whole runs: elixirs, YAML files and convergence studies."""
