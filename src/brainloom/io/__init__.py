"""The readers and writers that two or more areas use."""
