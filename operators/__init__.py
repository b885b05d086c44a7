"""SBP operators, the de Rham complex and the element kernels."""
