"""Simulated tissue, and the diffusion signal that it gives."""
