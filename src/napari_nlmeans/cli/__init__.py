"""The command line. Whatever is slow to import is imported by the command that needs it."""

from .app import main

__all__ = ["main"]
