"""Example runs; `sbpfdec examples` lists them."""
