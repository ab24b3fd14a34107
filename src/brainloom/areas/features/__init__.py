"""`features`: the lab's own matrices, maps and tables as measures, and a list of all."""
