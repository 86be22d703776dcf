"""The contract of every filter, `Tile` and `Filter`, and the plain ones that noise steps and methods both use."""
