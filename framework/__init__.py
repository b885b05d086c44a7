"""Structure-preserving wave solvers from summation-by-parts finite differences."""
