"""Low-rank filtering of a series: a time-lapse, or the volumes of a diffusion scan."""
