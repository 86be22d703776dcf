"""Trains the network of the method `learned`, on simulation alone. See docs/learned.md."""
