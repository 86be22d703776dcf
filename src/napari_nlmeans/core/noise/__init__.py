"""Noise: measuring it, modelling it, and making it white and Gaussian for the denoisers."""
