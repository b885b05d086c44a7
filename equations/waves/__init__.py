"""Maxwell's equations and acoustics."""
