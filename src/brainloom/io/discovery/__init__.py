"""Finding the inputs in a folder tree: one module per kind of data."""
