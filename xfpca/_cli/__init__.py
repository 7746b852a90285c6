"""The command line: it parses, delegates and presents."""

from xfpca._cli.running import main

__all__ = ["main"]
