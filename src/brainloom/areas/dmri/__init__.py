"""Diffusion MRI: classical fits, and the spherical networks that learn from them."""
