"""Cryo-EM: the mean and the variability of symmetric particles."""
