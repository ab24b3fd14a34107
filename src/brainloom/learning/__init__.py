"""The one training loop that every network shares, and the choice of a device."""
