"""The `sbpfdec` command."""
