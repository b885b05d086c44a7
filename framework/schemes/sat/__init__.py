"""SBP-SAT: elements that share no nodes, and meet through numerical fluxes."""
