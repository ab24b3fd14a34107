"""Axes of ancestry in a matrix of relatedness from SNPs."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from brainloom.arrays import Array
from brainloom.genetics.structure import Matrix

_MOST_AXES = 10
_SUBJECTS_PER_AXIS = 10
_NEIGHBOURS = 5


def _leading(related: Matrix, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues, and their vectors, once the mean is projected out."""
    centred = related.toarray() if sparse.issparse(related) else np.array(related)
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    size = len(centred)
    if size > 2000:
        values, vectors = eigsh(centred, count, which="LA", v0=np.cos(np.arange(size)))
    else:
        values, vectors = linalg.eigh(centred, subset_by_index=(size - count, size - 1))
    return values[::-1], vectors[:, ::-1]


def _standing_apart(values: Array, most: int) -> int:
    """How many eigenvalues a gap parts from the rest, by Onatski's (2010) edge distribution.

    Without structure, the j-th largest falls with j^(2/3). That slope says what gap is unusual.
    """
    count = most
    for _ in range(most):
        ranks = np.arange(count, count + _NEIGHBOURS)
        slope = np.polyfit(ranks ** (2 / 3), values[ranks], 1)[0]
        apart = -np.diff(values[: most + 1]) > max(-2 * slope, 1e-3 * values[0])
        count = int(np.flatnonzero(apart).max(initial=-1)) + 1
    return count


def ancestry_axes(related: Matrix, count: int | None = None) -> Array:
    """[subjects, axes]: leading principal components. By default those that stand apart.

    A sparse matrix, in which most pairs are strangers, shows no ancestry.
    """
    size = related.shape[0]
    most = min(_MOST_AXES, size // _SUBJECTS_PER_AXIS)
    if count == 0 or (count is None and (sparse.issparse(related) or not most)):
        return np.empty((size, 0))
    if count is not None:
        return _leading(related, min(count, size - 1))[1] * np.sqrt(size)
    values, vectors = _leading(related, most + _NEIGHBOURS)
    return vectors[:, : _standing_apart(values, most)] * np.sqrt(size)
