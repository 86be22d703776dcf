"""TIFF of every flavour, through tifffile."""
