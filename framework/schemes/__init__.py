"""Discretizations in space, behind `Semidiscretization`."""
