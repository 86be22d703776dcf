"""A module or a folder for each file format. `io.suffixes` lists them, and imports each on first use."""
