"""Callbacks that watch, record and save a run."""
