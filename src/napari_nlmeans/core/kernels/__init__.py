"""Compiled loops. Importing a module here loads numba, so the rest of the core does it on first use."""
