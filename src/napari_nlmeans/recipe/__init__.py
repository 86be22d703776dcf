"""Recipes: the resolved settings of a run, to store and to repeat."""

from .model import Recipe

__all__ = ["Recipe"]
