"""The ``cspsa`` command, under the name by which scripts call it."""

from cspsa.cli import main

__all__ = ["main"]
