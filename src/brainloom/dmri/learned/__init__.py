"""Spherical networks (Sedlar, 2022): layers, architectures, training and inference."""
