"""Denoising from files to files, for the command line and the Batch panel."""

from .outcome import Outcome, Summary
from .running import run_batch

__all__ = ["Outcome", "Summary", "run_batch"]
