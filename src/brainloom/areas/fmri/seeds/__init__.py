"""Seed-to-voxel maps."""
