"""The discrete de Rham complex: its spaces, derivatives and projection."""
