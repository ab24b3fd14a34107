"""Statistics that areas share: designs, permutation tests and twin correlations."""
