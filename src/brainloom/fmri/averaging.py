"""Group means of matrices, one matrix in memory at a time."""

from collections.abc import Iterable

import numpy as np

from brainloom.arrays import Array


def mean_of_present(matrices: Iterable[Array]) -> tuple[Array, Array]:
    """The mean of each entry over the matrices that have it, and how many do."""
    total: Array = np.zeros(())
    count: Array = np.zeros((), dtype=int)
    for matrix in matrices:
        total = total + np.nan_to_num(matrix)
        count = count + ~np.isnan(matrix)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan), count
