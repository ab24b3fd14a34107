"""Group analyses of connectivity matrices: `networks`, `topology` and `twins`."""
