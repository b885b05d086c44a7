"""Material parameters, and the terms for conduction and dispersion."""
