"""Cortical surfaces, and how their shape varies."""
