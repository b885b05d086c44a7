"""`sbpfdec paper`, which reproduces the paper's tables and figures."""
