"""`python -m sbpfdec` is the `sbpfdec` command."""

from sbpfdec.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
