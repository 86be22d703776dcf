"""Axes, boxes, and reading the arrays that users hand in."""
