"""Measuring the light of objects, before and after denoising."""
