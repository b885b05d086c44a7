"""Values and quadrature at points that need not be nodes."""
