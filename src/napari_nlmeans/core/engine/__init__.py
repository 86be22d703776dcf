"""A plan's pixels for any box, in tiles: on threads, or as a dask array."""
