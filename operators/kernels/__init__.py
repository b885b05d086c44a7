"""From expressions to compiled sweeps over the mesh. Only this package handles addresses."""
