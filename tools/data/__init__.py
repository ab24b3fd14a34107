"""The public test data: where it lies, and what is derived from it."""
