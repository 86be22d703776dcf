"""Blind denoising of microscopy and medical images."""
