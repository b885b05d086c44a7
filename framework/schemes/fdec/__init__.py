"""SBP-FDEC: equations on the discrete de Rham complex."""
