"""The command line. Start with `program`."""

from sarproc.cli.program import commands, main

__all__ = ["commands", "main"]
